"""Complementarity constraints: g(x) >= 0 where x_j is at its lower bound, <= 0 at its upper bound, and = 0 in between.

Each gets a slack s = g(x), and the constraints (x_j - bound) s <= 0 for x_j's finite bounds. These have no interior
and no bounded multipliers, which an augmented Lagrangian does not need. A product within the tolerance still lets both
of its factors be near the tolerance's square root, so a second solve holds the smaller factor at zero.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from alrel.model.problem import Problem
from alrel.reformulation.base import Extended
from alrel.result import Result, Status
from alrel.runtime.arrays import Mask, Pattern, Vector, clip


class WithProducts(Extended):
    def __init__(self, original: Problem) -> None:
        n, m = len(original.lower), len(original.constraint_lower)
        constraints, variables = original.complementary_constraints, original.complementary_variables
        low, high, slacks = original.lower[variables], original.upper[variables], n + np.arange(len(constraints))
        has_low, has_high = np.isfinite(low), np.isfinite(high)
        self.pairs = np.r_[np.flatnonzero(has_low), np.flatnonzero(has_high)]  # the pair behind each product
        self.bounds = np.r_[low[has_low], high[has_high]]
        self.factors = variables[self.pairs], slacks[self.pairs]
        super().__init__(original, len(constraints), len(self.pairs))

        self.lower = np.r_[original.lower, np.where(has_high, -np.inf, 0.0)]
        self.upper = np.r_[original.upper, np.where(has_low, np.inf, 0.0)]
        self.constraint_lower = np.r_[original.constraint_lower, np.full(len(self.pairs), -np.inf)]
        self.constraint_upper = np.r_[original.constraint_upper, np.zeros(len(self.pairs))]
        self.constraint_lower[constraints] = self.constraint_upper[constraints] = 0
        bodies = original.values(clip(original.start, original.lower, original.upper))[1][constraints]
        self.start = np.r_[original.start, np.where(np.isfinite(bodies), bodies, 0.0)]
        products = m + np.arange(len(self.pairs))
        rows, columns = original.jacobian_pattern
        self.jacobian_pattern = np.r_[rows, constraints, products, products], np.r_[columns, slacks, *self.factors]

    def values(self, x: Vector) -> tuple[float, Vector]:
        objective, constraints = self.original.values(x[: self.n])
        constraints = np.r_[constraints, (x[self.factors[0]] - self.bounds) * x[self.factors[1]]]
        constraints[self.original.complementary_constraints] -= x[self.n :]
        return objective, constraints

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        gradient, jacobian = self.original.derivatives(x[: self.n])
        count = len(x) - self.n
        of_products = x[self.factors[1]], x[self.factors[0]] - self.bounds
        return np.r_[gradient, np.zeros(count)], np.r_[jacobian, -np.ones(count), *of_products]

    def hessian_pattern(self) -> Pattern | None:
        pattern = self.original.hessian_pattern()
        return pattern and (np.r_[pattern[0], self.factors[1]], np.r_[pattern[1], self.factors[0]])

    def hessian(self, x: Vector, objective_weight: float, constraint_weights: Vector) -> Vector:
        entries = self.original.hessian(x[: self.n], objective_weight, constraint_weights[: self.m])
        return np.r_[entries, constraint_weights[self.m :]]

    def immovable(self) -> Mask:
        """A complementarity is no specification."""
        is_held = self.original.immovable()
        is_held[self.original.complementary_constraints] = True
        is_held[self.m + self.original.complementary_variables] = True
        return self.widened(is_held, True)

    def variable_name(self, index: int) -> str:
        if index < self.n:
            return self.original.variable_name(index)
        return f"the body of {self.constraint_name(self.original.complementary_constraints[index - self.n])}"

    def constraint_name(self, index: int) -> str:
        if index < self.m:
            return self.original.constraint_name(index)
        owner = self.original.complementary_constraints[self.pairs[index - self.m]]
        return f"the complementarity of {self.constraint_name(owner)}"

    def hold_smaller_factors(self, x: Vector) -> None:
        """Turns this into the smooth problem of the branch that x lies on, started at x."""
        variables, slacks = self.original.complementary_variables, np.arange(self.n, len(x))
        low, high = self.lower[variables], self.upper[variables]
        target = x[variables] - x[slacks]
        at_low, at_high = target <= low, target >= high
        self.lower[variables[at_high]], self.upper[variables[at_low]] = high[at_high], low[at_low]
        self.lower[slacks] = np.where(at_high | (low == high), -np.inf, 0.0)
        self.upper[slacks] = np.where(at_low | (low == high), np.inf, 0.0)
        self.constraint_upper[self.m :] = np.inf
        self.start = x


def solve_twice(problem: Problem, solve: Callable[[Problem], Result], note: Callable[[str], None]) -> Result:
    smooth = WithProducts(problem)
    result = solve(smooth)
    if result.success:
        note("Solving again with one side of each complementarity held at its bound.")
        smooth.hold_smaller_factors(result.x)
        smooth.start_duals = result.duals
        exact = solve(smooth)
        if exact.success:
            return smooth.restore(exact)
        caveat = "The complementarity products are within the tolerance, but could not be made exactly zero."
        result = replace(result, status=Status.ACCEPTABLE, message=f"{result.message}\n{caveat}".strip())
    return smooth.restore(result)
