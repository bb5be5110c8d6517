"""Eckstein's Algorithm 3.1 with the exponential and the cubic kernel. Equation numbers are his.

Each finite side of an inequality is a constraint of its own, with a multiplier of its own. Equalities
take the quadratic kernel, whose zone is the whole line, as section 5 asks.
"""

from dataclasses import dataclass

import numpy as np

from alrel.iteration import Iterate, Subproblem
from alrel.multipliers.methods import Method
from alrel.options import Options, Settings
from alrel.runtime.arrays import Vector
from alrel.scaling.scaled import ScaledProblem


class BregmanSettings(Settings):
    largest_exponent: float = 20.0  # beyond it, exp goes on as its Taylor quadratic, which cannot overflow
    smallest_multiplier: float = 1e-30  # zero lies outside the zone, and a multiplier would never leave it
    largest_step_ratio: float = 1e4  # of (41) to the penalty. An inactive constraint's 1/p would overflow.


class BregmanMethod(Method):
    def __init__(self, problem: ScaledProblem, options: Options) -> None:
        super().__init__(problem, options)
        self.settings = BregmanSettings.of(options)
        below = np.flatnonzero(problem.is_inequality & (problem.constraint_lower > -np.inf))
        above = np.flatnonzero(problem.is_inequality & (problem.constraint_upper < np.inf))
        self.constraints = np.concatenate((below, above))
        self.signs = np.concatenate((-np.ones(len(below)), np.ones(len(above))))
        self.bounds = np.concatenate((problem.constraint_lower[below], problem.constraint_upper[above]))

    def kernel(self, sides: Vector, step_sizes: Vector | float, excess: Vector) -> tuple[float, Vector]:
        """Returns the penalty term of (21), less its value where every excess is zero, and the multipliers (18)."""
        raise NotImplementedError

    def first_sides(self, estimate: Vector) -> Vector:
        return np.maximum(estimate, 0.0)

    def step_sizes(self, sides: Vector, penalty: float) -> Vector | float:
        return penalty

    def excess(self, constraints: Vector) -> Vector:
        return self.signs * (constraints[self.constraints] - self.bounds)

    def subproblem(self, x: Vector, multipliers: Vector, penalty: float) -> Subproblem:
        sides = self.first_sides(self.signs * multipliers[self.constraints])
        steps = self.step_sizes(sides, penalty)
        return BregmanSubproblem(multipliers, penalty, x, method=self, sides=sides, steps=steps)

    def next_subproblem(self, iterate: Iterate, penalty: float) -> Subproblem:
        old = iterate.subproblem
        assert isinstance(old, BregmanSubproblem)
        sides = self.kernel(old.sides, old.steps, self.excess(iterate.point.constraints))[1]
        steps = self.step_sizes(sides, penalty)
        return BregmanSubproblem(iterate.multipliers, penalty, iterate.point.x, method=self, sides=sides, steps=steps)


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class BregmanSubproblem(Subproblem):
    method: BregmanMethod
    sides: Vector  # the multipliers of the inequalities' sides
    steps: Vector | float

    def constraint_terms(self, problem: ScaledProblem, constraints: Vector) -> tuple[float, Vector, Vector]:
        method = self.method
        p = self.multipliers
        c = self.penalty
        excess = method.excess(constraints)
        value, sides = method.kernel(self.sides, self.steps, excess)
        r = np.where(problem.is_inequality, 0.0, constraints - problem.constraint_lower)
        multipliers = np.where(problem.is_inequality, 0.0, p + c * r)
        multipliers += np.bincount(method.constraints, method.signs * sides, len(r))
        # This stands for t. As with the quadratic kernel, a side is either violated, or slack with a multiplier left.
        change = r + np.bincount(method.constraints, method.signs * np.maximum(excess, -sides / c), len(r))
        return value + float(r.dot(p + c / 2 * r)), multipliers, change


class Exponential(BregmanMethod):
    """The kernel is h(p) = p log p - p, which gives (4)-(5)."""

    def kernel(self, sides: Vector, step_sizes: Vector | float, excess: Vector) -> tuple[float, Vector]:
        exponent = step_sizes * excess
        capped = np.minimum(exponent, self.settings.largest_exponent)
        beyond = exponent - capped
        growth = np.exp(capped)
        value = (sides / step_sizes).dot(np.expm1(capped) + growth * beyond * (1 + beyond / 2))
        return float(value), np.maximum(sides * growth * (1 + beyond), self.settings.smallest_multiplier)

    def first_sides(self, estimate: Vector) -> Vector:
        return np.where(estimate > 0, estimate, 1.0)

    def step_sizes(self, sides: Vector, penalty: float) -> Vector | float:
        """Returns the step sizes (41), where h'' = 1/p and both alphas are the penalty."""
        if not self.options.penalty_rule.startswith("curvature"):
            return penalty
        sizes = penalty * np.clip(1 / sides, 1.0, self.settings.largest_step_ratio)
        if self.options.penalty_rule == "curvature_per_row":
            return sizes
        return float(sizes.max(initial=penalty))


class Cubic(BregmanMethod):
    """The kernel is h(p) = 2/3 |p|^(3/2), whose monotone conjugate is max(u, 0)^3 / 3."""

    def kernel(self, sides: Vector, step_sizes: Vector | float, excess: Vector) -> tuple[float, Vector]:
        root = np.sqrt(sides)
        step = np.maximum(step_sizes * excess, -root)
        moved = root + step
        value = (step / (3 * step_sizes)).dot(moved * moved + moved * root + sides)
        return float(value), moved * moved


METHODS: dict[str, type[Method]] = {"exponential": Exponential, "cubic": Cubic}
