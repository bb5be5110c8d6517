"""Finds a feasible point, or else solves the closest feasible problem of Chiche and Gilbert.

Both are runs of their revised algorithm (section 4.2): exact subproblems, penalty rule (4.4), stopping test (2.39).
"""

from itertools import product

import numpy as np

from alrel._native import largest
from alrel._types import Vector
from alrel.attempts.attempt import Attempt, Outcome, run_attempt
from alrel.attempts.progress import Candidate, Progress
from alrel.problem.scaled import ScaledProblem
from alrel.result import Status
from alrel.subproblem import norm
from alrel.verdicts.goals import ClosestFeasible, Conflict, Goal, SmallestShift
from alrel.verdicts.infeasible import conflict_error, is_convex
from alrel.verdicts.unbounded import FAR

MOST_ITERATIONS = 400
# The rows' first multipliers. A weak pull lets the objective drag x away from the smallest shift; a strong one is slow.
PULLS = (1e3, 1e7)

LINEAR = "The rows are linear, so no shift is smaller."
PROVED = "The rows are linear, so no point meets them all."
CONVEX = "The objective is a convex quadratic, so no point under this shift is better."
LOCAL_OBJECTIVE = "The objective is only known to be at a local optimum under this shift."
LOCAL = "The verdict is local: no point nearby needs a smaller shift, but a distant one may even be feasible."
NOT_OPTIMIZED = "The objective could not be optimized under this shift."
SCALED = "The shift is the smallest only in the units of the scaled rows."


class Infeasibility:
    def __init__(self, first: Attempt, progress: Progress) -> None:
        self.first, self.progress = first, progress
        self.objective_degree, row_degree = first.problem.layout.degrees
        self.scope = LINEAR if row_degree <= 1 else LOCAL
        self.stationary: list[Candidate] = []  # points whose scaled shift cannot be made smaller nearby
        self.ends: list[Candidate] = []  # of the failed attempts, which have weighed the objective too

    def seek_feasibility(self, problem: ScaledProblem, x: Vector) -> bool:
        outcome = self._run(Conflict, problem.with_scales(problem.scales._replace(objective=0.0)), x)
        if outcome.status is Status.INFEASIBLE and outcome.candidate:
            self.stationary.append(outcome.candidate)
        return self.progress.has_feasible_point

    def verdict(self, direction: Vector | None = None) -> Outcome | None:
        """None if the rows can be met after all, or no smallest shift is found.

        `direction` is one along which a quadratic objective is unbounded.
        """
        first, progress = self.first.problem, self.progress
        # Unequal row scales would change which shift is smallest.
        least = min(filter(None, [*self.stationary, progress.best]), key=lambda each: norm(each.shifts), default=None)
        scale = first.scales.rows[abs(least.shifts).argmax()] if least else 1.0
        uniform = first.with_scales(first.scales._replace(rows=np.full(first.m, scale)))
        progress.log.note("No feasible point was found. Looking for the smallest shift of the rows.")
        found = self._smallest_shift(uniform)
        if found.candidate and found.status is Status.INFEASIBLE and not self.stationary:
            self._certify(found.candidate)
        if not self.stationary or progress.has_feasible_point:
            return None
        if found.status is not Status.INFEASIBLE or found.candidate is None:
            return self._scaled_verdict()
        if direction is not None:
            return Outcome(Status.INFEASIBLE_AND_UNBOUNDED, found.candidate, self.scope, direction=direction)
        return self._best_under_shift(uniform, found.candidate)

    def _certify(self, smallest: Candidate) -> None:
        if conflict_error(*smallest, self.progress.options.tol) <= self.progress.options.acceptable_tol:
            self.stationary.append(smallest)
        else:
            self.seek_feasibility(self.first.problem, smallest.x)

    def _scaled_verdict(self) -> Outcome | None:
        """Without a smallest shift, a local verdict needs a certificate from each of two searches."""
        ends = sorted(self.stationary, key=lambda each: norm(each.shifts))
        if self.scope == LINEAR:
            return Outcome(Status.INFEASIBLE, ends[0], f"{PROVED} {SCALED} {NOT_OPTIMIZED}")
        return Outcome(Status.INFEASIBLE, ends[0], f"{LOCAL} {SCALED} {NOT_OPTIMIZED}") if len(ends) > 1 else None

    def _smallest_shift(self, uniform: ScaledProblem) -> Outcome:
        problem = uniform.with_scales(uniform.scales._replace(objective=0.0))
        starts = sorted(filter(None, [*self.stationary, self.progress.best]), key=lambda each: norm(each.shifts))[:3]
        for problem.needs_objective in (True, False):  # the edge of the objective's domain may be in the way
            for start in starts:
                outcome = self._run(SmallestShift, problem, start.x)
                if outcome.status is not Status.STALLED:
                    return outcome
        return Outcome(Status.STALLED, None)

    def _best_under_shift(self, uniform: ScaledProblem, smallest: Candidate) -> Outcome | None:
        self.progress.log.note("Looking for the best objective under that shift.")
        near = [end for end in self.ends if norm(end.shifts) <= 1.5 * norm(smallest.shifts)]
        starts = [*sorted(near, key=lambda end: uniform.objective_weight * end.point.original_objective)[:1], smallest]
        for pull, start in product(PULLS, starts):
            outcome = self._run(ClosestFeasible, uniform, start.x, pull)
            if self.progress.has_feasible_point:
                return None
            closest = outcome.candidate
            if closest is None or norm(closest.shifts) > (1 + 1e-4) * norm(smallest.shifts):
                continue
            if outcome.has_diverged and largest(closest.point.x / uniform.typical) > FAR:
                return Outcome(Status.INFEASIBLE_AND_UNBOUNDED, smallest, self.scope)
            if outcome.status is Status.INFEASIBLE:
                is_global = self.scope == LINEAR and self.objective_degree <= 2 and is_convex(uniform, closest.point)
                return Outcome(Status.INFEASIBLE, closest, f"{self.scope} {CONVEX if is_global else LOCAL_OBJECTIVE}")
        return Outcome(Status.INFEASIBLE, smallest, f"{self.scope} {NOT_OPTIMIZED}")

    def _run(self, goal: type[Goal], problem: ScaledProblem, x: Vector, pull: float = PULLS[0]) -> Outcome:
        point = problem.evaluate(problem.clip(problem.scaled_x(x)))
        shift = max(largest(problem.shifts(point.rows)), 1e-8) if point else 1.0
        options = self.progress.options.but(
            # Without an objective, whole surfaces are equally good. A proximal term picks a point.
            method="multipliers" if problem.objective_weight else "proximal",
            inner="newton",
            criterion="exact",
            penalty_rule="rate",
            rate=0.1,
            penalty_init=pull / min(shift, 1.0),
            mu_init=shift,
            bound_push=min(1e-2, shift),
            zeta=None,
        )
        attempt = Attempt(
            problem, options, x, goal, is_cautious=True, may_rescale=False, most_iterations=MOST_ITERATIONS
        )
        return run_attempt(attempt, self.progress)
