"""Which attempts a solve makes: a warm one, a cold one, and after a failure those of Recovery."""

import numpy as np

from alrel._types import Vector
from alrel.attempts.attempt import Attempt, Outcome, placed, run_attempt
from alrel.attempts.parts import PRESETS, inner_solver
from alrel.attempts.progress import Progress
from alrel.attempts.starts import repair_start
from alrel.options.declared import Options
from alrel.problem.bounds import push_inside
from alrel.problem.scaled import Point, ScaledProblem
from alrel.problem.scaling import sized_at, with_function_scales
from alrel.result import SOLVED, Status
from alrel.verdicts.diagnosis import describe_undefined

WARM_PENALTY = 1e12  # so large that a warm start seldom needs a multiplier update
OFF_BOUND = 1e-4  # a start on a bound has less claim to be kept than one near it
LEAST_FIRST_ITERATIONS = 3000  # the first attempt gets this many, or a third of max_iter


class Strategy:
    def __init__(self, unscaled: ScaledProblem, progress: Progress, last_penalty: float | None) -> None:
        self.warm_penalty = max(WARM_PENALTY, last_penalty or 0.0)
        self.progress, self.options, self.original = progress, progress.options, unscaled.original
        self.sized = sized_at(unscaled, self.original.start, self.options)
        self.inner = inner_solver(self.options.inner)

    def run(self) -> Outcome:
        sized, options = self.sized, self.options
        duals, x = self._start_duals(), sized.scaled_x(self.original.start)
        if duals is not None and self.inner.warm_solver and options.method == "multipliers":
            start = sized.differentiated(sized.clip(x))
            if start and (outcome := self._warm(start, duals)).status in SOLVED:
                return outcome
            self.progress.log.note("The warm start did not converge. Going on from inside the bounds.")

        if sized.is_decided_by_rows and self.inner.square_options:
            options = options.but(**{k: v for k, v in self.inner.square_options.items() if k not in options.given})
            x = np.where(
                (x <= sized.lower) | (x >= sized.upper), push_inside(x, sized.lower, sized.upper, OFF_BOUND), x
            )
        x = placed(sized, x, options)
        start = sized.differentiated(x)
        if start is None:
            cause = f"At the start, {describe_undefined(self.original, sized.original_x(x))}."
            self.progress.log.note(f"{cause} Looking for another start.")
            if (start := repair_start(sized, x, options)) is None:
                return Outcome(Status.EVALUATION_ERROR, None, f"{cause} Give a start, or bounds, within its domain.")
        first = self._cold_attempt(start, duals, options)
        outcome = run_attempt(first, self.progress, first.problem.convert(start, sized))
        if outcome.status in SOLVED or not options.retry:
            return outcome
        from alrel.attempts.recovery import Recovery  # start-up time

        return Recovery(sized, self.progress, first, start).run(outcome)

    def _start_duals(self) -> Vector | None:
        original, wanted = self.original, self.options.warm_start_init_point
        if wanted == "no":
            return None
        if original.start_duals is None and (wanted == "yes" or original.start_bound_duals is not None):
            return np.zeros(len(original.row_lower))
        return original.start_duals

    def _warm(self, start: Point, duals: Vector) -> Outcome:
        problem = with_function_scales(self.sized, start, self.options)
        options = self.options.but(penalty_init=self.options.penalty_init or self.warm_penalty)
        attempt = Attempt(problem, options, self.sized.original_x(start.x), duals=duals, is_warm=True)
        return run_attempt(attempt, self.progress, problem.convert(start, self.sized))

    def _cold_attempt(self, start: Point, duals: Vector | None, options: Options) -> Attempt:
        traits = self.inner.traits
        problem, x = with_function_scales(self.sized, start, options), self.sized.original_x(start.x)
        attempt = Attempt(problem, options, x, *PRESETS[options.preset], duals, patience=np.inf)
        if options.retry and traits.first_patience < np.inf:
            most_iterations = max(LEAST_FIRST_ITERATIONS, options.max_iter / 3)
            return attempt._replace(patience=traits.first_patience, most_iterations=most_iterations)
        return attempt
