"""The answers of a solve. Each is a point of the user's own model, with the evidence for what that point is."""

from collections.abc import Callable
from typing import NamedTuple

from alrel.iteration import Candidate
from alrel.model.point import KktPoint
from alrel.model.problem import Problem
from alrel.reformulation.chain import Chain
from alrel.run.limits import Limit
from alrel.runtime.arrays import Vector
from alrel.scaling.domain import DomainWatch, Undefined
from alrel.schedule.evidence import Evidence, Solution


class Answer(NamedTuple):
    evidence: Evidence
    point: KktPoint  # in the user's model
    is_feasible: bool  # there too
    chain: Chain  # from the problem that was solved
    solved_point: KktPoint  # in that problem
    candidate: Candidate | None  # the same point in its scales, unless no run has begun
    domain: DomainWatch
    ergodic_x: Vector | None = None

    @property
    def is_solution(self) -> bool:
        return isinstance(self.evidence, Solution)

    def point_in(self, problem: Problem) -> KktPoint:
        """Returns the point in one of the chain's problems."""
        return self.chain.backward(self.solved_point, to=problem)


class Answers:
    """Holds what a solve would return if it were cut short now."""

    def __init__(self, sense: float) -> None:
        self.sense = sense
        self.best_feasible: Answer | None = None  # of the problems that are done with
        self.unfinished: Callable[[Limit | Undefined], Answer] | None = None  # asks the problem that is being solved

    def add(self, answer: Answer) -> None:
        known = self.best_feasible
        is_outdone = known and self.sense * known.point.objective < self.sense * answer.point.objective
        if answer.is_feasible and not is_outdone:
            self.best_feasible = answer

    def cut_short(self, cause: Limit | Undefined) -> Answer:
        """Returns the best point seen. Even if that has passed a test, the plans were not done with it."""
        assert self.unfinished
        last = self.unfinished(cause)
        return self.best_feasible._replace(evidence=cause) if self.best_feasible else last
