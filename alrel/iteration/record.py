"""How every part of the engine tells progress from a stall."""

import math

SUFFICIENT_DECREASE = 0.2  # the share by which an error must fall to count as progress
SMALL_ERROR = 1e-4  # a scaled error that is no longer what holds the steps back
MODERATE_VIOLATION = 1e-2  # a larger one may be the only reason for a lower objective


class Record:
    """Holds the least value of a measure so far, and counts the observations in a row that have failed to beat it."""

    def __init__(self, share: float = 0.5) -> None:
        """To beat the record, a value must be lower by this share of it."""
        self.share = share
        self.least = math.inf
        self.idle = 0

    def beats(self, value: float, margin: float = 0.0) -> bool:
        """Notes an observation, and tells whether it is the new record."""
        is_better = value + self.share / (1 - self.share) * abs(value) + margin < self.least
        if is_better:
            self.least = value
            self.idle = 0
        else:
            self.idle += 1
        return is_better

    def forget(self) -> None:
        self.least = math.inf
        self.idle = 0
