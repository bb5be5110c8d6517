"""What the work of a solve is charged to."""

from collections.abc import Callable
from typing import NamedTuple

from alrel.result import Counts, Times


class Meter(NamedTuple):
    """Evaluations and factorizations add to its counts and times. A long one asks it whether the time is up."""

    counts: Counts
    times: Times
    check_limits: Callable[[], None] | None = None  # may raise an exception
