"""Problems whose bounds may give way, and whose objective is the price of that. model/bounds.py has the arrays."""

import numpy as np

from alrel.differences.accuracy import Accuracy
from alrel.model.bounds import LOWER, OUTWARD, UPPER, excesses
from alrel.model.problem import Guess, Problem
from alrel.reformulation.base import Places, Reformulation
from alrel.runtime.arrays import Indices, Mask, Pattern, Vector


class Elastic(Reformulation):
    """Minimizes the sum of cost * move, where a bound gives way by move * unit.

    The moves are hidden variables. A variable's bound that may give way becomes a hidden constraint.
    """

    def __init__(
        self, original: Problem, costs: Vector, units: Vector, x: Vector, labels: Indices | None = None
    ) -> None:
        """A bound with an infinite cost is held. Bounds with the same label share a move, at the first one's cost."""
        m = len(original.constraint_lower)
        is_soft = np.isfinite(costs)
        is_soft_bound = is_soft[:, m:]
        self.freed = np.flatnonzero(is_soft_bound.any(axis=0))  # the variables whose bounds become constraints
        constraints = Places.appending(m, len(self.freed))
        places = constraints.joined(np.arange(m), m + self.freed)  # of each constraint, among the original's bounds
        sides, self.moved = is_soft[:, places].nonzero()  # for each soft bound, its side and its constraint
        self.soft = sides, places[self.moved]
        firsts = self.shares = np.arange(len(sides))  # each one's move
        if labels is not None:
            _, firsts, self.shares = np.unique(labels[self.soft], return_index=True, return_inverse=True)
        variables = Places.appending(len(original.lower), len(firsts))
        super().__init__(original, variables, constraints)

        self.maximize = False
        self.costs = costs[self.soft][firsts]
        self.units = units[self.soft][firsts][self.shares]
        self.slopes = -OUTWARD[sides, 0] * self.units

        bounds = np.array([original.lower, original.upper])
        absent = OUTWARD * np.inf
        lower, upper = np.where(is_soft_bound, bounds, absent)[:, self.freed]
        self.set_bounds(of_variables=(0.0, np.inf), of_constraints=(lower, upper))
        self.lower[variables.own], self.upper[variables.own] = np.where(is_soft_bound, absent, bounds)
        rows, columns = original.jacobian_pattern
        rows = np.r_[constraints.own[rows], constraints.hidden, self.moved]
        columns = np.r_[variables.own[columns], variables.own[self.freed], variables.hidden[self.shares]]
        self.jacobian_pattern = rows, columns
        self.start_from(Guess(x))

    def forward(self, guess: Guess) -> Guess:
        """The moves start as long as the point needs them."""
        moves = np.zeros(len(self.costs))
        np.fmax.at(moves, self.shares, excesses(self.original, guess.x)[self.soft] / self.units)
        return Guess(self.variables.joined(guess.x, moves))

    def price(self, moves: Vector) -> tuple[float, Vector]:
        """Returns the price of these moves, and its gradient."""
        return self.costs.dot(moves), self.costs

    def values(self, x: Vector) -> tuple[float, Vector]:
        own, moves = x[self.variables.own], x[self.variables.hidden]
        objective, constraints = self.original.values(own)
        constraints = self.constraints.joined(constraints, own[self.freed])
        constraints += np.bincount(self.moved, self.slopes * moves[self.shares], len(constraints))
        # A point where the model's own objective is undefined would be of no use.
        price = self.price(moves)[0] if np.isfinite(objective) else np.nan
        return price, constraints

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        own, moves = x[self.variables.own], x[self.variables.hidden]
        gradient = self.variables.joined(np.zeros(len(own)), self.price(moves)[1])
        jacobian = np.concatenate((self.original.derivatives(own)[1], np.ones(len(self.freed)), self.slopes))
        return gradient, jacobian

    def hessian_pattern(self) -> Pattern | None:
        pattern = self.original.hessian_pattern()
        if pattern is None:
            return None
        return self.variables.own[pattern[0]], self.variables.own[pattern[1]]

    def hessian(self, x: Vector, objective_weight: float, constraint_weights: Vector) -> Vector:
        return self.original.hessian(x[self.variables.own], 0.0, constraint_weights[self.constraints.own])

    def accuracy(self, x: Vector, is_doubted: Mask) -> tuple[Accuracy, Accuracy] | None:
        own = self.variables.own
        found = self.original.accuracy(x[own], is_doubted[own])
        if found is None:
            return None
        exact_entries = len(self.freed) + len(self.moved)
        of_jacobian = Accuracy(*(np.pad(each, (0, exact_entries)) for each in found[1]))
        return Accuracy(*np.zeros((3, len(x)))), of_jacobian

    def degrees(self) -> tuple[int, Indices]:
        return 1, self.constraints.joined(np.maximum(self.original.degrees()[1], 1), 1)


class SquaredElastic(Elastic):
    """Minimizes the sum of cost * move^2 / 2.

    A move needs no bound, which would hold it off zero, unless it would then serve the other side for less.
    """

    def __init__(self, original: Problem, costs: Vector, units: Vector, x: Vector) -> None:
        is_alike = (costs[LOWER] == costs[UPPER]) & (units[LOWER] == units[UPPER])
        super().__init__(original, np.where(is_alike, 2, 1) * costs, units, x)  # two such moves share a shift
        has_one_side = np.isinf(self.constraint_lower) | np.isinf(self.constraint_upper)
        is_free = is_alike[self.soft[1]] | has_one_side[self.moved]
        self.lower[self.variables.hidden[is_free]] = -np.inf

    def price(self, moves: Vector) -> tuple[float, Vector]:
        return self.costs.dot(moves**2) / 2, self.costs * moves

    def hessian_pattern(self) -> Pattern | None:
        pattern = super().hessian_pattern()
        moves = self.variables.hidden
        if pattern is None:
            return None
        return np.r_[pattern[0], moves], np.r_[pattern[1], moves]

    def hessian(self, x: Vector, objective_weight: float, constraint_weights: Vector) -> Vector:
        entries = super().hessian(x, objective_weight, constraint_weights)
        return np.concatenate((entries, objective_weight * self.costs))

    def degrees(self) -> tuple[int, Indices]:
        return 2, super().degrees()[1]
