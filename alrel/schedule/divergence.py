"""Whether the attempts that have diverged show the model to be unbounded."""

import numpy as np

from alrel.iteration import Candidate
from alrel.judgement.curve import far_point_on_curve, shows_unboundedness
from alrel.result import Status
from alrel.run.loop import Outcome
from alrel.runtime.arrays import Vector
from alrel.scaling.scaled import Point, ScaledProblem
from alrel.schedule.conflict.certificates import Certificates


class Divergence:
    def __init__(self, base: ScaledProblem, start: Point, certificates: Certificates) -> None:
        """`start` is the first attempt's, in `base`."""
        self.base, self.start, self.certificates, self.progress = base, start, certificates, certificates.progress
        self.ends: list[Candidate] = []  # of those attempts
        self.direction: Vector | None = None  # a ray that one has diverged along
        self.is_new = False  # no curve has been tried since the last of them

    def add(self, outcome: Outcome) -> None:
        if outcome.direction is not None:
            self.direction = outcome.direction
        if outcome.candidate and outcome.has_diverged:
            self.ends.append(outcome.candidate)
            self.is_new = True

    def verdict(self) -> Outcome | None:
        """Far out, rounding alone violates the constraints, so the best feasible point may lag behind the last."""
        progress = self.progress
        if self.direction is not None and progress.best_feasible:
            return Outcome(Status.UNBOUNDED, progress.best_feasible, direction=self.direction)
        for far in [progress.best, *self.ends] if progress.has_feasible_point else []:
            if far and shows_unboundedness(far.problem, far.problem.convert(self.start, self.base), far.point):
                return Outcome(Status.UNBOUNDED, far)
        return self._along_curve() if self.is_new else None

    def _along_curve(self) -> Outcome | None:
        """The steps of a run cut across a curve, so that no iterate far out on it is feasible."""
        self.is_new, first, progress = False, self.certificates.first, self.progress
        if not progress.best_feasible:
            progress.note("The iterates diverge. Checking whether the constraints can be met.")
            self.certificates.seek_feasibility(first.x)
        if not progress.best_feasible or progress.is_over:
            return None
        problem, start = first.problem, first.problem.convert(self.start, self.base)
        for origin in (progress.best_feasible, self.ends[-1]):
            if far := far_point_on_curve(problem, start, problem.scaled_x(origin.x)):
                return Outcome(Status.UNBOUNDED, Candidate(problem, far, np.zeros(problem.m)))
        return None
