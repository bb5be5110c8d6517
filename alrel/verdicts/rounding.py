"""The errors that rounding may cause in the constraints and in the Lagrangian's gradient z.

The derivatives predict them. But at a pole, at 0 / 0 or far out on a ripple they predict far more than any move brings
about, so they count only as far as a longer move bears them out.
"""

import numpy as np

from alrel._native import spread
from alrel.options import Settings
from alrel.problem.scaled import Point
from alrel.runtime.arrays import ROUNDING, Vector
from alrel.runtime.lazy import cached
from alrel.verdicts.residuals import KktResiduals


class RoundingSettings(Settings):
    probe: float = 1e4  # the length of that move, over the rounding of x
    borne_out: float = 1e-2  # of the change that it causes
    margin: float = 10  # on what is only estimated


class RoundingErrors:
    def __init__(self, at: KktResiduals, settings: RoundingSettings) -> None:
        self.at, self.problem, self.point, self.settings = at, at.problem, at.point, settings

    @cached
    def of_differences(self) -> Vector | None:
        """The error of finite differences in z. None if the derivatives are exact."""
        return self.problem.difference_errors(self.point.x, self.at.multipliers) if self.problem.has_objective else None

    @cached
    def constraints(self) -> Vector:
        borne_out = ROUNDING * abs(self.point.constraints) + self.settings.borne_out * self._constraint_changes
        return np.minimum(self.at.constraint_noise, borne_out)

    @cached
    def violations_nearby(self) -> Vector:
        """What the moves do not explain of the least violation around the point. At 0 / 0, rounding may fake a root."""
        first, second, third = (abs(self.problem.shifts(each.constraints)) for each in self._near)
        least = np.fmin(first, np.fmin(second, third))
        return np.where(least < np.inf, np.maximum(least - self.settings.margin * self._constraint_changes, 0.0), 0.0)

    @cached
    def predicted_z(self) -> Vector:
        if not self.problem.has_curvature:
            return self._in_sums + self._z_changes / self.settings.probe
        return self._in_sums + self.at.curvature.over(ROUNDING * self.at.abs_x)

    @cached
    def z(self) -> Vector:
        return np.minimum(self.predicted_z, self._in_sums + self.settings.borne_out * self._z_changes)

    @cached
    def _in_sums(self) -> Vector:
        errors = self.of_differences
        return ROUNDING * self.at.terms + (0.0 if errors is None else self.settings.margin * errors)

    @cached
    def _constraint_changes(self) -> Vector:
        return spread(*(each.constraints for each in self._near))

    @cached
    def _z_changes(self) -> Vector:
        problem, multipliers = self.problem, self.at.multipliers  # one Jacobian is held at a time
        return spread(*(problem.lagrangian_gradient(problem.probe(each.x), multipliers) for each in self._near))

    @cached
    def _near(self) -> list[Point]:
        """Three, since terms may cancel between two. The point's own values may be all rounding."""
        problem, signs = self.problem, self.problem.layout.irregular_signs
        reach = self.settings.probe * ROUNDING * self.at.abs_x
        moves = (reach * each for each in (signs, signs[::-1] ** 2, signs / -2))
        return [problem.model.evaluate(problem.moved(self.point.x, move)) for move in moves]
