"""How every part of the engine tells progress from a stall."""

import math

SUFFICIENT_DECREASE = 0.2  # the share by which an error must fall to count as progress
SMALL_ERROR = 1e-4  # a scaled error that is no longer what holds the steps back
MODERATE_VIOLATION = 1e-2  # at a larger one, a lower objective may only have been bought with it


class Record:
    """The least value of a measure so far, and how many observations in a row have failed to beat it."""

    def __init__(self, share: float = 0.5) -> None:
        """To beat the record, a value must be lower by this share of it."""
        self.share, self.least, self.idle = share, math.inf, 0

    def beats(self, value: float, margin: float = 0.0) -> bool:
        is_better = value + self.share / (1 - self.share) * abs(value) + margin < self.least
        self.least, self.idle = (value, 0) if is_better else (self.least, self.idle + 1)
        return is_better

    def forget(self) -> None:
        self.least, self.idle = math.inf, 0
