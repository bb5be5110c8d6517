"""Chiche and Gilbert's closest feasible problem: the constraints' smallest shift, and the best point under it."""

from typing import NamedTuple

import numpy as np

from alrel.iteration import Candidate
from alrel.judgement.goals import ClosestFeasible, SmallestShift
from alrel.judgement.scope import is_convex, scope_of
from alrel.judgement.unbounded import RAYS
from alrel.result import Status
from alrel.runtime.arrays import Vector, largest, norm
from alrel.schedule.conflict.certificates import Certificates
from alrel.schedule.conflict.search import SearchSettings, search, without_objective
from alrel.schedule.context import Plan
from alrel.schedule.evidence import Infeasible, Shift, ShiftedObjective

MOST_STARTS = 3  # for the smallest shift
NEAR = 1.5  # times that shift: up to this, an attempt's end is a good start
SAME = 1 + 1e-4  # times that shift: up to this, another one counts as no larger


class Shifted(NamedTuple):
    """Holds a point of an infeasible problem, and what it shows."""

    candidate: Candidate
    evidence: Infeasible

    def with_objective(self, objective: ShiftedObjective, direction: Vector | None = None) -> "Shifted":
        return Shifted(self.candidate, self.evidence._replace(objective=objective, direction=direction))


def least_certificate(certificates: Certificates, shows_shift: bool) -> Shifted:
    """Returns the certificate with the least shift. One that knows only the linear constraints shows none."""
    least = min(certificates.found, key=lambda each: norm(each.shifts))
    if shows_shift and least.problem.original is certificates.first.problem.original:
        return Shifted(least, Infeasible(Shift.SCALED, certificates.scope, objective=ShiftedObjective.NOT_OPTIMIZED))
    return Shifted(least, Infeasible(Shift.NOT_SOUGHT, certificates.scope))


def kind_of_optimum(best: Candidate) -> ShiftedObjective:
    problem = best.problem
    if problem.layout.is_quadratic_program and is_convex(problem, problem.hessian(best.point.x, np.zeros(problem.m))):
        return ShiftedObjective.GLOBAL_OPTIMUM
    return ShiftedObjective.LOCAL_OPTIMUM


class Closest:
    def __init__(self, certificates: Certificates, ends: list[Candidate]) -> None:
        """`ends` are those of the failed attempts, which have weighed the objective too."""
        self.certificates = certificates
        self.best = certificates.best
        self.journal = certificates.journal
        self.ends = ends
        known = [each for each in (*certificates.found, self.best.overall) if each]
        self.starts = sorted(known, key=lambda each: norm(each.shifts))
        first = certificates.first.problem
        scale = 1.0
        if self.starts:
            start = self.starts[0]
            worst = start.problem.layout.constraints[abs(start.shifts).argmax()]
            scale = first.scales.constraints[np.searchsorted(first.layout.constraints, worst)]
        # Unequal constraint scales would change which shift is smallest.
        self.uniform = first.with_scales(first.scales._replace(constraints=np.full(first.m, scale)))

    def smallest_shift(self) -> Plan[Candidate | None]:
        self.journal.note("No feasible point was found. Looking for the smallest shift of the constraints.")
        problem = without_objective(self.uniform)
        for keeps_to_domain in (True, False):  # the edge of the objective's domain may be in the way
            problem.model.needs_objective = keeps_to_domain
            for start in self.starts[:MOST_STARTS]:
                outcome = yield search(SmallestShift, problem, start.x, self.best)
                if outcome.status is not Status.STALLED:
                    return outcome.candidate if outcome.status is Status.INFEASIBLE else None
        return None

    def at(self, smallest: Candidate) -> Shifted:
        """Says what the smallest shift shows, before the objective is looked at."""
        shift_scope = scope_of(*smallest, self.certificates.options.tol)
        evidence = Infeasible(Shift.SMALLEST, self.certificates.scope, shift_scope, ShiftedObjective.NOT_OPTIMIZED)
        return Shifted(smallest, evidence)

    def best_under(self, shifted: Shifted, direction: Vector | None) -> Plan[Shifted]:
        """Optimizes under the smallest shift. `direction` is one along which a quadratic objective is unbounded."""
        uniform, smallest = self.uniform, shifted.candidate
        if direction is not None:
            return shifted.with_objective(ShiftedObjective.UNBOUNDED, direction)
        if not uniform.has_objective:
            return shifted.with_objective(ShiftedObjective.NOTHING)
        self.journal.note("Looking for the best objective under that shift.")
        near = [end for end in self.ends if norm(end.shifts) <= NEAR * norm(smallest.shifts)]
        first = min(near, key=lambda end: uniform.objective_weight * end.point.original_objective, default=smallest)
        larger_weight = SearchSettings.of(self.certificates.options).larger_weight
        tries = [(None, first), (larger_weight, smallest)]
        for weight, start in tries:
            outcome = yield search(ClosestFeasible, uniform, start.x, self.best, weight)
            closest = outcome.candidate
            if self.best.has_feasible_point:
                break
            if closest is None or norm(closest.shifts) > SAME * norm(smallest.shifts):
                continue
            if outcome.has_diverged and largest(closest.point.x) > RAYS.far:
                return shifted.with_objective(ShiftedObjective.UNBOUNDED)
            if outcome.status is Status.INFEASIBLE:
                return Shifted(closest, shifted.evidence).with_objective(kind_of_optimum(closest))
        return shifted
