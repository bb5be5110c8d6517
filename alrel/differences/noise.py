"""The noise in a function's values, from a few of them along a line (Moré and Wild, 2011).

Over a short move, a smooth function's differences of high order vanish, and what is left of them is noise.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from alrel.runtime.arrays import ROUNDING, Mask, Vector, clip

# In multiples of a move. Even spacing could keep step with the grid that a model rounds to.
PLACES = np.array([0.0, 1.0, 2.31, 3.13, 4.47, 5.29, 6.73, 7.59, 8.89, 9.67, 11.0])
ORDERS = (3, 4, 5)
SCREENED = 4  # points, which one third difference needs
MEDIAN_DEVIATION = 0.6745  # of a normal variable, over its standard deviation


class Line:
    """Holds a vector function's values on a line from x, which stays within the bounds."""

    def __init__(
        self, function: Callable[[Vector], Vector], x: Vector, move: Vector, lower: Vector, upper: Vector
    ) -> None:
        self.function = function
        self.x = x
        self.bounds = lower, upper
        self.move = within_bounds(x, PLACES[-1] * move, lower, upper) / PLACES[-1]
        self._values: list[Vector] = []

    def values(self, count: int = len(PLACES)) -> Vector:
        """Returns a row for each of the first so many points."""
        for place in PLACES[len(self._values) : count]:
            self._values.append(self.function(clip(self.x + place * self.move, *self.bounds)))
        return np.array(self._values[:count])

    def is_flat(self) -> Mask:
        """Tells which functions have the same value at two neighbours among the first points."""
        return (np.diff(self.values(SCREENED), axis=0) == 0).any(axis=0)

    def rough_noise(self, count: int = SCREENED) -> Vector:
        """Returns the root mean square of a few third differences. A kink or a sharp bend shows in that too."""
        return np.nan_to_num(np.sqrt((_differences(self.values(count), 3) ** 2).mean(axis=0)), posinf=0.0)

    def noise(self) -> Vector:
        """Returns each function's standard deviation, or zero where no order of differences looks random.

        One kink or jump spoils only a few differences, and so does not move their median.
        """
        found = np.zeros(self.values().shape[1])
        for order in reversed(ORDERS):
            differences = _differences(self.values(), order)
            is_random = np.count_nonzero(differences[1:] * differences[:-1] < 0, axis=0) >= 2
            level = np.median(abs(differences), axis=0) / MEDIAN_DEVIATION
            found = np.where(is_random & np.isfinite(level), level, found)
        return found

    def rounding(self) -> Vector:
        """Returns the noise that double precision explains: that of the values, and that of x."""
        first, *_, last = self.values(SCREENED)
        is_moved = self.move != 0
        stretch = np.max(abs(self.x[is_moved] / self.move[is_moved]), initial=0.0) / PLACES[SCREENED - 1]
        return ROUNDING * np.nan_to_num(abs(first) + stretch * abs(last - first), posinf=0.0)


def within_bounds(x: Vector, wanted: Vector, lower: Vector, upper: Vector) -> Vector:
    """Returns the wanted move, of which each entry is turned round or shortened if a bound demands that."""
    ahead = abs(clip(x + wanted, lower, upper) - x)
    back = abs(clip(x - wanted, lower, upper) - x)
    return np.sign(wanted) * np.where(2 * ahead >= back, ahead, -back)


def _differences(values: Vector, order: int) -> Vector:
    """Returns the divided differences of this order, scaled so that they have the variance of the noise."""
    places = sliding_window_view(PLACES[: len(values)], order + 1)
    weights = 1 / (places[:, :, None] - places[:, None, :] + np.eye(order + 1)).prod(axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return np.einsum("wk,wfk->wf", weights, sliding_window_view(values - values[0], order + 1, axis=0))
