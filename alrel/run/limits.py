"""The user's limits, which hold for all runs of a solve together.

A limit is an exception. It passes through the run and through the plan that asked for the run, and only the scheduler
catches it. So no plan can take a run that was cut short for one that has ended.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum, auto
from time import perf_counter, process_time
from typing import NoReturn

from alrel.options import Options
from alrel.result import Counts
from alrel.runtime.interrupts import Interrupts


class Limit(Enum):
    ITERATIONS = auto()
    WALL_TIME = auto()
    CPU_TIME = auto()
    CTRL_C = auto()
    CALLBACK = auto()
    PAPER_UPDATES = auto()  # this and the next belong to preset=paper
    PAPER_EVALUATIONS = auto()


class LimitReached(Exception):  # noqa: N818
    def __init__(self, limit: Limit) -> None:
        self.evidence = limit


class Limits:
    def __init__(self, options: Options, interrupts: Interrupts, counts: Counts) -> None:
        self.options = options
        self.interrupts = interrupts
        self.counts = counts
        self.started = perf_counter()
        self.cpu_started = process_time()
        self.reached: Limit | None = None
        self._are_enforced = False

    def check(self, is_before_step: bool = False) -> None:
        """Raises LimitReached if the solve must end. The count of iterations matters only before a further step."""
        if not self._are_enforced:
            return
        options = self.options
        if self.interrupts.count:
            self.reach(Limit.CTRL_C)
        if is_before_step and self.counts.iterations >= options.max_iter:
            self.reach(Limit.ITERATIONS)
        if perf_counter() - self.started >= options.max_wall_time:
            self.reach(Limit.WALL_TIME)
        if options.max_cpu_time < math.inf and process_time() - self.cpu_started >= options.max_cpu_time:
            self.reach(Limit.CPU_TIME)

    def reach(self, limit: Limit) -> NoReturn:
        self.reached = limit
        raise LimitReached(limit)

    @contextmanager
    def enforced(self, are_enforced: bool = True) -> Iterator[None]:
        """Outside of this, nothing is checked: a result and its sensitivities are not held to the limits."""
        before, self._are_enforced = self._are_enforced, are_enforced
        try:
            yield
        finally:
            self._are_enforced = before
