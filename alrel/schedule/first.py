"""Which attempts a solve makes: a warm one, a cold one, and after a failure those of Recovery."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from alrel.findings.diagnosis import describe_undefined
from alrel.inner.solver import InnerSolver
from alrel.iteration import Phase, Start
from alrel.judgement.goals import Optimum, PaperOptimum
from alrel.multipliers.penalty import PenaltySettings, first_penalty
from alrel.result import SOLVED, Status
from alrel.run.loop import Attempt, Outcome, run_attempt
from alrel.run.monitor import Monitor, PaperMonitor
from alrel.run.parts import inner_solver, solver_at
from alrel.run.progress import Progress
from alrel.runtime.arrays import Vector
from alrel.scaling.scaled import Point, ScaledProblem
from alrel.scaling.scales import with_function_scales, with_scales_for
from alrel.schedule.starts import repair_start

if TYPE_CHECKING:
    from alrel.schedule.recovery import Recovery

PRESETS = {"default": (Optimum, Monitor), "paper": (PaperOptimum, PaperMonitor)}  # besides the options' values
MOST_WARM_ITERATIONS = 300
LEAST_FIRST_ITERATIONS = 3000  # the first attempt gets this many, or a third of max_iter
GivesUp = Callable[[Outcome], bool] | None  # is asked whether a failed first attempt should be the last


class Strategy:
    def __init__(self, unscaled: ScaledProblem, progress: Progress, last_penalty: float | None) -> None:
        self.progress, self.options, self.original = progress, progress.options, unscaled.original
        self.warm_penalty = max(PenaltySettings.of(self.options).warm, last_penalty or 0.0)
        self.unscaled = unscaled
        self.base = with_scales_for(unscaled, self.original.start, self.options)  # only its variables are scaled
        self.inner = inner_solver(self.options.inner)
        self.recovery: Recovery | None = None

    def run(self, gives_up: GivesUp = None) -> Outcome:
        base, options, progress = self.base, self.options, self.progress
        duals, x = self._start_duals(), base.scaled_x(self.original.start)
        is_plain = options.method == "multipliers" and options.preset == "default"
        if base.is_decided_by_constraints and is_plain and (solver := self.inner.equation_solver):
            if outcome := self._briefly(solver, x, None):
                return outcome
            progress.note("Newton's method on the constraints did not converge. Going on from inside the bounds.")
        elif duals is not None and options.method == "multipliers" and self.inner.warm_solvers:
            for place in self.inner.warm_solvers:
                outcome, is_last = self._briefly(solver_at(place), x, duals), place == self.inner.warm_solvers[-1]
                if outcome and (is_last or outcome.status is not Status.ACCEPTABLE):
                    return outcome
            progress.note("The warm start did not converge. Going on from inside the bounds.")

        if (start := base.differentiated(x := self.inner.placed(base, x, options))) is None:
            cause = f"At the start, {describe_undefined(self.original, base.original_x(x))}."
            progress.note(f"{cause} Looking for another start.")
            if (start := repair_start(base, x, options)) is None:
                return Outcome(Status.EVALUATION_ERROR, None, f"{cause} Give a start, or bounds, within its domain.")
        first, before = self._cold_attempt(start, duals), progress.counts.iterations
        is_paper = options.preset == "paper" and not options.retry  # then the run is all that the paper does
        diagnose = None if is_paper else lambda at: self._recover(first, start).certificates.diagnose(at)
        outcome = run_attempt(first._replace(diagnose=diagnose), progress, Start(first.problem.convert(start, base)))
        if outcome.status in SOLVED or progress.is_over or is_paper or (gives_up and gives_up(outcome)):
            return outcome
        return self._recover(first, start).run(outcome, progress.counts.iterations - before)

    def _recover(self, first: Attempt, start: Point) -> "Recovery":
        from alrel.schedule.recovery import Recovery  # start-up time

        self.recovery = self.recovery or Recovery(self.base, self.progress, first, start)
        return self.recovery

    def _start_duals(self) -> Vector | None:
        original, wanted = self.original, self.options.warm_start_init_point
        if wanted == "no":
            return None
        if original.start_duals is None and (wanted == "yes" or original.start_bound_duals is not None):
            return np.zeros(len(original.constraint_lower))
        return original.start_duals

    def _briefly(self, solver: type[InnerSolver], x: Vector, duals: Vector | None) -> Outcome | None:
        """An attempt with a solver that is quick from a good start, and gives up soon from any other."""
        base, options, phase = self.base, self.options, Phase.REGULAR if duals is None else Phase.WARM
        if (start := base.differentiated(solver.placed(base, x, options))) is None:
            return None
        problem = with_function_scales(base, start, options)
        if solver.needs_hard_penalty and "penalty_init" not in options.given:
            cold = first_penalty(problem, start, solver.traits, options)
            options = options.but(penalty_init=max(self.warm_penalty, cold))
        attempt = Attempt(problem, options, base.original_x(start.x), duals=duals, solver=solver, phase=phase)
        if phase is Phase.WARM:  # a sign of infeasibility ends it, and the cold attempt looks into that
            attempt = attempt._replace(diagnose=lambda _: True, most_iterations=MOST_WARM_ITERATIONS)
        outcome = run_attempt(attempt, self.progress, Start(problem.convert(start, base)))
        return outcome if outcome.status in SOLVED or self.progress.is_over else None

    def _cold_attempt(self, start: Point, duals: Vector | None) -> Attempt:
        options, x = self.options, self.base.original_x(start.x)
        is_limited = options.retry and self.inner.traits.is_second_order
        most = max(LEAST_FIRST_ITERATIONS, options.max_iter / 3) if is_limited else np.inf
        problem = with_function_scales(self.base, start, options)
        if problem.secants and (nearby := self.unscaled.nearby):  # so the first step already knows some curvature
            problem.secants.learn(problem.convert(start, self.base), problem.convert(nearby, self.unscaled))
        return Attempt(problem, options, x, *PRESETS[options.preset], duals, most_iterations=most)
