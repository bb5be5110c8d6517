"""Problems whose bounds may give way, and whose objective is the price of that. bounds.py describes the arrays."""

import numpy as np

from alrel.differences.accuracy import Accuracy
from alrel.model.bounds import LOWER, OUTWARD, UPPER, excesses
from alrel.model.problem import Problem
from alrel.runtime.arrays import Indices, Mask, Pattern, Vector


class BoundsAsConstraints(Problem):
    """The same model, with constraints in the place of some of the variables' bounds."""

    def __init__(self, original: Problem, is_soft: Mask) -> None:
        self.original, self.m = original, len(original.constraint_lower)
        is_constraint, none = is_soft[:, self.m :], OUTWARD * np.inf
        self.variables = np.flatnonzero(is_constraint.any(axis=0))
        self.places = np.r_[np.arange(self.m), self.m + self.variables]  # of its constraints, among all bounds
        bounds = np.array([original.lower, original.upper])
        self.lower, self.upper = np.where(is_constraint, none, bounds)
        lower, upper = np.where(is_constraint, bounds, none)[:, self.variables]
        self.constraint_lower = np.r_[original.constraint_lower, lower]
        self.constraint_upper = np.r_[original.constraint_upper, upper]
        rows, columns = original.jacobian_pattern
        self.jacobian_pattern = np.r_[rows, self.m + np.arange(len(self.variables))], np.r_[columns, self.variables]

    def values(self, x: Vector) -> tuple[float, Vector]:
        objective, constraints = self.original.values(x)
        return objective, np.concatenate((constraints, x[self.variables]))

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        gradient, jacobian = self.original.derivatives(x)
        return gradient, np.concatenate((jacobian, np.ones(len(self.variables))))

    def hessian_pattern(self) -> Pattern | None:
        return self.original.hessian_pattern()

    def hessian(self, x: Vector, objective_weight: float, constraint_weights: Vector) -> Vector:
        return self.original.hessian(x, objective_weight, constraint_weights[: self.m])


class Elastic(Problem):
    """Minimize the sum of cost * move, where a bound gives way by move * unit. The moves are variables after x."""

    def __init__(self, original: Problem, costs: Vector, units: Vector, x: Vector) -> None:
        """A bound with an infinite cost is held."""
        is_soft, self.n = np.isfinite(costs), len(x)
        self.model = model = BoundsAsConstraints(original, is_soft)
        sides, self.constraints = is_soft[:, model.places].nonzero()
        self.soft = sides, model.places[self.constraints]
        self.costs, self.slopes = costs[self.soft], -OUTWARD[sides, 0] * units[self.soft]
        self.moves = self.n + np.arange(len(sides))
        self.lower, self.upper = np.r_[model.lower, 0 * sides], np.r_[model.upper, np.full(len(sides), np.inf)]
        self.constraint_lower, self.constraint_upper = model.constraint_lower, model.constraint_upper
        self.start = np.r_[x, np.fmax(excesses(original, x)[self.soft] / units[self.soft], 0.0)]
        rows, columns = model.jacobian_pattern
        self.jacobian_pattern = np.r_[rows, self.constraints], np.r_[columns, self.moves]

    def price(self, moves: Vector) -> tuple[float, Vector]:
        """And its gradient."""
        return self.costs.dot(moves), self.costs

    def values(self, x: Vector) -> tuple[float, Vector]:
        objective, constraints = self.model.values(x[: self.n])
        constraints += np.bincount(self.constraints, self.slopes * x[self.n :], len(constraints))
        # A point where the model's own objective is undefined would be of no use.
        return self.price(x[self.n :])[0] if np.isfinite(objective) else np.nan, constraints

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        gradient = np.concatenate((np.zeros(self.n), self.price(x[self.n :])[1]))
        return gradient, np.concatenate((self.model.derivatives(x[: self.n])[1], self.slopes))

    def hessian_pattern(self) -> Pattern | None:
        return self.model.hessian_pattern()

    def hessian(self, x: Vector, objective_weight: float, constraint_weights: Vector) -> Vector:
        return self.model.hessian(x[: self.n], 0.0, constraint_weights)

    def accuracy(self, x: Vector, is_doubted: Mask) -> tuple[Accuracy, Accuracy] | None:
        found = self.model.original.accuracy(x[: self.n], is_doubted[: self.n])
        added = 0, len(self.model.variables) + len(self.moves)
        return found and (Accuracy(0 * x, 0 * x, 0 * x), Accuracy(*(np.pad(each, added) for each in found[1])))

    def degrees(self) -> tuple[int, Indices]:
        return 1, np.r_[np.maximum(self.model.original.degrees()[1], 1), np.ones(len(self.model.variables), int)]


class SquaredElastic(Elastic):
    """Minimize the sum of cost * move^2 / 2.

    A move needs no bound, which would hold it off zero, unless it would then serve the other side for less.
    """

    def __init__(self, original: Problem, costs: Vector, units: Vector, x: Vector) -> None:
        is_alike = (costs[LOWER] == costs[UPPER]) & (units[LOWER] == units[UPPER])
        super().__init__(original, np.where(is_alike, 2, 1) * costs, units, x)  # two such moves share a shift
        has_one_side = np.isinf(self.constraint_lower) | np.isinf(self.constraint_upper)
        self.lower[self.moves[is_alike[self.soft[1]] | has_one_side[self.constraints]]] = -np.inf

    def price(self, moves: Vector) -> tuple[float, Vector]:
        return self.costs.dot(moves**2) / 2, self.costs * moves

    def hessian_pattern(self) -> Pattern | None:
        pattern = self.model.hessian_pattern()
        return pattern and (np.r_[pattern[0], self.moves], np.r_[pattern[1], self.moves])

    def hessian(self, x: Vector, objective_weight: float, constraint_weights: Vector) -> Vector:
        return np.concatenate((super().hessian(x, objective_weight, constraint_weights), objective_weight * self.costs))

    def degrees(self) -> tuple[int, Indices]:
        return 2, super().degrees()[1]
