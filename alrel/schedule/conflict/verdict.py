"""From the certificates of a conflict to what the user gets: the closest feasible solution, and a repair."""

import numpy as np

from alrel.findings.conflicts import iis_finding, repair_finding, typo_finding
from alrel.iteration import Candidate
from alrel.model.bounds import LOWER, OUTWARD, UPPER, bounds_of, owner_name, stated_bound
from alrel.model.problem import Problem
from alrel.result import SOLVED, Change, Finding, Repair, Status
from alrel.run.loop import Outcome
from alrel.runtime.arrays import Vector, largest
from alrel.schedule.conflict.certificates import Certificates, Confidence, weights_of
from alrel.schedule.conflict.closest import NOT_OPTIMIZED, Closest, bare_verdict, scaled_verdict
from alrel.schedule.conflict.irreducible import conflicting_set
from alrel.schedule.conflict.repair import Relaxation, RepairSearch
from alrel.schedule.conflict.weighted import weighted_closest

# An inequality moves a little further than it must, or the repaired model would have no point strictly inside.
MARGIN, MARGIN_ALONE = 1e-3, 1e-5  # of the move; and at most, for a single bound, of its new value
LIMITS = {Status.ITERATION_LIMIT: "max_iter", Status.TIME_LIMIT: "the time limit"}
NO_REPAIR = "No repair was found."
NOT_LEAST = "The search for a repair has stalled, so a smaller one may exist."


class Verdict:
    def __init__(self, certificates: Certificates, ends: list[Candidate]) -> None:
        self.certificates, self.progress, self.ends = certificates, certificates.progress, ends
        self.variants = certificates.variants
        self.is_weighted = self.variants.model.weights is not None
        # The most that can be said so far, in case a limit ends the work
        self.outcome: Outcome | None = None
        self.repairs: list[Repair] = []
        self.findings: list[Finding] = []
        self.remarks: list[str] = []

    def reach(self, direction: Vector | None = None) -> Outcome | None:
        """None if the constraints can be met after all, or the certificates are too few.

        `direction` is one along which a quadratic objective is unbounded.
        """
        if self.progress.is_over:
            return None
        self._work(direction)
        is_infeasible = self.outcome and self.certificates.found and not self.progress.has_feasible_point
        iis = conflicting_set(self.certificates) if is_infeasible else None
        if stop := self.progress.limits.reached:
            if self.outcome is None or stop.status not in LIMITS or self.progress.has_feasible_point:
                return None
            self.progress.limits.reached = None  # what is known by now says more than the limit would
            self.remarks.append(f"This report is incomplete. Raise {LIMITS[stop.status]} for the rest.")
        if self.outcome is None or self.progress.has_feasible_point:
            return None
        weights = self.progress.sense * weights_of(self.certificates.found[0])
        if iis and self.progress.options.iisfind:
            self.findings.append(iis_finding(self.variants.model.visible(), iis))
        reason, direction = "\n".join([self.outcome.reason, *self.remarks]), weights / largest(weights)
        return self.outcome._replace(
            reason=reason, repairs=self.repairs, findings=self.findings, iis=iis, dual_direction=direction
        )

    def _work(self, direction: Vector | None) -> None:
        certificates, closest, smallest = self.certificates, Closest(self.certificates, self.ends), None
        if certificates.confidence in (Confidence.CERTAIN, Confidence.HIGH):
            self.outcome = scaled_verdict(certificates, has_shifts=not self.is_weighted)
        if not certificates.found or (self.progress.options.explain and not self.is_weighted):
            smallest = closest.smallest_shift()
        if smallest and not certificates.found:
            certificates.certify(smallest)
        if certificates.are_too_few or self.progress.has_feasible_point or self.progress.is_over:
            return
        if not self.progress.options.explain:
            self.outcome = bare_verdict(certificates)
            return
        if self.is_weighted:
            self._improve(weighted_closest(self.variants, certificates, direction))
        elif smallest:
            self.outcome = Outcome(Status.INFEASIBLE, smallest, f"{closest.describe(smallest)} {NOT_OPTIMIZED}")
        elif len(certificates.found) > 1:  # without a smallest shift, a local verdict needs two certificates
            self.outcome = scaled_verdict(certificates)
        if self.outcome and self.outcome.may_have_repair and self.progress.options.repair:
            self._find_repairs()
        if smallest and not (self.is_weighted or self.progress.has_feasible_point):
            self._improve(closest.best_under(smallest, direction))

    def _improve(self, outcome: Outcome | None) -> None:
        if not self.progress.is_over:
            self.outcome = outcome

    def _find_repairs(self) -> None:
        certificates, model = self.certificates, self.variants.model
        search = RepairSearch(self.variants, certificates.found[0].x, certificates.multipliers())
        found = search.run()
        if found and not found[0].length:
            self.progress.note("Nothing needs to give way, so the constraints can be met.")
            certificates.accept_as_feasible(found[0].x)
        if not (found and found[0].length):
            self.remarks += [NO_REPAIR] * (not self.progress.is_over)
            return
        if not found[0].is_least:
            self.remarks.append(NOT_LEAST)
        for each in found:
            changes = _changes(model, each, _with_margins(model, each))
            self.repairs.append(Repair(changes, each.x, float(model.values(each.x)[0]), False))
        self.progress.note("Solving the repaired model, as a check.")
        check = self.variants.relaxed(_with_margins(model, found[0]), found[0].x)
        if check.status in SOLVED and (end := check.candidate):
            self.repairs[0] = Repair(self.repairs[0].changes, end.x, float(end.point.original_objective), True)
        self.findings = [typo_finding(model, typos)] if (typos := search.typos_in(found[0])) else []
        for k, repair in enumerate(self.repairs):
            self.findings.append(repair_finding(model.visible(), repair, not k, found[k].is_least or not k))


def _with_margins(model: Problem, found: Relaxation) -> Vector:
    bounds, moves = bounds_of(model), found.moves
    margins = MARGIN * moves
    if found.length == 1:
        margins = np.minimum(margins, MARGIN_ALONE * np.maximum(abs(bounds + OUTWARD * moves), moves / 10))
    return moves + np.where(bounds[LOWER] < bounds[UPPER], margins, 0.0)


def _changes(model: Problem, found: Relaxation, moves: Vector) -> list[Change]:
    bounds, m, changes = bounds_of(model), len(model.constraint_lower), []
    for place, side in np.argwhere(found.moves.T).tolist():
        kind, index = ("row", place) if place < m else ("variable", place - m)
        asked, outward = stated_bound(model, side, place), float(OUTWARD[side, 0])
        sides = "both" if bounds[LOWER, place] == bounds[UPPER, place] else ("lower", "upper")[side]
        attainable, move = asked + outward * float(found.moves[side, place]), outward * float(moves[side, place])
        changes.append(Change(kind, index, owner_name(model, place), sides, asked, attainable, move))
    return changes
