"""What all plans of a solve share, and what a plan is."""

from collections.abc import Generator
from typing import NamedTuple, TypeVar

from alrel.options import Options
from alrel.reformulation.layout import Layout
from alrel.run.attempt import Attempt, Outcome, Pause
from alrel.run.journal import Journal
from alrel.run.limits import Limits
from alrel.schedule.answers import Answers

Conclusion = TypeVar("Conclusion")
# A plan yields the runs that it wants, is sent the outcome of each, and returns what it concludes.
Plan = Generator[Attempt | Pause, Outcome, Conclusion]


class Memory:
    """Holds what one smooth problem leaves for the next, also in a later solve."""

    layout: Layout | None = None  # with the symbolic factorizations
    penalty: float | None = None  # the last one, after an optimum


class Context(NamedTuple):
    options: Options
    limits: Limits
    journal: Journal
    answers: Answers
    memory: Memory
