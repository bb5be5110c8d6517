"""Which attempts a solve makes: a warm one, a cold one, and after a failure those of Recovery."""

from typing import TYPE_CHECKING

import numpy as np

from alrel._types import Vector
from alrel.attempts.attempt import Attempt, Outcome, placed, run_attempt
from alrel.attempts.parts import PRESETS, inner_solver
from alrel.attempts.progress import Progress
from alrel.attempts.starts import repair_start
from alrel.options.declared import Options
from alrel.problem.scaled import Point, ScaledProblem
from alrel.problem.scaling import sized_at, with_function_scales
from alrel.result import SOLVED, Status
from alrel.subproblem import WARM_PENALTY, InnerSolver
from alrel.verdicts.diagnosis import describe_undefined

if TYPE_CHECKING:
    from alrel.attempts.recovery import Recovery

LEAST_FIRST_ITERATIONS = 3000  # the first attempt gets this many, or a third of max_iter


class Strategy:
    def __init__(self, unscaled: ScaledProblem, progress: Progress, last_penalty: float | None) -> None:
        self.warm_penalty = max(WARM_PENALTY, last_penalty or 0.0)
        self.progress, self.options, self.original = progress, progress.options, unscaled.original
        self.sized = sized_at(unscaled, self.original.start, self.options)
        self.inner = inner_solver(self.options.inner)
        self.recovery: Recovery | None = None

    def run(self) -> Outcome:
        sized, options = self.sized, self.options
        duals, x = self._start_duals(), sized.scaled_x(self.original.start)
        is_plain = options.method == "multipliers" and options.preset == "default"
        if sized.is_decided_by_rows and is_plain and (solver := self.inner.equation_solver):
            if outcome := self._briefly(solver, x, None, options):
                return outcome
            self.progress.log.note("Newton's method on the rows did not converge. Going on from inside the bounds.")
        elif duals is not None and options.method == "multipliers" and (solvers := self.inner.warm_solvers()):
            for solver in solvers:
                if outcome := self._briefly(solver, x, duals, options):
                    return outcome
            self.progress.log.note("The warm start did not converge. Going on from inside the bounds.")

        x = placed(sized, x, options)
        start = sized.differentiated(x)
        if start is None:
            cause = f"At the start, {describe_undefined(self.original, sized.original_x(x))}."
            self.progress.log.note(f"{cause} Looking for another start.")
            if (start := repair_start(sized, x, options)) is None:
                return Outcome(Status.EVALUATION_ERROR, None, f"{cause} Give a start, or bounds, within its domain.")
        first = self._cold_attempt(start, duals, options)
        inquiry = (lambda *where: self._recover(first, start).evidence.inquire(*where)) if options.retry else None
        before = self.progress.counts.iterations
        outcome = run_attempt(first._replace(inquiry=inquiry), self.progress, first.problem.convert(start, sized))
        if outcome.status in SOLVED or not options.retry:
            return outcome
        return self._recover(first, start).run(outcome, self.progress.counts.iterations - before)

    def _recover(self, first: Attempt, start: Point) -> "Recovery":
        from alrel.attempts.recovery import Recovery  # start-up time

        self.recovery = self.recovery or Recovery(self.sized, self.progress, first, start)
        return self.recovery

    def _start_duals(self) -> Vector | None:
        original, wanted = self.original, self.options.warm_start_init_point
        if wanted == "no":
            return None
        if original.start_duals is None and (wanted == "yes" or original.start_bound_duals is not None):
            return np.zeros(len(original.row_lower))
        return original.start_duals

    def _briefly(self, solver: type[InnerSolver], x: Vector, duals: Vector | None, options: Options) -> Outcome | None:
        """An attempt with a solver that is quick from a good start, and gives up soon from any other."""
        sized = self.sized
        if (start := sized.differentiated(solver.placed(sized, x, options))) is None:
            return None
        problem = with_function_scales(sized, start, options)
        if duals is not None and "penalty_init" not in options.given:
            options = options.but(penalty_init=max(self.warm_penalty, solver.first_penalty(problem, start)))
        attempt = Attempt(problem, options, sized.original_x(start.x), duals=duals, solver=solver)
        outcome = run_attempt(attempt, self.progress, problem.convert(start, sized))
        return outcome if outcome.status in SOLVED else None

    def _cold_attempt(self, start: Point, duals: Vector | None, options: Options) -> Attempt:
        problem, x = with_function_scales(self.sized, start, options), self.sized.original_x(start.x)
        is_limited = options.retry and self.inner.traits.is_second_order
        most_iterations = max(LEAST_FIRST_ITERATIONS, options.max_iter / 3) if is_limited else np.inf
        return Attempt(problem, options, x, *PRESETS[options.preset], duals, most_iterations=most_iterations)
