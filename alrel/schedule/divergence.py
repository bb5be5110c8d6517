"""Decides whether the attempts that have diverged show the model to be unbounded."""

import numpy as np

from alrel.iteration import Candidate
from alrel.judgement.curve import far_point_on_curve, shows_unboundedness
from alrel.judgement.unbounded import RecessionProgram, ray_along
from alrel.options import Options
from alrel.reformulation.layout import Layout
from alrel.result import Counts, Status, Times
from alrel.run.attempt import Attempt, Outcome, Subject
from alrel.run.best import BestPoints
from alrel.run.parts import completed
from alrel.runtime.arrays import Vector
from alrel.scaling.meter import Meter
from alrel.scaling.scaled import Point, ScaledProblem
from alrel.schedule.context import Plan
from alrel.schedule.formulation import Formulation

MOST_RECESSION_ITERATIONS = 200
RECESSION_TOL = 1e-10


class Divergence:
    def __init__(self, formulation: Formulation) -> None:
        self.formulation = formulation
        self.best = formulation.best
        self.ends: list[Candidate] = []  # of those attempts
        self.direction: Vector | None = None  # a ray that one has diverged along
        self.is_new = False  # no curve has been tried since the last of them

    def add(self, outcome: Outcome) -> None:
        if outcome.direction is not None:
            self.direction = outcome.direction
        if outcome.candidate and outcome.has_diverged:
            self.ends.append(outcome.candidate)
            self.is_new = True

    def verdict(self) -> Plan[Outcome | None]:
        best = self.best
        if self.direction is not None and best.strictly_feasible:
            return Outcome(Status.UNBOUNDED, best.strictly_feasible, direction=self.direction)
        if best.has_feasible_point:
            # Far out, rounding alone violates the constraints, so the best feasible point may lag behind the last.
            for far in [best.overall, *self.ends]:
                if far and shows_unboundedness(far.problem, self._start_in(far.problem), far.point):
                    return Outcome(Status.UNBOUNDED, far)
        if not self.is_new:
            return None
        self.is_new = False
        return (yield from self._along_curve())

    def ray_of_quadratic_program(self) -> Plan[Vector | None]:
        """Returns a direction that satisfies Chiche and Gilbert's (1.16), whether or not there is a feasible point."""
        if self.direction is not None:
            return self.direction
        problem = self.formulation.first.problem
        start = self._start_in(problem)
        direction = yield from _steepest_recession(problem, start)
        ray = None if direction is None else ray_along(problem, start, direction)
        if ray is None and self.ends:
            return ray_along(problem, start, problem.scaled_x(self.ends[-1].x) - start.x)
        return ray

    def _along_curve(self) -> Plan[Outcome | None]:
        """Seeks a curve of feasible points along which the objective falls without end.

        The steps of a run cut across a curve, so that no iterate far out on it is feasible.
        """
        formulation = self.formulation
        first = formulation.first
        if not self.best.strictly_feasible:
            formulation.journal.note("The iterates diverge. Checking whether the constraints can be met.")
            yield from formulation.certificates.seek_feasibility(first.x)
        feasible = self.best.strictly_feasible
        if feasible is None:
            return None
        problem = first.problem
        start = self._start_in(problem)
        for origin in (feasible, self.ends[-1]):
            if far := far_point_on_curve(problem, start, problem.scaled_x(origin.x)):
                return Outcome(Status.UNBOUNDED, Candidate(problem, far, np.zeros(problem.m)))
        return None

    def _start_in(self, problem: ScaledProblem) -> Point:
        return problem.convert(self.formulation.start, self.formulation.base)


def _steepest_recession(problem: ScaledProblem, point: Point) -> Plan[Vector | None]:
    """Returns the direction of recession that descends most steeply, or None if none is found.

    The linear program is well scaled, so it gets one plain attempt.
    """
    if not point.gradient.any():
        return None
    program = RecessionProgram(problem, point)
    unscaled = ScaledProblem(Layout(program), Meter(Counts(), Times()))
    if not unscaled.n:
        return None
    options = completed(Options({"tol": RECESSION_TOL, "retry": False}))
    outcome = yield Attempt(
        unscaled,
        options,
        program.start,
        BestPoints(1.0, options),
        most_iterations=MOST_RECESSION_ITERATIONS,
        subject=Subject.AUXILIARY,
    )
    return outcome.solution.x if outcome.solution else None
