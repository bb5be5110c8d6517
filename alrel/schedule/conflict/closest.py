"""Chiche and Gilbert's closest feasible problem: the constraints' smallest shift, and the best point under it."""

import numpy as np

from alrel.iteration import Candidate
from alrel.judgement.goals import ClosestFeasible, SmallestShift
from alrel.judgement.scope import Scope, is_convex, scope_of
from alrel.judgement.unbounded import RAYS
from alrel.result import Status
from alrel.run.loop import Outcome
from alrel.runtime.arrays import Vector, largest, norm
from alrel.scaling.scaled import ScaledProblem
from alrel.schedule.conflict.certificates import Certificates
from alrel.schedule.conflict.search import SearchSettings, search, without_objective

REASONS = {
    Scope.LINEAR: "The constraints are linear",
    Scope.CONVEX: "The constraints in conflict are convex",
    Scope.CANCELLING: "The constraints' nonlinear parts cancel wherever they were tried",
}
LOCAL = "The verdict is local: no point nearby needs a smaller shift, but a distant one may even be feasible."
LOCAL_SHIFT = "The shift is only known to be the smallest nearby."
SCALED = "The shift is the smallest only in the units of the scaled constraints."
CONVEX = "The objective is a convex quadratic, so no point under this shift is better."
LOCAL_OBJECTIVE = "The objective is only known to be at a local optimum under this shift."
NOT_OPTIMIZED = "The objective could not be optimized under this shift."


def verdict_scope(certificates: Certificates) -> str:
    return f"{REASONS[certificates.scope]}, so no point meets them all." if certificates.scope in REASONS else LOCAL


def scaled_verdict(certificates: Certificates, has_shifts: bool = True) -> Outcome:
    least, scope = min(certificates.found, key=lambda each: norm(each.shifts)), verdict_scope(certificates)
    if least.problem.original is not certificates.first.problem.original:  # it knows only the linear constraints
        return Outcome(Status.INFEASIBLE, least, scope, has_shifts=False)
    return Outcome(Status.INFEASIBLE, least, f"{scope} {SCALED} {NOT_OPTIMIZED}", has_shifts=has_shifts)


def bare_verdict(certificates: Certificates) -> Outcome:
    return scaled_verdict(certificates, has_shifts=False)._replace(reason=verdict_scope(certificates))


class Closest:
    def __init__(self, certificates: Certificates, ends: list[Candidate]) -> None:
        """`ends` are those of the failed attempts, which have weighed the objective too."""
        self.certificates, self.progress, self.ends = certificates, certificates.progress, ends
        first = certificates.first.problem
        self.starts = sorted(filter(None, [*certificates.found, self.progress.best]), key=lambda end: norm(end.shifts))
        scale = 1.0
        for start in self.starts[:1]:
            worst = start.problem.layout.constraints[abs(start.shifts).argmax()]
            scale = first.scales.constraints[np.searchsorted(first.layout.constraints, worst)]
        # Unequal constraint scales would change which shift is smallest.
        self.uniform: ScaledProblem = first.with_scales(first.scales._replace(constraints=np.full(first.m, scale)))

    def smallest_shift(self) -> Candidate | None:
        self.progress.note("No feasible point was found. Looking for the smallest shift of the constraints.")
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
        return f"{verdict_scope(self.certificates)} {LOCAL_SHIFT}" if self.certificates.scope in REASONS else LOCAL

    def best_under(self, smallest: Candidate, direction: Vector | None) -> Outcome | None:
        """None if a feasible point turns up. `direction` is one along which a quadratic objective is unbounded."""
        uniform, scope = self.uniform, self.describe(smallest)
        if direction is not None:
            return Outcome(Status.INFEASIBLE_AND_UNBOUNDED, smallest, scope, direction=direction)
        if not uniform.has_objective:
            return Outcome(Status.INFEASIBLE, smallest, scope)
        self.progress.note("Looking for the best objective under that shift.")
        near = [end for end in self.ends if norm(end.shifts) <= 1.5 * norm(smallest.shifts)]
        first = min(near, key=lambda end: uniform.objective_weight * end.point.original_objective, default=smallest)
        for weight, start in ((None, first), (SearchSettings.of(self.progress.options).larger_weight, smallest)):
            outcome = search(ClosestFeasible, uniform, start.x, self.progress, weight)
            closest = outcome.candidate
            if self.progress.has_feasible_point:
                return None
            if closest is None or norm(closest.shifts) > (1 + 1e-4) * norm(smallest.shifts):
                continue
            if outcome.has_diverged and largest(closest.point.x) > RAYS.far:
                return Outcome(Status.INFEASIBLE_AND_UNBOUNDED, smallest, scope)
            if outcome.status is Status.INFEASIBLE:
                return Outcome(Status.INFEASIBLE, closest, f"{scope} {objective_scope(closest)}")
        return Outcome(Status.INFEASIBLE, smallest, f"{scope} {NOT_OPTIMIZED}")


def objective_scope(best: Candidate) -> str:
    problem = best.problem
    objective_degree, constraint_degree = problem.layout.degrees
    is_quadratic = constraint_degree <= 1 and objective_degree <= 2
    is_global = is_quadratic and is_convex(problem, problem.hessian(best.point.x, np.zeros(problem.m)))
    return CONVEX if is_global else LOCAL_OBJECTIVE
