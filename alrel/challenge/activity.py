"""Which bounds are active at a solution, and which of those only weakly. Everything here is scaled."""

import numpy as np

from alrel.options import Settings
from alrel.runtime.arrays import Mask, Vector
from alrel.runtime.lazy import cached


class ActivitySettings(Settings):
    near: float = 1e-3  # a bound at a smaller distance is active
    firm: float = 100  # times that distance: a larger multiplier makes it strongly active
    least_multiplier: float = 1e-7


SETTINGS = ActivitySettings.default


class Activity:
    """Says which bounds are active, of the variables or of the constraints."""

    def __init__(self, values: Vector, lower: Vector, upper: Vector, multipliers: Vector, length: float) -> None:
        """A positive multiplier presses its value onto the lower bound. `length` is that of a typical move."""
        self.below, self.above = values - lower, upper - values
        distances = np.minimum(self.below, self.above)
        is_near = distances < SETTINGS.near * length
        self.is_strong: Mask = is_near
        self.is_weak: Mask = is_near
        if np.count_nonzero(is_near):
            needed = SETTINGS.firm * np.maximum(distances, 0.0) + SETTINGS.least_multiplier
            self.is_strong = is_near & ((self.inward * multipliers > needed) | (lower == upper))
            self.is_weak = is_near ^ self.is_strong

    @cached
    def inward(self) -> Vector:
        return np.where(self.below < self.above, 1.0, -1.0)

    def room_for(self, changes: Vector) -> float:
        """Returns the multiple of these changes at which the first inactive bound is reached."""
        lengths = np.where(changes > 0, self.above, self.below) / abs(changes)
        return float(lengths.min(where=~(self.is_strong | self.is_weak) & (changes != 0), initial=np.inf))
