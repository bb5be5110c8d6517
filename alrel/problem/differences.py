"""First derivatives by finite differences, for functions that come without them.

The best step depends on a variable's size and on the function's noise, and neither is known. So each variable's step
is calibrated on a ladder of steps: the differences agree ever better as noise fades, until curvature parts them again.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from alrel.runtime.arrays import EPSILON, Vector

RUNG = 10.0  # the ratio of one step of the ladder to the last
SHORTEST, SHORTEST_FROM_ZERO, LONGEST = 1e-9, 1e-15, 0.1  # relative to the variable, or to 1
SHORTEST_FAR_OUT = 1e-14  # of a large variable, whose origin may be all that makes it large
EXACT_ENOUGH = 1e-11  # relative to the derivative
STALE_RATIO, STALE_STEPS = 10, 1e3  # a step is stale when the variable has changed by this factor, and this many steps
MOST_RETREATS = 4  # from a step that leaves the function's domain


class Differences:
    """The Jacobian of a function, to second order. No point lies outside the bounds."""

    def __init__(self, function: Callable[[Vector], Any], lower: Vector, upper: Vector, shortest: float = 0.0) -> None:
        """`shortest` is a step below which the ladder does not begin."""
        self.function, self.lower, self.upper, self.shortest = function, lower, upper, shortest
        self.free = np.flatnonzero(lower < upper).tolist()
        self.steps, self.calibrated_at = np.zeros(len(lower)), np.zeros(len(lower))

    def __call__(self, x: Vector, center: Vector | None = None) -> Vector:
        """`center` is the function's value at x, if that is known."""
        center, old = self._at(x) if center is None else center, self.calibrated_at
        is_resized = np.maximum(abs(x), abs(old)) > STALE_RATIO * np.minimum(abs(x), abs(old))
        is_stale = (self.steps == 0) | (is_resized & (abs(x - old) > STALE_STEPS * self.steps))
        jacobian = np.zeros((len(center), len(x)))
        for j in self.free:
            jacobian[:, j] = self._calibrate(x, j, center)[0] if is_stale[j] else self._column(x, j, center)
        return jacobian

    def errors(self, x: Vector) -> Vector:
        """How far each entry of the Jacobian at x may be off. Later calls use the steps that this one finds best."""
        errors, center = self(x), self._at(x)
        for j in self.free:
            best, error = self._calibrate(x, j, center)
            errors[:, j] = abs(errors[:, j] - best) + error
        return errors

    def _at(self, x: Vector, j: int = 0, step: float = 0.0) -> Vector:
        moved = x.copy()
        moved[j] = min(max(x[j] + step, self.lower[j]), self.upper[j])
        return np.atleast_1d(np.asarray(self.function(moved), float)).ravel()

    def _column(self, x: Vector, j: int, center: Vector) -> Vector:
        for retreats in range(MOST_RETREATS):
            column = self._difference(x, j, center, self.steps[j] / RUNG**retreats)[0]
            if np.isfinite(column).all():
                break
        return column

    def _difference(self, x: Vector, j: int, center: Vector, step: float) -> tuple[Vector, Vector]:
        """The derivative, and the error that rounding the values gives it. That is infinite if they did not change."""
        below, above = x[j] - self.lower[j], self.upper[j] - x[j]
        is_central = min(below, above) >= step
        if not is_central:
            step = min(step, above / 2) if above >= below else -min(step, below / 2)
        step = (x[j] + step) - x[j]
        first, second = self._at(x, j, step), self._at(x, j, -step if is_central else 2 * step)
        change = first - second if is_central else 4 * (first - center) - (second - center)
        rounding = EPSILON * np.maximum(abs(first), abs(second)) / abs(step)
        return change / (2 * step), np.where((first == center) & (second == center), np.inf, rounding)

    def _calibrate(self, x: Vector, j: int, center: Vector) -> tuple[Vector, Vector]:
        """Sets a variable's step, and returns the derivatives with their errors."""
        step = max(SHORTEST * min(abs(x[j]), 1.0), SHORTEST_FAR_OUT * abs(x[j]))
        step = max(self.shortest, step if abs(x[j]) > SHORTEST_FROM_ZERO else SHORTEST_FROM_ZERO)
        longest = max(min(LONGEST * max(1.0, abs(x[j])), (self.upper[j] - self.lower[j]) / 4), RUNG * step)
        rungs: list[tuple[float, Vector, Vector]] = []  # a step, its derivatives, and their errors
        least, best_rung = np.full(len(center), np.inf), np.zeros(len(center), int)
        is_open, disagreement = np.ones(len(center), bool), np.full(len(center), np.inf)
        slopes, rounding = self._difference(x, j, center, step)
        while is_open.any() and step <= longest:
            following, next_rounding = self._difference(x, j, center, RUNG * step)
            # Noise is RUNG times as large at the shorter step, and the error of curvature RUNG^2 times at the longer.
            onward = abs(following - slopes)
            errors = np.fmax((disagreement / RUNG) if rungs else onward, onward / RUNG**2) + rounding
            disagreement = onward
            is_better = is_open & (errors < least)
            least[is_better], best_rung[is_better] = errors[is_better], len(rungs)
            is_open &= ~(errors > RUNG**3 * least) & ~(least <= EXACT_ENOUGH * abs(slopes)) & np.isfinite(following)
            rungs.append((step, slopes, errors))
            step, slopes, rounding = RUNG * step, following, next_rounding
        is_moved = least < np.inf
        step, slopes, errors = rungs[best_rung[is_moved].min() if is_moved.any() else len(rungs) // 2]
        if np.isfinite(slopes).all():
            self.steps[j], self.calibrated_at[j] = step, x[j]
        return slopes, np.where(np.isfinite(errors), errors, np.where(is_moved, EPSILON * abs(center) / step, 0.0))
