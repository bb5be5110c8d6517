"""Solves variants of an infeasible model, in the user's log and counts but apart from the best point seen."""

from typing import Any

import numpy as np

from alrel._types import Vector
from alrel.attempts.attempt import Attempt, Outcome, placed, run_attempt
from alrel.attempts.conflict.search import MOST_ITERATIONS, search, without_objective
from alrel.attempts.parts import completed
from alrel.attempts.progress import Candidate, Progress
from alrel.options.declared import Options
from alrel.problem.base import Problem
from alrel.problem.elastic import Elastic
from alrel.problem.layout import Layout
from alrel.problem.limits import OUTWARD, limits_of, moved_limits, with_limits
from alrel.problem.scaled import Meter, ScaledProblem
from alrel.problem.scaling import with_function_scales, with_variable_scales
from alrel.result import SOLVED, Status
from alrel.verdicts.goals import Conflict

DAMPING, CAUTIOUS_DAMPING = 0.1, 10.0  # an elastic problem's objective is indifferent to most of x
NEAR = {"mu_init": 1e-2, "bound_push": 1e-6}


class Variants:
    def __init__(self, sized: ScaledProblem, start: Vector, progress: Progress) -> None:
        self.model, self.start, self.progress = sized.original, start, progress
        self.meter = Meter(progress.counts, progress.times, allows_hessian=sized.meter.allows_hessian)
        self.m = m = len(self.model.row_lower)
        self.units = np.ones(len(start))  # in which the variables are solved for
        self.units[sized.layout.variables] = 1 / sized.columns
        point = sized.probe(sized.scaled_x(start))
        moves = np.maximum(abs(point.x), 1.0)
        terms = np.maximum(abs(point.rows), sized.jacobian.weighted_row_maxima(point.jacobian, moves))
        self.sizes = np.r_[np.ones(m), np.maximum(abs(start), self.units)]  # of the rows and then the variables
        self.sizes[sized.layout.rows] = np.where(terms > 0, terms, np.inf)

    def elastic(self, problem: Elastic, is_cautious: bool = False) -> Outcome:
        """If that fails, the candidate is the best feasible point seen, if any."""
        sizes = np.r_[self.units, np.ones(len(problem.moves))]
        options, progress = self._options(), self._apart(problem)
        damping = CAUTIOUS_DAMPING if is_cautious else DAMPING
        outcome = _run(self._scaled(problem, sizes, problem.start, options), progress, damping)
        return outcome if outcome.status in SOLVED else outcome._replace(candidate=progress.best_feasible)

    def relaxed(self, moves: Vector, x: Vector) -> Outcome:
        """The model with its limits moved outward, which x then meets. If that fails, x is the candidate."""
        problem = with_limits(self.model, moved_limits(self.model, moves))
        progress = self._apart(problem)
        for start, changes in ((x, NEAR), (self.start, {})):
            options = self._options(obj_scaling_factor=self.progress.options.obj_scaling_factor, **changes)
            outcome = _run(self._scaled(problem, self.units, start, options), progress)
            if outcome.status in SOLVED:
                return outcome
        unscaled = ScaledProblem(Layout(problem), self.meter)
        candidate = Candidate(unscaled, unscaled.probe(unscaled.scaled_x(x)), np.zeros(unscaled.m))
        return Outcome(Status.STALLED, candidate)

    def conflict_among(self, is_kept: Vector, x: Vector) -> Candidate | None:
        """A certificate for the model without its other limits."""
        problem = with_limits(self.model, np.where(is_kept, limits_of(self.model), OUTWARD * np.inf))
        if attempt := self._scaled(problem, self.units, x, self._options()):
            outcome = search(Conflict, without_objective(attempt.problem), x, self._apart(problem))
            return outcome.candidate if outcome.status is Status.INFEASIBLE else None
        return None

    def _apart(self, problem: Problem) -> Progress:
        return self.progress.apart(problem, len(self.start))

    def _options(self, **changes: Any) -> Options:
        """The user's choice of algorithm was made for the model itself."""
        given = self.progress.options
        return completed(Options({"hessian_approximation": given.hessian_approximation, **changes}))

    def _scaled(self, problem: Problem, sizes: Vector, x: Vector, options: Options) -> Attempt | None:
        """None if the problem is undefined at x."""
        layout = Layout(problem)
        sized = with_variable_scales(ScaledProblem(layout, self.meter), sizes[layout.variables], options)
        start = sized.differentiated(placed(sized, sized.scaled_x(x), options)) if layout.n else None
        return Attempt(with_function_scales(sized, start, options), options, x) if start else None


def _run(attempt: Attempt | None, progress: Progress, damping: float = 0.0) -> Outcome:
    """It is given up at the first sign of a conflict."""
    if attempt is None:
        return Outcome(Status.STALLED, None)
    attempt = attempt._replace(damping=damping, most_iterations=MOST_ITERATIONS)
    return run_attempt(attempt._replace(inquiry=lambda *_: True), progress)
