"""The closest feasible problem of Chiche and Gilbert: the smallest shift of the rows, and the best point under it."""

import numpy as np

from alrel._native import largest, norm
from alrel._types import Vector
from alrel.attempts.attempt import Outcome
from alrel.attempts.conflict.evidence import Evidence
from alrel.attempts.conflict.search import PULL, search, without_objective
from alrel.attempts.progress import Candidate
from alrel.problem.scaled import ScaledProblem
from alrel.result import Status
from alrel.verdicts.goals import ClosestFeasible, SmallestShift
from alrel.verdicts.scope import Scope, is_convex, scope_of
from alrel.verdicts.unbounded import FAR

# A weak pull lets the objective drag x away from the smallest shift; a strong one is slow.
PULLS = (PULL, 1e4 * PULL)

REASONS = {
    Scope.LINEAR: "The rows are linear",
    Scope.CONVEX: "The rows in conflict are convex",
    Scope.CANCELLING: "The rows' nonlinear parts cancel wherever they were tried",
}
LOCAL = "The verdict is local: no point nearby needs a smaller shift, but a distant one may even be feasible."
LOCAL_SHIFT = "The shift is only known to be the smallest nearby."
SCALED = "The shift is the smallest only in the units of the scaled rows."
CONVEX = "The objective is a convex quadratic, so no point under this shift is better."
LOCAL_OBJECTIVE = "The objective is only known to be at a local optimum under this shift."
NOT_OPTIMIZED = "The objective could not be optimized under this shift."


def verdict_scope(evidence: Evidence) -> str:
    return f"{REASONS[evidence.scope]}, so no point meets them all." if evidence.scope in REASONS else LOCAL


def scaled_verdict(evidence: Evidence) -> Outcome:
    least = min(evidence.stationary, key=lambda each: norm(each.shifts))
    return Outcome(Status.INFEASIBLE, least, f"{verdict_scope(evidence)} {SCALED} {NOT_OPTIMIZED}")


def bare_verdict(evidence: Evidence) -> Outcome:
    return scaled_verdict(evidence)._replace(reason=verdict_scope(evidence), has_shifts=False)


class Closest:
    def __init__(self, evidence: Evidence, ends: list[Candidate]) -> None:
        """`ends` are those of the failed attempts, which have weighed the objective too."""
        self.evidence, self.progress, self.ends = evidence, evidence.progress, ends
        first = evidence.first.problem
        self.starts = sorted(filter(None, [*evidence.stationary, self.progress.best]), key=lambda end: norm(end.shifts))
        scale = first.scales.rows[abs(self.starts[0].shifts).argmax()] if self.starts else 1.0
        # Unequal row scales would change which shift is smallest.
        self.uniform: ScaledProblem = first.with_scales(first.scales._replace(rows=np.full(first.m, scale)))

    def smallest_shift(self) -> Candidate | None:
        self.progress.log.note("No feasible point was found. Looking for the smallest shift of the rows.")
        problem = without_objective(self.uniform)
        for problem.model.needs_objective in (True, False):  # the edge of the objective's domain may be in the way
            for start in self.starts[:3]:
                outcome = search(SmallestShift, problem, start.x, self.progress)
                if outcome.status is not Status.STALLED:
                    return outcome.candidate if outcome.status is Status.INFEASIBLE else None
        return None

    def describe(self, smallest: Candidate) -> str:
        if (scope := scope_of(*smallest, self.progress.options.tol)) in REASONS:
            return f"{REASONS[scope]}, so no shift is smaller."
        return f"{verdict_scope(self.evidence)} {LOCAL_SHIFT}" if self.evidence.scope in REASONS else LOCAL

    def best_under(self, smallest: Candidate, direction: Vector | None) -> Outcome | None:
        """None if a feasible point turns up. `direction` is one along which a quadratic objective is unbounded."""
        uniform, scope = self.uniform, self.describe(smallest)
        if direction is not None:
            return Outcome(Status.INFEASIBLE_AND_UNBOUNDED, smallest, scope, direction=direction)
        if not uniform.has_objective:
            return Outcome(Status.INFEASIBLE, smallest, scope)
        self.progress.log.note("Looking for the best objective under that shift.")
        near = [end for end in self.ends if norm(end.shifts) <= 1.5 * norm(smallest.shifts)]
        first = min(near, key=lambda end: uniform.objective_weight * end.point.original_objective, default=smallest)
        for pull, start in zip(PULLS, (first, smallest)):
            outcome = search(ClosestFeasible, uniform, start.x, self.progress, pull)
            closest = outcome.candidate
            if self.progress.has_feasible_point:
                return None
            if closest is None or norm(closest.shifts) > (1 + 1e-4) * norm(smallest.shifts):
                continue
            if outcome.has_diverged and largest(closest.point.x) > FAR:
                return Outcome(Status.INFEASIBLE_AND_UNBOUNDED, smallest, scope)
            if outcome.status is Status.INFEASIBLE:
                return Outcome(Status.INFEASIBLE, closest, f"{scope} {objective_scope(closest)}")
        return Outcome(Status.INFEASIBLE, smallest, f"{scope} {NOT_OPTIMIZED}")


def objective_scope(best: Candidate) -> str:
    problem = best.problem
    objective_degree, row_degree = problem.layout.degrees
    is_quadratic = row_degree <= 1 and objective_degree <= 2
    is_global = is_quadratic and is_convex(problem, problem.hessian(best.point.x, np.zeros(problem.m)))
    return CONVEX if is_global else LOCAL_OBJECTIVE
