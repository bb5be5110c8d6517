"""Eckstein's Algorithm 3.1 with the exponential and the cubic kernel. Equation numbers are his.

Each finite side of an inequality is a constraint of its own, with a multiplier of its own. Equalities
take the quadratic kernel, whose zone is the whole line, as section 5 asks.
"""

from dataclasses import dataclass

import numpy as np

from alrel._types import Vector
from alrel.multipliers.methods import Method
from alrel.options.declared import Options
from alrel.problem.scaled import ScaledProblem
from alrel.subproblem import Iterate, Subproblem


class BregmanMethod(Method):
    def __init__(self, problem: ScaledProblem, options: Options) -> None:
        super().__init__(problem, options)
        below = np.flatnonzero(problem.is_inequality & (problem.row_lower > -np.inf))
        above = np.flatnonzero(problem.is_inequality & (problem.row_upper < np.inf))
        self.rows = np.concatenate((below, above))
        self.signs = np.concatenate((-np.ones(len(below)), np.ones(len(above))))
        self.limits = np.concatenate((problem.row_lower[below], problem.row_upper[above]))

    def kernel(self, sides: Vector, step_sizes: Vector | float, excess: Vector) -> tuple[float, Vector]:
        """The penalty term of (21), less its value where every excess is zero, and the multipliers (18)."""
        raise NotImplementedError

    def first_sides(self, estimate: Vector) -> Vector:
        return np.maximum(estimate, 0.0)

    def step_sizes(self, sides: Vector, penalty: float) -> Vector | float:
        return penalty

    def excess(self, rows: Vector) -> Vector:
        return self.signs * (rows[self.rows] - self.limits)

    def subproblem(self, x: Vector, multipliers: Vector, penalty: float) -> Subproblem:
        sides = self.first_sides(self.signs * multipliers[self.rows])
        return BregmanSubproblem(
            multipliers, penalty, x, method=self, sides=sides, steps=self.step_sizes(sides, penalty)
        )

    def next_subproblem(self, iterate: Iterate, penalty: float) -> Subproblem:
        old = iterate.subproblem
        assert isinstance(old, BregmanSubproblem)
        sides = self.kernel(old.sides, old.steps, self.excess(iterate.point.rows))[1]
        steps = self.step_sizes(sides, penalty)
        return BregmanSubproblem(iterate.multipliers, penalty, iterate.point.x, method=self, sides=sides, steps=steps)


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class BregmanSubproblem(Subproblem):
    method: BregmanMethod
    sides: Vector  # the multipliers of the inequalities' sides
    steps: Vector | float

    def row_terms(self, problem: ScaledProblem, rows: Vector) -> tuple[float, Vector, Vector]:
        method, p, c = self.method, self.multipliers, self.penalty
        excess = method.excess(rows)
        value, sides = method.kernel(self.sides, self.steps, excess)
        r = np.where(problem.is_inequality, 0.0, rows - problem.row_lower)
        multipliers = np.where(problem.is_inequality, 0.0, p + c * r) + np.bincount(
            method.rows, method.signs * sides, len(r)
        )
        # In t's place: as with the quadratic kernel, a side is either violated, or slack with a multiplier left.
        change = r + np.bincount(method.rows, method.signs * np.maximum(excess, -sides / c), len(r))
        return value + float(r.dot(p + c / 2 * r)), multipliers, change


class Exponential(BregmanMethod):
    """h(p) = p log p - p, which gives (4)-(5)."""

    LARGEST_EXPONENT = 20.0  # beyond it, exp goes on as its Taylor quadratic, which cannot overflow
    SMALLEST_MULTIPLIER = 1e-30  # zero lies outside the zone, and a multiplier would never leave it
    LARGEST_STEP_RATIO = 1e4

    def kernel(self, sides: Vector, step_sizes: Vector | float, excess: Vector) -> tuple[float, Vector]:
        exponent = step_sizes * excess
        capped = np.minimum(exponent, self.LARGEST_EXPONENT)
        beyond, growth = exponent - capped, np.exp(capped)
        value = (sides / step_sizes).dot(np.expm1(capped) + growth * beyond * (1 + beyond / 2))
        return float(value), np.maximum(sides * growth * (1 + beyond), self.SMALLEST_MULTIPLIER)

    def first_sides(self, estimate: Vector) -> Vector:
        return np.where(estimate > 0, estimate, 1.0)

    def step_sizes(self, sides: Vector, penalty: float) -> Vector | float:
        """(41), where h'' = 1/p and both alphas are the penalty. A slack row's 1/p would overflow, so it is capped."""
        if not self.options.penalty_rule.startswith("curvature"):
            return penalty
        per_row = penalty * np.clip(1 / sides, 1.0, self.LARGEST_STEP_RATIO)
        return per_row if self.options.penalty_rule == "curvature_per_row" else float(per_row.max(initial=penalty))


class Cubic(BregmanMethod):
    """h(p) = 2/3 |p|^(3/2), whose monotone conjugate is max(u, 0)^3 / 3."""

    def kernel(self, sides: Vector, step_sizes: Vector | float, excess: Vector) -> tuple[float, Vector]:
        root = np.sqrt(sides)
        step = np.maximum(step_sizes * excess, -root)
        moved = root + step
        return float((step / (3 * step_sizes)).dot(moved * moved + moved * root + sides)), moved * moved


METHODS: dict[str, type[Method]] = {"exponential": Exponential, "cubic": Cubic}
