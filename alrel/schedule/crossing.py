"""An active-set method for a model that consists of smooth pieces. Each round solves one piece.

A solution on the border of its piece is blocked if a multiplier shows that it would gain from crossing that border.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from alrel.model.point import KktPoint
from alrel.model.problem import Problem
from alrel.runtime.arrays import Indices
from alrel.schedule.answers import Answer
from alrel.schedule.context import Context, Plan
from alrel.schedule.evidence import Stall

MOST_FRUITLESS = 60  # crossings in a row that gain nothing
NEGLIGIBLE = 1e-6  # of the largest multiplier
UNTRIED = "the point lies on too many kinks to try the other side of each"

Choice = TypeVar("Choice")
Solve = Callable[[Problem, Context], Plan[Answer]]  # the plan for one piece


class Round(NamedTuple, Generic[Choice]):
    choice: Choice  # of the piece
    answer: Answer
    point: KktPoint  # in the problem that has the borders as constraints


class Crossing(ABC, Generic[Choice]):
    @abstractmethod
    def blocked(self, at: Round[Choice]) -> Indices:
        """Returns the borders that block this solution, the most promising one first."""

    @abstractmethod
    def across(self, at: Round[Choice], borders: Indices) -> Plan[Round[Choice] | None]:
        """Solves the piece beyond these borders. It returns None unless that has a solution or is unbounded."""

    def descend(self, best: Round[Choice]) -> Plan[Answer]:
        """Crosses borders, all at once or else one at a time, as long as that lowers the objective."""
        while best.answer.is_solution:
            blocked = self.blocked(best)
            single = list(blocked[:, None])
            crossings = [blocked, *single] if len(blocked) > 1 else single
            for borders in crossings[:MOST_FRUITLESS]:
                found = yield from self.across(best, borders)
                if found and found.answer.beats(best.answer):
                    best = found
                    break
            else:
                is_undecided = len(crossings) > MOST_FRUITLESS
                return best.answer._replace(evidence=Stall(UNTRIED)) if is_undecided else best.answer
        return best.answer
