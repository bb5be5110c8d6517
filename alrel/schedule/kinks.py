"""Which smooth problems stand in for a model with nonsmooth terms, and in which order."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from alrel._native import shifts
from alrel.inner.newton.barrier import BarrierSettings
from alrel.inner.newton.interior import InteriorSettings
from alrel.model.nl.problem import NlProblem
from alrel.model.problem import Problem
from alrel.options import Settings
from alrel.reformulation.epigraphs import WithEpigraphs, with_epigraphs
from alrel.result import Iteration, Result, Status
from alrel.run.loop import Outcome
from alrel.run.progress import Progress, Stop
from alrel.runtime.arrays import ROUNDING, Vector, largest
from alrel.runtime.lazy import cached
from alrel.schedule.first import GivesUp
from alrel.schedule.sides import Sides

NOT_HELD = "The last attempt stopped because the model's own functions differ from their smooth reformulation there."


class NonsmoothSettings(Settings):
    halvings: int = 3  # so many show a step that the line search has cut short
    bend: float = 0.1  # of a term's change along such a step: a larger second difference shows a kink
    cuts: int = 3  # so many steps that end at a kink are a stall
    # A cone's boundary bends away from the steps, unseen by the predictor. So mu falls evenly, and later.
    cone_decrease: float = 10
    cone_tolerance: float = 3


class Nonsmooth:
    def __init__(self, model: NlProblem, solve: Callable[[Problem, GivesUp], Result], progress: Progress) -> None:
        progress.begin(model)
        self.model, self.solve, self.progress, self.options = model, solve, progress, progress.options
        self.settings = NonsmoothSettings.of(self.options)
        self.exact = with_epigraphs(model, progress.sense < 0, takes_all=False)
        self.has_stalled, self.cuts, self.last_x = False, 0, model.start

    @cached
    def every(self) -> WithEpigraphs | None:
        """With a hidden variable for all terms, if that is more than `exact` has."""
        return with_epigraphs(self.model, self.progress.sense < 0, takes_all=True)

    @property
    def _has_choice(self) -> bool:
        model = self.model
        equations = np.count_nonzero(model.constraint_lower == model.constraint_upper)
        return bool(np.count_nonzero(model.lower < model.upper) > equations) and model.degrees()[0] > 0

    def run(self) -> Result:
        progress = self.progress
        if exact := self.exact:
            progress.note(f"Reformulated exactly, with a hidden variable for each: {exact.describe(exact.is_exact)}.")
        progress.watch = self._watch
        result = self._restored(exact, self._solve(exact or self.model, self._gives_up))
        progress.watch = None
        may_improve = result.status is Status.OPTIMAL and self._has_choice
        if not (self.has_stalled or may_improve) or not (every := self.every):
            return result
        sides = Sides(every, lambda each: self._solve(each, lambda _: True), progress.sense, self.options)
        if not self.has_stalled:
            found = sides.from_solution(result)
            return self._restored(every, found) if found else result
        progress.note(f"No further progress. Choosing a side for each other term: {every.describe(~every.is_exact)}.")
        if found := sides.from_stall(result):
            return self._restored(every, found)
        if stop := progress.limits.reached:
            return replace(result, status=stop.status, message=stop.reason)
        progress.note("That has led to no solution. Starting anew.")
        return self._restored(exact, self._solve(exact or self.model, None))

    def _solve(self, problem: Problem, gives_up: GivesUp) -> Result:
        progress, options, settings = self.progress, self.options, self.settings
        if isinstance(problem, WithEpigraphs):
            if not progress.shown:
                progress.show_only(self.model)
            if problem.is_norm.any():
                barrier = {"power": 1.0, "decrease": settings.cone_decrease, "tolerance": settings.cone_tolerance}
                options = InteriorSettings.replaced(BarrierSettings.replaced(options, **barrier), has_predictor=False)
        progress.options = options
        return self.solve(problem, gives_up)

    def _gives_up(self, failed: Outcome) -> bool:
        """No retry gets past a kink."""
        self.has_stalled = failed.status is Status.STALLED and not failed.has_diverged and self.every is not None
        if not self.has_stalled:
            self.progress.watch = None
        return self.has_stalled

    def _watch(self, x: Vector, line: Iteration) -> Stop | None:
        """Steps that keep ending at a kink would go on for hundreds of iterations."""
        last, x = self.last_x, x[: len(self.last_x)]
        self.last_x = x
        if line.trials <= self.settings.halvings or line.step_length == 1 or not (every := self.every):
            return None
        before, now, beyond = (every.on_graphs(each)[every.n :] for each in (last, x, 2 * x - last))
        change = abs(now - before) + abs(beyond - now)
        is_bent = abs(before - 2 * now + beyond) > self.settings.bend * change + ROUNDING * abs(now)
        is_far_from_apex = every.is_norm & (now > change)
        self.cuts += bool((is_bent & ~every.is_exact & ~is_far_from_apex).any())
        return Stop(Status.STALLED, "the steps end at kinks") if self.cuts >= self.settings.cuts else None

    def _restored(self, problem: WithEpigraphs | None, smooth: Result) -> Result:
        """A steep function of a term can magnify what its hidden constraints are violated by."""
        if problem is None:
            return smooth
        result, model, options = problem.restore(smooth), self.model, self.options
        violations = abs(shifts(result.constraints, model.constraint_lower, model.constraint_upper))
        violations[model.complementary_constraints] = 0.0
        result = replace(result, residuals=result.residuals._replace(primal=largest(violations)))
        loss = self.progress.sense * (result.objective - smooth.objective)
        is_met = largest(violations) <= max(options.constr_viol_tol, 2 * smooth.residuals.primal)
        if result.success and not (is_met and loss <= options.loosest_tol * max(1.0, abs(smooth.objective))):
            return replace(result, status=Status.STALLED, message=NOT_HELD, feasible=bool(is_met and np.isfinite(loss)))
        return result
