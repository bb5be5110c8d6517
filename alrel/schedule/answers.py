"""The answers of a solve. Each is a point of the user's own model, with the evidence for what that point is."""

from collections.abc import Callable
from typing import NamedTuple

from alrel.iteration import Candidate
from alrel.judgement.optimality import Optimality
from alrel.model.point import KktPoint
from alrel.model.problem import Problem
from alrel.reformulation.chain import Chain
from alrel.run.best import BestPoints
from alrel.run.limits import Limit
from alrel.runtime.arrays import ROUNDING, Mask, Vector
from alrel.scaling.domain import DomainWatch, Undefined
from alrel.schedule.evidence import Evidence, Solution, Unbounded


class Answer(NamedTuple):
    evidence: Evidence
    point: KktPoint  # in the user's model
    is_feasible: bool  # there too
    chain: Chain  # from the problem that was solved
    solved_point: KktPoint  # in that problem
    candidate: Candidate | None  # the same point in its scales, unless no run has begun
    domain: DomainWatch
    seen: BestPoints  # on the way there
    ergodic_x: Vector | None = None
    at_kinks: Mask | None = None  # the user's variables that feed the jumps and nonconvex kinks that it lies on

    @property
    def sense(self) -> float:
        """The factor that makes the objective one to minimize."""
        return self.seen.sense

    @property
    def minimized(self) -> float:
        return self.sense * self.point.objective

    @property
    def is_solution(self) -> bool:
        return isinstance(self.evidence, Solution)

    @property
    def is_settled(self) -> bool:
        """Tells whether the point is a solution, or shows that the objective is unbounded."""
        return self.is_solution or (isinstance(self.evidence, Unbounded) and self.is_feasible)

    @property
    def test(self) -> Optimality | None:
        """The test of optimality that the point has passed."""
        return self.evidence.test if isinstance(self.evidence, Solution) else None

    @property
    def resolution(self) -> float:
        """The least difference from this objective that the tolerance does not explain."""
        if self.test and self.test.problem.objective_weight:
            return self.test.resolution / abs(self.test.problem.objective_weight)
        return ROUNDING * abs(self.point.objective)

    def beats(self, other: "Answer") -> bool:
        """Tells whether this answer is clearly better than another, which is a solution."""
        if not self.is_solution:
            return self.is_settled
        return self.is_feasible and other.minimized - self.minimized > self.resolution + other.resolution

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
        is_outdone = known and known.minimized < answer.minimized
        if answer.is_feasible and not is_outdone:
            self.best_feasible = answer

    def cut_short(self, cause: Limit | Undefined) -> Answer:
        """Returns the best point seen. Even if that has passed a test, the plans were not done with it."""
        assert self.unfinished
        last = self.unfinished(cause)
        return self.best_feasible._replace(evidence=cause) if self.best_feasible else last
