"""The errors that rounding may cause in the constraints and in the Lagrangian's gradient z.

The derivatives predict them. But at a pole, at 0 / 0 or far out on a ripple they predict far more than any move brings
about, so they count only as far as a longer move bears them out.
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
    borne_out: float = 1e-2  # of the change that it causes
    margin: float = 10  # on what is only estimated
    resolved: float = 1e-3  # of z's change over the step of a second difference: the most that the first may be off


class RoundingErrors:
    def __init__(self, at: KktResiduals, settings: RoundingSettings) -> None:
        self.at, self.problem, self.point, self.settings = at, at.problem, at.point, settings
        self._points: dict[int, Point] = {}

    @cached
    def of_differences(self) -> Vector | None:
        """The error of finite differences in z. None if the derivatives are exact."""
        return self._accuracy and self._accuracy.errors

    @property
    def differences_suffice(self) -> bool:
        """Their error excuses a dual residual. On a plateau or under noise it would excuse anything."""
        return self._accuracy is None or not self._are_too_rough(self._accuracy).any()

    @cached
    def _accuracy(self) -> Accuracy | None:
        problem, x, multipliers = self.problem, self.point.x, self.at.multipliers
        found = problem.accuracy(x, multipliers, np.zeros(problem.n, bool)) if problem.has_objective else None
        if found and (is_doubted := self._are_too_rough(found)).any():
            return problem.accuracy(x, multipliers, is_doubted)
        return found

    def _are_too_rough(self, found: Accuracy) -> Mask:
        at, steps, share = self.at, difference_steps(self.problem, self.point), self.settings.resolved
        changes = OUTER_STEP * found.changes
        if not (at.curvature.model and self.problem.original.difference_steps() is not None):  # it may be out of date
            changes = np.maximum(changes, at.curvature.over(steps))
        errors = found.errors + found.avoidable
        is_held = (errors < at.abs_z) & (at.distances <= steps)
        return ~(is_held | (errors <= share * (changes + share * at.terms)))

    @cached
    def constraints(self) -> Vector:
        borne_out = ROUNDING * abs(self.point.constraints) + self.settings.borne_out * self._constraint_changes
        return np.minimum(self.at.constraint_noise, borne_out)

    def exceeds_nearby(self, allowed: Vector) -> Mask:
        """Whether each violation is beyond this all around the point, and beyond what the moves explain.

        At 0 / 0, rounding may fake a root.
        """
        least = np.full(self.problem.m, np.nan)
        for near in map(self._near, range(3)):
            least = np.fmin(least, abs(self.problem.shifts(near.constraints)))
            if (least <= allowed).all():
                return np.zeros(self.problem.m, bool)
        return (least < np.inf) & (least - self.settings.margin * self._constraint_changes > allowed + self.constraints)

    @cached
    def predicted_z(self) -> Vector:
        if not (self.problem.has_curvature or self.problem.secants):
            return self.in_sums + self._z_changes / self.settings.probe
        return self.in_sums + self.at.curvature.over(ROUNDING * self.at.abs_x)

    @cached
    def z(self) -> Vector:
        return np.minimum(self.predicted_z, self.in_sums + self.settings.borne_out * self._z_changes)

    @cached
    def in_sums(self) -> Vector:
        errors = self.of_differences
        return ROUNDING * self.at.terms + (0.0 if errors is None else self.settings.margin * errors)

    @cached
    def _constraint_changes(self) -> Vector:
        return spread(*(self._near(k).constraints for k in range(3)))

    @cached
    def _z_changes(self) -> Vector:
        problem, multipliers = self.problem, self.at.multipliers  # one Jacobian is held at a time
        near = (problem.probe(problem.moved(self.point.x, -move)) for move in self._moves)
        return spread(*(problem.lagrangian_gradient(each, multipliers) for each in near))

    def _near(self, k: int) -> Point:
        if k not in self._points:
            self._points[k] = self.problem.model.evaluate(self.problem.moved(self.point.x, self._moves[k]))
        return self._points[k]

    @cached
    def _moves(self) -> list[Vector]:
        """Three, since terms may cancel between two. The point's own values may be all rounding."""
        signs, reach = self.problem.layout.irregular_signs, self.settings.probe * ROUNDING * self.at.abs_x
        return [reach * each for each in (signs, signs[::-1] ** 2, signs / -2)]
