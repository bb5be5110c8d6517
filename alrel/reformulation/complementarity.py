"""Complementarity constraints: g(x) >= 0 where x_j is at its lower bound, <= 0 at its upper bound, and = 0 in between.

Each gets a hidden slack s = g(x), and the hidden constraints (x_j - bound) s <= 0 for x_j's finite bounds. These have
no interior and no bounded multipliers, which an augmented Lagrangian does not need.
"""

from copy import copy

import numpy as np

from alrel.model.point import KktPoint
from alrel.model.problem import Guess, Problem
from alrel.reformulation.base import Places, Reformulation
from alrel.runtime.arrays import Indices, Mask, Pattern, Vector, clip


class WithProducts(Reformulation):
    def __init__(self, original: Problem) -> None:
        low = original.lower[original.complementary_variables]
        high = original.upper[original.complementary_variables]
        has_low, has_high = np.isfinite(low), np.isfinite(high)
        self.pairs = np.r_[np.flatnonzero(has_low), np.flatnonzero(has_high)]  # the pair behind each product
        self.bounds = np.r_[low[has_low], high[has_high]]  # and the bound that it has
        variables = Places.appending(len(original.lower), len(low))
        constraints = Places.appending(len(original.constraint_lower), len(self.pairs))
        super().__init__(original, variables, constraints)

        # Here the pairs are ordinary constraints and variables.
        self.bodies = self.complementary_constraints
        self.paired = self.complementary_variables
        self.complementary_constraints = self.complementary_variables = np.empty(0, int)
        self.slacks = variables.hidden
        self.factors = self.paired[self.pairs], self.slacks[self.pairs]

        of_slacks = np.where(has_high, -np.inf, 0.0), np.where(has_low, np.inf, 0.0)
        self.set_bounds(of_variables=of_slacks, of_constraints=(-np.inf, 0.0))
        self.constraint_lower[self.bodies] = self.constraint_upper[self.bodies] = 0
        rows, columns = original.jacobian_pattern
        rows = np.r_[constraints.own[rows], self.bodies, constraints.hidden, constraints.hidden]
        columns = np.r_[variables.own[columns], self.slacks, *self.factors]
        self.jacobian_pattern = rows, columns
        self.start_from(original.guess)

    def forward(self, guess: Guess) -> Guess:
        """The start is cold, since the original's multipliers say nothing of the products'."""
        original = self.original
        constraints = original.values(clip(guess.x, original.lower, original.upper))[1]
        bodies = constraints[original.complementary_constraints]
        return Guess(self.variables.joined(guess.x, np.where(np.isfinite(bodies), bodies, 0.0)))

    def values(self, x: Vector) -> tuple[float, Vector]:
        objective, own = self.original.values(x[self.variables.own])
        paired, slacks = self.factors
        constraints = self.constraints.joined(own, (x[paired] - self.bounds) * x[slacks])
        constraints[self.bodies] -= x[self.slacks]
        return objective, constraints

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        gradient, jacobian = self.original.derivatives(x[self.variables.own])
        paired, slacks = self.factors
        jacobian = np.r_[jacobian, -np.ones(len(self.slacks)), x[slacks], x[paired] - self.bounds]
        return self.variables.joined(gradient, 0.0), jacobian

    def hessian_pattern(self) -> Pattern | None:
        pattern = self.original.hessian_pattern()
        if pattern is None:
            return None
        rows, columns = (self.variables.own[each] for each in pattern)
        paired, slacks = self.factors
        return np.r_[rows, slacks], np.r_[columns, paired]

    def hessian(self, x: Vector, objective_weight: float, constraint_weights: Vector) -> Vector:
        own_weights = constraint_weights[self.constraints.own]
        entries = self.original.hessian(x[self.variables.own], objective_weight, own_weights)
        return np.r_[entries, constraint_weights[self.constraints.hidden]]

    def immovable(self) -> Mask:
        """A complementarity is no specification, so no repair may move it."""
        is_held = super().immovable()
        is_held[self.bodies] = True
        is_held[self.constraints.size + self.paired] = True
        return is_held

    def sides_at(self, x: Vector) -> Indices:
        """Returns -1 or 1 for a pair whose smaller factor is the distance to its lower or upper bound, and else 0."""
        target = x[self.paired] - x[self.slacks]
        return np.where(target <= self.lower[self.paired], -1, 1 * (target >= self.upper[self.paired]))

    def on_branch(self, sides: Indices, point: KktPoint) -> "WithProducts":
        """Returns the smooth problem that holds those factors at zero, with this point as its start.

        A product within the tolerance still lets both of its factors be near the tolerance's square root.
        """
        x, paired, slacks = point.x, self.paired, self.slacks
        low, high = self.lower[paired], self.upper[paired]
        at_low, at_high = sides < 0, sides > 0
        branch = copy(self)
        branch.lower, branch.upper = self.lower.copy(), self.upper.copy()
        branch.lower[paired[at_high]] = high[at_high]
        branch.upper[paired[at_low]] = low[at_low]
        branch.lower[slacks] = np.where(at_high | (low == high), -np.inf, 0.0)
        branch.upper[slacks] = np.where(at_low | (low == high), np.inf, 0.0)
        branch.constraint_upper = self.constraint_upper.copy()
        branch.constraint_upper[self.constraints.hidden] = np.inf
        branch.start = x
        branch.start_duals = point.duals
        return branch
