"""Which attempts a solve makes: a warm one, a cold one, and after a failure those of Recovery."""

import numpy as np

from alrel._types import Vector
from alrel.attempts.attempt import Attempt, Outcome, placed, run_attempt
from alrel.attempts.parts import PRESETS, inner_solver
from alrel.attempts.progress import Progress
from alrel.attempts.starts import repair_start
from alrel.problem.scaled import Point, ScaledProblem
from alrel.problem.scaling import scaled_at
from alrel.result import SOLVED, Status
from alrel.verdicts.diagnosis import describe_undefined

WARM_PENALTY = 1e12  # so large that a warm start seldom needs a multiplier update
LEAST_FIRST_ITERATIONS = 3000  # the first attempt gets this many, or a third of max_iter


class Strategy:
    def __init__(self, unscaled: ScaledProblem, progress: Progress, last_penalty: float | None) -> None:
        self.warm_penalty = max(WARM_PENALTY, last_penalty or 0.0)
        self.unscaled, self.progress, self.options = unscaled, progress, progress.options
        self.inner = inner_solver(self.options.inner)

    def run(self) -> Outcome:
        original, options, unscaled = self.unscaled.original, self.options, self.unscaled
        duals, x = self._start_duals(), unscaled.scaled_x(original.start)
        if duals is not None and self.inner.warm_solver and options.method == "multipliers":
            start = unscaled.differentiated(unscaled.clip(x))
            if start and (outcome := self._warm(start, duals)).status in SOLVED:
                return outcome
            self.progress.log.note("The warm start did not converge. Going on from inside the bounds.")

        x = placed(unscaled, x, options)
        start = unscaled.differentiated(x)
        if start is None:
            cause = f"At the start, {describe_undefined(original, unscaled.original_x(x))}."
            self.progress.log.note(f"{cause} Looking for another start.")
            if (start := repair_start(unscaled, x, options)) is None:
                return Outcome(Status.EVALUATION_ERROR, None, f"{cause} Give a start, or bounds, within its domain.")
        first = self._cold_attempt(start, duals)
        outcome = run_attempt(first, self.progress, first.problem.convert(start, unscaled))
        if outcome.status in SOLVED or not options.retry:
            return outcome
        from alrel.attempts.recovery import Recovery  # start-up time

        return Recovery(unscaled, self.progress, first, start).run(outcome)

    def _start_duals(self) -> Vector | None:
        original, wanted = self.unscaled.original, self.options.warm_start_init_point
        if wanted == "no":
            return None
        if original.start_duals is None and (wanted == "yes" or original.start_bound_duals is not None):
            return np.zeros(len(original.row_lower))
        return original.start_duals

    def _warm(self, start: Point, duals: Vector) -> Outcome:
        problem = scaled_at(self.unscaled, start, self.options)
        options = self.options.but(penalty_init=self.options.penalty_init or self.warm_penalty)
        attempt = Attempt(problem, options, self.unscaled.original_x(start.x), duals=duals, is_warm=True)
        return run_attempt(attempt, self.progress, problem.convert(start, self.unscaled))

    def _cold_attempt(self, start: Point, duals: Vector | None) -> Attempt:
        options, traits = self.options, self.inner.traits
        problem, x = scaled_at(self.unscaled, start, options), self.unscaled.original_x(start.x)
        attempt = Attempt(problem, options, x, *PRESETS[options.preset], duals, patience=np.inf)
        if options.retry and traits.first_patience < np.inf:
            most_iterations = max(LEAST_FIRST_ITERATIONS, options.max_iter / 3)
            return attempt._replace(patience=traits.first_patience, most_iterations=most_iterations)
        return attempt
