"""The errors that rounding may cause in the constraints and in the Lagrangian's gradient z.

The derivatives predict them. But at a pole, at 0 / 0 or far out on a ripple they predict far more than any move brings
about, so they count only as far as a longer move confirms them.
"""

import numpy as np

from alrel._native import spread
from alrel.differences.accuracy import Accuracy
from alrel.judgement.residuals import KktResiduals
from alrel.options import Settings
from alrel.runtime.arrays import ROUNDING, Mask, Vector
from alrel.runtime.lazy import cached
from alrel.scaling.curvature import OUTER_STEP, difference_steps
from alrel.scaling.scaled import Point


class RoundingSettings(Settings):
    probe: float = 1e4  # the length of that move, over the rounding of x
    confirmed: float = 1e-2  # the share of that move's change that may count as rounding
    margin: float = 10  # on what is only estimated
    resolved: float = 1e-3  # of z's change over the step of a second difference: the most that the first may be off


class RoundingErrors:
    def __init__(self, at: KktResiduals, settings: RoundingSettings) -> None:
        self.at = at
        self.problem = at.problem
        self.point = at.point
        self.settings = settings
        self._points: dict[int, Point] = {}

    @cached
    def of_differences(self) -> Vector | None:
        """Returns the error of finite differences in z, or None if the derivatives are exact."""
        return None if self.accuracy is None else self.accuracy.errors

    @property
    def differences_suffice(self) -> bool:
        """Tells whether any finite differences are accurate enough to judge the point by.

        Their error excuses a dual residual. On a plateau or under noise it would excuse anything.
        """
        return self.accuracy is None or not self._are_too_rough(self.accuracy).any()

    @cached
    def accuracy(self) -> Accuracy | None:
        """That of the finite differences in z, if there are any."""
        problem = self.problem
        if not problem.has_objective:
            return None
        x, multipliers = self.point.x, self.at.multipliers
        found = problem.accuracy(x, multipliers, np.zeros(problem.n, bool))
        if found is None:
            return None
        is_doubted = self._are_too_rough(found)
        return problem.accuracy(x, multipliers, is_doubted) if is_doubted.any() else found

    def _are_too_rough(self, found: Accuracy) -> Mask:
        at = self.at
        share = self.settings.resolved
        steps = difference_steps(self.problem, self.point)
        changes = OUTER_STEP * found.changes
        # A quasi-Newton matrix may be out of date.
        if at.curvature.model is None or self.problem.original.difference_steps() is None:
            changes = np.maximum(changes, at.curvature.over(steps))
        errors = found.errors + found.avoidable
        is_held = (errors < at.abs_z) & (at.distances <= steps)
        return ~(is_held | (errors <= share * (changes + share * at.terms)))

    @cached
    def constraints(self) -> Vector:
        confirmed = ROUNDING * abs(self.point.constraints) + self.settings.confirmed * self._constraint_changes
        return np.minimum(self.at.constraint_noise, confirmed)

    def exceeds_nearby(self, allowed: Vector) -> Mask:
        """Tells which violations exceed `allowed` all around the point, by more than the moves explain.

        At 0 / 0, rounding may produce a spurious root.
        """
        least = np.full(self.problem.m, np.nan)
        for near in map(self._near, range(3)):
            least = np.fmin(least, abs(self.problem.shifts(near.constraints)))
            if (least <= allowed).all():
                return np.zeros(self.problem.m, bool)
        unexplained = least - self.settings.margin * self._constraint_changes
        return (least < np.inf) & (unexplained > allowed + self.constraints)

    @cached
    def predicted_z(self) -> Vector:
        if not (self.problem.has_curvature or self.problem.secants):
            return self.in_sums + self._z_changes / self.settings.probe
        return self.in_sums + self.at.curvature.over(ROUNDING * self.at.abs_x)

    @cached
    def z(self) -> Vector:
        return np.minimum(self.predicted_z, self.in_sums + self.settings.confirmed * self._z_changes)

    @cached
    def in_sums(self) -> Vector:
        """Returns the part of z's error that comes from summing its terms, and from finite differences."""
        errors = self.of_differences
        return ROUNDING * self.at.terms + (0.0 if errors is None else self.settings.margin * errors)

    @cached
    def _constraint_changes(self) -> Vector:
        return spread(*(self._near(k).constraints for k in range(3)))

    @cached
    def _z_changes(self) -> Vector:
        problem, multipliers = self.problem, self.at.multipliers
        # With generators, one Jacobian is held at a time.
        near = (problem.probe(problem.moved(self.point.x, -move)) for move in self._moves)
        return spread(*(problem.lagrangian_gradient(each, multipliers) for each in near))

    def _near(self, k: int) -> Point:
        if k not in self._points:
            self._points[k] = self.problem.model.evaluate(self.problem.moved(self.point.x, self._moves[k]))
        return self._points[k]

    @cached
    def _moves(self) -> list[Vector]:
        """Returns three moves, since terms may cancel between two, and the point's own values may be all rounding."""
        signs = self.problem.layout.irregular_signs
        reach = self.settings.probe * ROUNDING * self.at.abs_x
        return [reach * each for each in (signs, signs[::-1] ** 2, signs / -2)]
