"""The report on an infeasible model: its shifts, the constraints in conflict, and the words for how far that holds."""

import numpy as np

from alrel.findings import conflicts, diagnosis
from alrel.judgement.scope import Scope
from alrel.model.bounds import LOWER, with_bounds
from alrel.model.point import KktPoint, violations
from alrel.model.problem import Problem
from alrel.options import Options
from alrel.report.message import Parts, singularity_parts
from alrel.result import Conflict
from alrel.run.limits import Limit
from alrel.runtime.arrays import Vector, clip, largest
from alrel.schedule.answers import Answer
from alrel.schedule.evidence import Infeasible, Repairs, Shift, ShiftedObjective

COMPLEMENTARY = 1e-6  # of its body, what may be left of a complementarity that counts as met
REASONS: dict[Scope | None, str] = {
    Scope.LINEAR: "The constraints are linear",
    Scope.CONVEX: "The constraints in conflict are convex",
    Scope.CANCELLING: "The constraints' nonlinear parts cancel wherever they were tried",
}
LOCAL = "The verdict is local: no point nearby needs a smaller shift, but a distant one may even be feasible."
SCALED = "The shift is the smallest only in the units of the scaled constraints."
HARD_CONFLICT = "The bounds that may not move are in conflict among themselves, so there is no shift and no repair."
NO_SHIFT = "No shift was found that keeps to the bounds marked hard."
OBJECTIVES = {
    ShiftedObjective.NOT_OPTIMIZED: "The objective could not be optimized under this shift.",
    ShiftedObjective.LOCAL_OPTIMUM: "The objective is only known to be at a local optimum under this shift.",
    ShiftedObjective.GLOBAL_OPTIMUM: "The objective is a convex quadratic, so no point under this shift is better.",
}


class InfeasibleReport:
    shifts: Vector | None = None
    bound_shifts: Vector | None = None

    def __init__(self, answer: Answer, evidence: Infeasible, options: Options) -> None:
        self.answer = answer
        self.evidence = evidence
        self.options = options
        self.model = answer.chain.model
        self.conflicts: list[Conflict] = []
        if evidence.shift is not Shift.CROSSED_BOUNDS:
            self._find_conflicts()

    def _find_conflicts(self) -> None:
        evidence, point, tol = self.evidence, self.answer.point, self.options.tol
        model = self.model if evidence.bounds is None else with_bounds(self.model, evidence.bounds)
        jacobian = np.nan_to_num(model.derivatives(point.x)[1], posinf=0.0, neginf=0.0)
        shifts = _shifts(model, point)
        if evidence.has_shifts and model.weights is not None:
            shifts[model.weights[LOWER, : len(shifts)] == np.inf] = 0  # those constraints are met, to the tolerance
        shifts, told = conflicts.without_noise(model, point.x, shifts, jacobian, tol)
        self.conflicts = conflicts.find_conflicts(model, point.x, told, jacobian)
        if evidence.has_shifts:
            self.shifts = shifts
        bound_shifts = clip(point.x, model.lower, model.upper) - point.x
        bound_shifts[abs(bound_shifts) <= tol * np.maximum(abs(point.x), largest(bound_shifts))] = 0
        if bound_shifts.any():
            self.bound_shifts = bound_shifts

    def parts(self) -> Parts:
        """What the user can act on comes first."""
        evidence, model = self.evidence, self.model
        if evidence.shift is Shift.CROSSED_BOUNDS:
            yield diagnosis.describe_crossed_bounds(model)
            return
        if evidence.repairs:
            yield from self._repair_parts(evidence.repairs)
        if evidence.iis and self.options.iisfind:
            yield conflicts.iis_finding(model, evidence.iis)
        if evidence.has_shifts or (evidence.repairs and evidence.repairs.found):
            yield from self._conflict_parts()
            yield from self._verdict_parts()
        else:
            yield from self._verdict_parts()
            yield from self._conflict_parts()

    def _repair_parts(self, repairs: Repairs) -> Parts:
        if repairs.typos:
            yield conflicts.typo_finding(repairs.typos)
        for k, (repair, is_least) in enumerate(zip(repairs.found, repairs.are_least)):
            is_first = k == 0  # a sentence of the verdict qualifies that one
            yield conflicts.repair_finding(self.model, repair, is_first, is_least or is_first)

    def _conflict_parts(self) -> Parts:
        if self.conflicts:
            yield conflicts.conflict_finding(self.model, self.conflicts, self.evidence.has_shifts)
        if self.bound_shifts is not None:
            yield conflicts.describe_bound_shifts(self.model, self.bound_shifts)

    def _verdict_parts(self) -> Parts:
        evidence, repairs = self.evidence, self.evidence.repairs
        yield f"{self._describe_shift()} {OBJECTIVES.get(evidence.objective, '')}".rstrip()
        if repairs and not repairs.found:
            yield "No repair was found."
        elif repairs and not repairs.are_least[0]:
            yield "The search for a repair has stalled, so a smaller one may exist."
        if evidence.cut_short_by:
            limit = "max_iter" if evidence.cut_short_by is Limit.ITERATIONS else "the time limit"
            yield f"This report is incomplete. Raise {limit} for the rest."
        yield from singularity_parts(self.answer)
        if evidence.direction is not None:
            yield diagnosis.ray_finding(self.model, evidence.direction, is_exact=True)
        elif evidence.objective is ShiftedObjective.UNBOUNDED:
            yield "Under this shift, the objective goes on improving far out."

    def _describe_shift(self) -> str:
        evidence = self.evidence
        is_global = evidence.scope in REASONS
        verdict = f"{REASONS[evidence.scope]}, so no point meets them all." if is_global else LOCAL
        is_weighted = evidence.shift is Shift.WEIGHTED and self.model.weights is not None
        under_weights = " under the given weights" if is_weighted else ""
        match evidence.shift:
            case Shift.ONLY:
                return "Every variable is fixed."
            case Shift.SCALED:
                return f"{verdict} {SCALED}"
            case Shift.HARD_CONFLICT:
                return f"{HARD_CONFLICT} {verdict}"
            case Shift.NOT_FOUND:
                return f"{NO_SHIFT} {verdict}"
            case Shift.SMALLEST | Shift.WEIGHTED if evidence.shift_scope in REASONS:
                return f"{REASONS[evidence.shift_scope]}, so no shift is smaller{under_weights}."
            case Shift.SMALLEST if is_global:
                return f"{verdict} The shift is only known to be the smallest nearby."
            case Shift.WEIGHTED if is_global:
                return f"{verdict} No point nearby needs a smaller shift{under_weights}."
        return verdict


def _shifts(model: Problem, point: KktPoint) -> Vector:
    """With x where it is, a complementarity that fails can only be mended by bringing its body to zero."""
    shifts = violations(model, point.x, point.constraints)
    rows = model.complementary_constraints
    bodies = point.constraints[rows]
    is_met = abs(shifts[rows]) <= COMPLEMENTARY * np.maximum(abs(bodies), 1.0)
    shifts[rows] = np.where(is_met, 0.0, -bodies)
    return shifts
