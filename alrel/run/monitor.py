"""Reads the iterates of a run, and says what the driver should do about each. It changes nothing of the run."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from alrel.iteration import Candidate, Iterate, Phase, State
from alrel.judgement.goals import Goal, Optimum
from alrel.judgement.unbounded import RAYS
from alrel.options import Settings
from alrel.result import Counts, Status
from alrel.run.best import BestPoints
from alrel.run.checks import CheckSettings, InfeasibilityCheck, RunawayCheck, UnboundednessCheck
from alrel.run.limits import Limit, Limits
from alrel.run.stalls import Stalls
from alrel.run.stop import LEVELLED, SUSPECTED_CONFLICT, Stop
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


class Rescale(NamedTuple):
    problem: ScaledProblem


Action = Stop | Polish | Rescale


class Monitor:
    def __init__(
        self,
        state: State,
        goal: Goal,
        best: BestPoints,
        limits: Limits,
        counts: Counts,
        most_iterations: float,
        may_pause: bool,
        ends_runaway: bool,
    ) -> None:
        options, problem = goal.options, state.problem
        self.goal = goal
        self.best = best
        self.limits = limits
        self.counts = counts
        self.options = options
        self.settings = MonitorSettings.of(options)
        self.last_iteration = counts.iterations + most_iterations
        self.most_failures = goal.traits.most_failures
        self.may_rescale = state.phase is Phase.REGULAR and options.nlp_scaling_method != "none"

        self.stalls = Stalls(goal, state.phase)
        self.infeasibility: InfeasibilityCheck | None = None
        if may_pause and goal.traits.is_second_order:  # the multipliers of a first-order solver lag too far behind
            self.infeasibility = InfeasibilityCheck(CheckSettings.of(options))
        self.unboundedness: UnboundednessCheck | None = None
        if isinstance(goal, Optimum) and problem.has_objective:
            self.unboundedness = UnboundednessCheck(problem, state.start.point, CheckSettings.of(options))
        self.runaway = RunawayCheck(options.tol, CheckSettings.of(options)) if ends_runaway else None

        self.first: Candidate | None = None
        self.violation = math.inf  # of the last iterate, relative to the constraints' scales
        self.since_scaling = 0
        self.failures = 0
        self.close_iterates = 0

    def check(self, iterate: Iterate, is_repeated: bool) -> Iterator[Action]:
        """Yields what to do, in this order. A subproblem's start repeats the last point."""
        goal = self.goal
        first = self.first = self.first or iterate.candidate
        if not is_repeated:
            self.violation = relative_violation(iterate.problem, iterate.point)
        if status := goal.verdict(iterate, self.violation, is_repeated):
            yield Stop(status)
        if is_repeated:
            return
        if goal.is_close:
            self.close_iterates += 1
            if self.close_iterates % self.settings.polishing_period == 2:
                yield Polish()
        weight = iterate.problem.objective_ratio(first.problem)
        if stop := self._check_divergence(iterate, weight * first.point.objective, weight):
            yield stop
        self._check_limits()
        if self._suspects_conflict(iterate, ends_subproblem=False):
            yield from self._pause()
        if stop := self.stalls.check(iterate, self.violation, weight):
            yield stop
        if self.counts.iterations >= self.last_iteration:
            yield Stop(Status.STALLED, "progress is too slow")
        if problem := self._better_scales(iterate, first):
            yield Rescale(problem)

    def check_polished(self, iterate: Iterate) -> Iterator[Stop]:
        if status := self.goal.verdict(iterate, relative_violation(iterate.problem, iterate.point), False):
            yield Stop(status)

    def check_subproblem(self, iterate: Iterate) -> Iterator[Action]:
        """Yields what to do about the iterate that ends a subproblem."""
        if status := self.goal.verdict_after_subproblem(iterate):
            yield Stop(status)
        if self._suspects_conflict(iterate, ends_subproblem=True):
            yield from self._pause()
        if iterate.failed:
            self.failures += 1
        if self.failures >= self.most_failures:
            yield Stop(Status.STALLED, "no acceptable step was found")

    def check_update(self, iterate: Iterate) -> Iterator[Stop]:
        if stop := self.stalls.check_update(iterate, self.violation):
            yield stop
        self.limits.check()  # an update may take no step, and yet cost many evaluations

    def _check_limits(self) -> None:
        self.limits.check(is_before_step=True)

    def _check_divergence(self, iterate: Iterate, first_objective: float, weight: float) -> Stop | None:
        point, limit = iterate.point, self.options.diverging_iterates_tol
        has_fallen = point.objective < first_objective
        if has_fallen and self.unboundedness and not self.goal.is_reached:
            ray = self.unboundedness.ray(iterate, self.best.strictly_feasible)
            if ray:
                return Stop(Status.STALLED, "the iterates diverge along a ray", ray=ray)
            far = self.unboundedness.distance
            if far > limit:  # in the first scales, since later ones grow with the variables
                return Stop(Status.STALLED, "the iterates diverge", has_diverged=True)
            unit = abs(iterate.problem.objective_weight)
            if self.runaway and self.runaway.has_levelled(far, point.objective / unit, first_objective / unit):
                return LEVELLED
        # A product of many variables can fall that far and still be bounded, so a feasible point may go on.
        most_fall = limit if self.violation > self.options.tol else max(limit, 2 * RAYS.overflowing)
        if largest(point.x) > limit or point.objective < -most_fall * max(weight, abs(first_objective)):
            return Stop(Status.STALLED, "the iterates diverge", has_diverged=has_fallen)
        return None

    def _suspects_conflict(self, iterate: Iterate, ends_subproblem: bool) -> bool:
        if self.infeasibility is None or self.best.has_feasible_point:
            return False
        return self.infeasibility.is_due(iterate, ends_subproblem)

    def _pause(self) -> Iterator[Stop]:
        before = self.counts.iterations
        yield SUSPECTED_CONFLICT
        self.last_iteration += self.counts.iterations - before  # those of a search in the meantime are not the run's

    def _better_scales(self, iterate: Iterate, first: Candidate) -> ScaledProblem | None:
        self.since_scaling += 1
        if self.since_scaling < self.settings.scaling_period or not (self.may_rescale and iterate.bounds):
            return None
        self.since_scaling = 0
        problem = rescaled(iterate.problem, iterate.point, first.x, ScalingSettings.of(self.options))
        if problem:
            self.goal.start_counting()
            self.stalls.residual.forget()
            self.stalls.change.forget()
        return problem


class PaperMonitor(Monitor):
    """Adds the limits of Eckstein and Silva's section 6."""

    def check_subproblem(self, iterate: Iterate) -> Iterator[Action]:
        self.most_failures = self.settings.paper_failures
        return super().check_subproblem(iterate)

    def check_update(self, iterate: Iterate) -> Iterator[Stop]:
        if self.counts.multiplier_updates >= self.settings.paper_updates:
            self.limits.reach(Limit.PAPER_UPDATES)
        self.limits.check()
        return iter(())

    def _check_limits(self) -> None:
        if self.counts.function_evaluations > self.settings.paper_evaluations:
            self.limits.reach(Limit.PAPER_EVALUATIONS)
        super()._check_limits()
