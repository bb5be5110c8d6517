"""Reads the iterates of a run, and says what the driver should do about each. It changes nothing of the run."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from alrel.iteration import Candidate, Iterate, Phase, State
from alrel.judgement.goals import Goal, Optimum
from alrel.judgement.unbounded import RAYS
from alrel.options import Settings
from alrel.result import Status
from alrel.run.checks import CheckSettings, InfeasibilityCheck, UnboundednessCheck
from alrel.run.progress import Progress, Stop
from alrel.run.stalls import Stalls
from alrel.runtime.arrays import largest
from alrel.scaling.feasibility import relative_violation
from alrel.scaling.scaled import ScaledProblem
from alrel.scaling.scales import ScalingSettings, rescaled


class MonitorSettings(Settings):
    polishing_period: float = 10  # of the iterates close to a solution, the second of each so many is polished
    scaling_period: float = 5  # iterations from one check of the scales to the next
    paper_failures: int = 5  # this and the next two are the limits of Eckstein and Silva's section 6
    paper_updates: int = 200
    paper_evaluations: int = 1_000_000


class Polish:
    """Try active-set steps. A barrier only approaches a bound, and slowly where that is weakly active."""


class Diagnose:
    """Search for a feasible point, or for a certificate that there is none."""


class Rescale(NamedTuple):
    problem: ScaledProblem


Action = Stop | Polish | Diagnose | Rescale


class Monitor:
    def __init__(
        self, state: State, goal: Goal, progress: Progress, most_iterations: float, may_diagnose: bool
    ) -> None:
        options, problem, start = goal.options, state.problem, state.start.point
        self.goal, self.progress, self.options, self.settings = goal, progress, options, MonitorSettings.of(options)
        self.first: Candidate | None = None
        self.stalls, self.last_iteration = Stalls(goal, state.phase), progress.counts.iterations + most_iterations
        self.may_rescale = state.phase is Phase.REGULAR and options.nlp_scaling_method != "none"
        # The multipliers of a first-order solver lag too far behind.
        may_diagnose = may_diagnose and goal.traits.is_second_order
        self.infeasibility = InfeasibilityCheck(CheckSettings.of(options)) if may_diagnose else None
        may_be_unbounded = isinstance(goal, Optimum) and problem.has_objective
        self.unboundedness = UnboundednessCheck(problem, start, CheckSettings.of(options)) if may_be_unbounded else None
        self.violation, self.most_failures = math.inf, goal.traits.most_failures
        self.since_scaling = self.failures = self.close = 0

    def check(self, iterate: Iterate, is_repeated: bool) -> Iterator[Action]:
        """What to do, in this order. A subproblem's start repeats the last point."""
        goal, progress = self.goal, self.progress
        first = self.first = self.first or iterate.candidate
        if not is_repeated:
            self.violation = relative_violation(iterate.problem, iterate.point)
        if status := goal.verdict(iterate, self.violation, is_repeated):
            yield Stop(status)
        if is_repeated:
            return
        self.close += goal.is_close
        if goal.is_close and self.close % self.settings.polishing_period == 2:
            yield Polish()
        weight = iterate.problem.objective_ratio(first.problem)
        if stop := self._check_divergence(iterate, weight * first.point.objective, weight) or self._check_limits():
            yield stop
        if self._suspects_infeasibility(iterate, ends_subproblem=False):
            yield from self._diagnosis()
        if stop := self.stalls.check(iterate, self.violation, weight):
            yield stop
        if progress.counts.iterations >= self.last_iteration:
            yield Stop(Status.STALLED, "progress is too slow")
        if problem := self._better_scales(iterate, first):
            yield Rescale(problem)

    def check_polished(self, iterate: Iterate) -> Stop | None:
        status = self.goal.verdict(iterate, relative_violation(iterate.problem, iterate.point), False)
        return status and Stop(status)

    def check_subproblem(self, iterate: Iterate) -> Iterator[Action]:
        """For the iterate that ends one."""
        if status := self.goal.verdict_after_subproblem(iterate):
            yield Stop(status)
        if self._suspects_infeasibility(iterate, ends_subproblem=True):
            yield from self._diagnosis()
        self.failures += iterate.failed
        if self.failures >= self.most_failures:
            yield Stop(Status.STALLED, "no acceptable step was found")

    def check_update(self, iterate: Iterate) -> Stop | None:
        """An update may take no step, and yet cost many evaluations."""
        return self.stalls.check_update(iterate, self.violation) or self.progress.limits.check_time()

    def _check_limits(self) -> Stop | None:
        return self.progress.limits.check()

    def _check_divergence(self, iterate: Iterate, first_objective: float, weight: float) -> Stop | None:
        point, limit = iterate.point, self.options.diverging_iterates_tol
        has_fallen = point.objective < first_objective
        if has_fallen and self.unboundedness and not self.goal.is_reached:  # noqa: SIM102
            if ray := self.unboundedness.ray(iterate, self.progress.best_feasible):
                return Stop(Status.STALLED, "the iterates diverge along a ray", ray=ray)
        # A product of many variables can fall that far and still be bounded, so a feasible point may go on.
        most_fall = limit if self.violation > self.options.tol else max(limit, 2 * RAYS.overflowing)
        if largest(point.x) > limit or point.objective < -most_fall * max(weight, abs(first_objective)):
            return Stop(Status.STALLED, "the iterates diverge", has_diverged=has_fallen)
        return None

    def _suspects_infeasibility(self, iterate: Iterate, ends_subproblem: bool) -> bool:
        if self.infeasibility is None or self.progress.has_feasible_point:
            return False
        return self.infeasibility.is_due(iterate, self.progress.history[-1].primal_infeasibility, ends_subproblem)

    def _diagnosis(self) -> Iterator[Action]:
        before = self.progress.counts.iterations
        yield Diagnose()
        self.last_iteration += self.progress.counts.iterations - before  # the search's iterations are not the run's

    def _better_scales(self, iterate: Iterate, first: Candidate) -> ScaledProblem | None:
        self.since_scaling += 1
        if self.since_scaling < self.settings.scaling_period or not (self.may_rescale and iterate.bounds):
            return None
        self.since_scaling = 0
        if problem := rescaled(iterate.problem, iterate.point, first.x, ScalingSettings.of(self.options)):
            self.goal.start_counting()
            self.stalls.residual.forget()
            self.stalls.change.forget()
        return problem


class PaperMonitor(Monitor):
    """With the limits of Eckstein and Silva's section 6."""

    def check_subproblem(self, iterate: Iterate) -> Iterator[Action]:
        self.most_failures = self.settings.paper_failures
        return super().check_subproblem(iterate)

    def check_update(self, iterate: Iterate) -> Stop | None:
        if self.progress.counts.multiplier_updates < (most := self.settings.paper_updates):
            return self.progress.limits.check_time()
        return Stop(Status.ITERATION_LIMIT, f"preset=paper allows {most} multiplier updates.", ends_solve=True)

    def _check_limits(self) -> Stop | None:
        if self.progress.counts.function_evaluations <= (most := self.settings.paper_evaluations):
            return super()._check_limits()
        return Stop(Status.ITERATION_LIMIT, f"preset=paper allows {most:,} function evaluations.", ends_solve=True)
