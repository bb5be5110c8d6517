"""Follows one attempt, and ends it when it has reached its goal or is getting nowhere."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from alrel._native import largest
from alrel._types import Vector
from alrel.attempts.progress import Progress, Stop, StopAll
from alrel.attempts.runaway import Runaway
from alrel.attempts.stalls import Stalls
from alrel.attempts.suspicion import Suspicion
from alrel.problem.scaled import ScaledProblem
from alrel.problem.scaling import rescaled
from alrel.result import Status
from alrel.subproblem import Iterate
from alrel.verdicts.goals import Goal
from alrel.verdicts.unbounded import OVERFLOWING, Ray

LATE = 10  # iterates close to a solution that have not reached it. A landing is tried at the second of each so many.
SCALING_PERIOD = 5  # iterations from one check of the scales to the next


class Rescale(Exception):  # noqa: N818
    """Interrupts an attempt, so that it can go on in other scales."""

    def __init__(self, problem: ScaledProblem) -> None:
        self.problem = problem


class Watch:
    last: Iterate
    landing: Callable[[Iterate], Iterator[Iterate]]  # the inner solver's
    suspicion: Suspicion | None = None
    runaway: Runaway | None = None
    ray: Ray | None = None  # that it has found

    def __init__(self, goal: Goal, progress: Progress, most_iterations: float, may_rescale: bool) -> None:
        self.goal, self.progress, self.options = goal, progress, goal.options
        self.stalls, self.last_iteration = Stalls(goal), progress.counts.iterations + most_iterations
        self.is_started = self.follows_update = self.has_diverged = False
        self.violation = self.first_objective = self.objective_unit = math.inf
        self.may_rescale = may_rescale
        self.since_scaling = self.failures = self.close = self.settled = 0
        self.penalty_sum, self.weighted_sum = 0.0, np.zeros(len(self.problem.original.lower))

    @property
    def problem(self) -> ScaledProblem:
        return self.goal.problem

    @property
    def most_failures(self) -> int:
        return self.goal.traits.most_failures

    def observe(self, iterate: Iterate) -> None:
        self.last = iterate
        if self.is_started and not iterate.step.trials:  # the same point, at the start of another subproblem
            return self._conclude(self.goal.verdict(iterate, self.violation, True))
        if not self.is_started:
            self.is_started, self.first_objective = True, iterate.point.objective
            self.start = self.problem.original_x(iterate.point.x)
            self.objective_unit = max(1.0, abs(self.first_objective))
        self.violation = self.progress.record(
            self.problem, iterate, self.follows_update, not self.goal.needs_feasibility
        )
        self._conclude(self.goal.verdict(iterate, self.violation, False))
        self._try_to_land(iterate)
        self.follows_update = False
        self._check_runaway(iterate)
        self._check_divergence(iterate)
        self._check_limits()
        self._check_conflict(iterate)
        self.stalls.check(iterate, self.violation)
        if self.progress.counts.iterations >= self.last_iteration:
            raise Stop(Status.STALLED, "progress is too slow")
        return self._check_scales(iterate)

    def follow(self, goal: Goal) -> None:
        """The attempt goes on in the scales of this goal's problem."""
        ratio = goal.problem.objective_ratio(self.problem)
        goal.fallback, goal.least_error = self.goal.fallback, self.goal.least_error
        self.goal = goal
        self.first_objective *= ratio
        self.objective_unit *= ratio
        self.stalls.follow(goal)

    def observe_update(self, iterate: Iterate) -> None:
        self._conclude(self.goal.verdict_after_subproblem(iterate))
        self._check_conflict(iterate, ends_subproblem=True)
        self.failures += iterate.failed
        if self.failures >= self.most_failures:
            raise Stop(Status.STALLED, "no acceptable step was found")
        self.follows_update = True
        self.progress.counts.multiplier_updates += 1
        self.penalty_sum += iterate.subproblem.penalty
        self.weighted_sum += iterate.subproblem.penalty * self.problem.original_x(iterate.point.x)
        self._check_updates(iterate)

    def ergodic_x(self) -> Vector:
        """Eckstein's (40), with the last iterate as the last subproblem's solution."""
        penalty = self.last.subproblem.penalty
        return (self.weighted_sum + penalty * self.problem.original_x(self.last.point.x)) / (self.penalty_sum + penalty)

    def _conclude(self, status: Status | None) -> None:
        if status:
            raise Stop(status)

    def _try_to_land(self, iterate: Iterate) -> None:
        """A barrier only approaches a limit, and slowly where that is weakly active."""
        self.close += self.goal.is_close
        if self.goal.is_close and self.close % LATE == 2:
            for landed in self.landing(iterate):
                self._check_limits()
                self._conclude(
                    self.goal.verdict(landed, self.progress.record(self.problem, landed, False, False), False)
                )

    def _check_limits(self) -> None:
        self.progress.check_limits()

    def _check_runaway(self, iterate: Iterate) -> None:
        if self.runaway and not self.goal.is_reached and iterate.point.objective < self.first_objective:
            self.ray = self.runaway.ray(self.problem, iterate.point, self.progress.best_feasible)
            if self.ray:
                raise Stop(Status.STALLED, "the iterates run away along a ray")

    def _check_divergence(self, iterate: Iterate) -> None:
        limit, point = self.options.diverging_iterates_tol, iterate.point
        # A product of many variables can fall that far and still be bounded, so a feasible point may go on.
        most_fall = limit if self.violation > self.options.tol else max(limit, 2 * OVERFLOWING)
        if largest(point.x) > limit or point.objective < -most_fall * self.objective_unit:
            self.has_diverged = point.objective < self.first_objective
            raise Stop(Status.STALLED, "the iterates diverge")

    def _check_conflict(self, iterate: Iterate, ends_subproblem: bool = False) -> None:
        progress = self.progress
        if self.suspicion and not progress.has_feasible_point:
            before = progress.counts.iterations
            if self.suspicion.is_borne_out(
                self.problem, iterate, progress.history[-1].primal_infeasibility, ends_subproblem
            ):
                raise Stop(Status.INFEASIBLE, "the rows are in conflict")
            self.last_iteration += progress.counts.iterations - before

    def _check_scales(self, iterate: Iterate) -> None:
        self.since_scaling += 1
        self.settled += max(iterate.step.barrier, self.progress.history[-1].primal_infeasibility) <= self.options.tol
        if self.since_scaling >= SCALING_PERIOD and self.may_rescale:
            self.since_scaling = 0
            if better := rescaled(self.problem, iterate.point, self.start, self.settled > LATE):
                raise Rescale(better)

    def _check_updates(self, iterate: Iterate) -> None:
        self.stalls.check_update(iterate, self.violation)


class PaperWatch(Watch):
    """The limits of Eckstein and Silva's section 6."""

    most_failures = 5
    MOST_UPDATES, MOST_EVALUATIONS = 200, 1_000_000

    def _check_limits(self) -> None:
        super()._check_limits()
        if self.progress.counts.function_evaluations > self.MOST_EVALUATIONS:
            raise StopAll(Status.ITERATION_LIMIT, "preset=paper allows a million function evaluations.")

    def _check_updates(self, iterate: Iterate) -> None:
        if self.progress.counts.multiplier_updates >= self.MOST_UPDATES:
            raise StopAll(Status.ITERATION_LIMIT, f"preset=paper allows {self.MOST_UPDATES} multiplier updates.")
