"""What rounding may cause in the rows and in the forces.

The derivatives predict it. But at a pole, at 0 / 0 or far out on a ripple they predict far more than any move brings
about, so it counts only as far as a longer move bears it out.
"""

import numpy as np

from alrel._native import spread
from alrel._types import Vector
from alrel.lazy import cached
from alrel.problem.scaled import ROUNDING, Point
from alrel.verdicts.balance import Balance

PROBE = 1e4  # the length of that move, over the rounding of x
MARGIN = 10  # on what is only estimated
BORNE_OUT = 1e-2  # of the change that it causes


class Noise:
    def __init__(self, balance: Balance) -> None:
        self.balance, self.problem, self.point = balance, balance.problem, balance.point

    @cached
    def doubts(self) -> Vector | None:
        """The error of finite differences in each force. None if the derivatives are exact."""
        return self.problem.force_errors(self.point.x, self.balance.multipliers) if self.problem.has_objective else None

    @cached
    def rows(self) -> Vector:
        return np.minimum(self.balance.row_noise, ROUNDING * abs(self.point.rows) + BORNE_OUT * self._row_changes)

    @cached
    def violations_nearby(self) -> Vector:
        """What the moves do not explain of the least violation around the point. At 0 / 0, rounding may fake a root."""
        first, second, third = (abs(self.problem.shifts(each.rows)) for each in self._near)
        least = np.fmin(first, np.fmin(second, third))
        return np.where(least < np.inf, np.maximum(least - MARGIN * self._row_changes, 0.0), 0.0)

    @cached
    def predicted_forces(self) -> Vector:
        if not self.problem.has_curvature:
            return self._in_sums + self._force_changes / PROBE
        return self._in_sums + self.balance.curvature.over(ROUNDING * self.balance.x)

    @cached
    def forces(self) -> Vector:
        return np.minimum(self.predicted_forces, self._in_sums + BORNE_OUT * self._force_changes)

    @cached
    def _in_sums(self) -> Vector:
        return ROUNDING * self.balance.terms + (0.0 if self.doubts is None else MARGIN * self.doubts)

    @cached
    def _row_changes(self) -> Vector:
        return spread(*(each.rows for each in self._near))

    @cached
    def _force_changes(self) -> Vector:
        problem, multipliers = self.problem, self.balance.multipliers  # one Jacobian is held at a time
        return spread(*(problem.lagrangian_gradient(problem.probe(each.x), multipliers) for each in self._near))

    @cached
    def _near(self) -> list[Point]:
        """Three, since terms may cancel between two. The point's own values may be all rounding."""
        problem, signs, reach = self.problem, self.problem.layout.irregular_signs, PROBE * ROUNDING * self.balance.x
        shapes = signs, signs[::-1] ** 2, signs / -2
        return [problem.model.evaluate(problem.moved(self.point.x, reach * shape)) for shape in shapes]
