"""Solves variants of an infeasible model, in the user's log and counts but apart from the best point seen."""

from dataclasses import replace
from typing import Any

import numpy as np

from alrel.inner.newton.interior import InteriorSettings
from alrel.iteration import Candidate
from alrel.judgement.goals import Certificate
from alrel.model.bounds import OUTWARD, bounds_of, moved_bounds, with_bounds
from alrel.model.problem import Problem
from alrel.options import Options, Settings
from alrel.output.log import Log
from alrel.reformulation.elastic import Elastic
from alrel.reformulation.layout import Layout
from alrel.result import SOLVED, Status
from alrel.run.loop import Attempt, Outcome, run_attempt
from alrel.run.parts import completed, placed
from alrel.run.progress import Progress
from alrel.runtime.arrays import Vector
from alrel.scaling.scaled import Meter, ScaledProblem
from alrel.scaling.scales import with_function_scales, with_variable_scales
from alrel.schedule.conflict.search import SearchSettings, search, without_objective


class VariantSettings(Settings):
    damping: float = 0.1  # an elastic problem's objective is indifferent to most of x
    cautious_damping: float = 10.0  # after a failure with that
    near_mu: float = 0.1  # mu_init, from a start that is all but a solution
    near_push: float = 1e-6  # and bound_push


class Variants:
    def __init__(self, base: ScaledProblem, start: Vector, progress: Progress) -> None:
        self.model, self.start, self.progress = base.original, start, progress
        self.meter = replace(base.meter, on_undefined=lambda x: None, on_undefined_derivative=lambda *_: None)
        self.settings = VariantSettings.of(progress.options)
        self.m = m = len(self.model.constraint_lower)
        self.units = np.ones(len(start))  # in which the variables are solved for
        self.units[base.layout.variables] = 1 / base.variable_scales
        point = base.probe(base.scaled_x(start))
        moves = np.maximum(abs(point.x), 1.0)
        terms = np.maximum(abs(point.constraints), base.jacobian.weighted_row_maxima(point.jacobian, moves))
        self.scales = np.r_[np.ones(m), np.maximum(abs(start), self.units)]  # of the constraints and then the variables
        self.scales[base.layout.constraints] = np.where(terms > 0, terms, np.inf)

    def elastic(self, problem: Elastic, is_cautious: bool = False) -> Outcome:
        """If that fails, the candidate is the best feasible point seen, if any."""
        typical = np.r_[self.units, np.ones(len(problem.moves))]
        damping = self.settings.cautious_damping if is_cautious else self.settings.damping
        options, progress = InteriorSettings.replaced(self._options(), damping=damping), self._apart(problem)
        outcome = _run(self._scaled(problem, typical, problem.start, options), progress)
        return outcome if outcome.status in SOLVED else outcome._replace(candidate=progress.best_feasible)

    def relaxed(self, moves: Vector, x: Vector) -> Outcome:
        """The model with its bounds moved outward, which x then meets. If that fails, x is the candidate."""
        problem = with_bounds(self.model, moved_bounds(self.model, moves))
        progress, near = self._apart(problem), {"mu_init": self.settings.near_mu, "bound_push": self.settings.near_push}
        for start, changes in ((x, near), (self.start, {})):
            options = self._options(obj_scaling_factor=self.progress.options.obj_scaling_factor, **changes)
            outcome = _run(self._scaled(problem, self.units, start, options), progress)
            if outcome.status in SOLVED:
                return outcome
        unscaled = ScaledProblem(Layout(problem), self.meter)
        candidate = Candidate(unscaled, unscaled.probe(unscaled.scaled_x(x)), np.zeros(unscaled.m))
        return Outcome(Status.STALLED, candidate)

    def conflict_among(self, is_kept: Vector, x: Vector) -> Candidate | None:
        """A certificate for the model without its other bounds."""
        return self.judge(is_kept, x)[1]

    def judge(self, is_kept: Vector, x: Vector) -> tuple[bool, Candidate | None]:
        """Whether these bounds were met together, and else a certificate that they cannot be, if one was found."""
        problem = with_bounds(self.model, np.where(is_kept, bounds_of(self.model), OUTWARD * np.inf))
        if (attempt := self._scaled(problem, self.units, x, self._options())) is None:
            return False, None
        outcome = search(Certificate, without_objective(attempt.problem), x, self._apart(problem))
        return outcome.status is Status.OPTIMAL, outcome.candidate if outcome.status is Status.INFEASIBLE else None

    def _apart(self, problem: Problem) -> Progress:
        return self.progress.apart(problem, len(self.start))

    def _options(self, **changes: Any) -> Options:
        """The user's choice of algorithm was made for the model itself."""
        given = self.progress.options
        options = Options({"hessian_approximation": given.hessian_approximation, **changes})
        return completed(options.but(settings=given.settings))

    def _scaled(self, problem: Problem, typical: Vector, x: Vector, options: Options) -> Attempt | None:
        """None if the problem is undefined at x."""
        layout = Layout(problem)
        base = with_variable_scales(ScaledProblem(layout, self.meter), typical[layout.variables], options)
        is_wanted = layout.n and not self.progress.is_over
        start = base.differentiated(placed(base, base.scaled_x(x), options)) if is_wanted else None
        return Attempt(with_function_scales(base, start, options), options, x) if start else None


def _run(attempt: Attempt | None, progress: Progress) -> Outcome:
    """It is given up at the first sign of a conflict."""
    if attempt is None:
        return Outcome(Status.STALLED, None)
    most = SearchSettings.of(progress.options).most_iterations
    return run_attempt(attempt._replace(most_iterations=most, diagnose=lambda _: True), progress)


def solve_apart(program: Problem, within: Progress) -> Vector | None:
    """A well scaled program, even apart from the user's log and counts. None if one attempt does not solve it."""
    given = {"tol": 1e-10, "max_iter": 200, "retry": False, "max_wall_time": within.limits.seconds_left()}
    options = completed(Options(given))
    progress = Progress(options, Log([]), within.limits.interrupts)
    problem = ScaledProblem(Layout(program), Meter(progress.counts, progress.times))
    outcome = run_attempt(Attempt(problem, options, program.start), progress) if problem.n else None
    return outcome.candidate.x if outcome and outcome.candidate and outcome.status in SOLVED else None
