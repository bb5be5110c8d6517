"""From the evidence of a conflict to what the user gets: the closest feasible solution, and a repair."""

import numpy as np

from alrel._types import Vector
from alrel.attempts.attempt import Outcome
from alrel.attempts.conflict.closest import NOT_OPTIMIZED, Closest, bare_verdict, scaled_verdict
from alrel.attempts.conflict.evidence import Doubt, Evidence
from alrel.attempts.conflict.repair import Relaxation, RepairSearch
from alrel.attempts.conflict.variants import Variants
from alrel.attempts.conflict.weighted import weighted_closest
from alrel.attempts.progress import Candidate, StopAll
from alrel.problem.base import Problem
from alrel.problem.limits import LOWER, OUTWARD, UPPER, limit_name, limits_of
from alrel.problem.scaled import ScaledProblem
from alrel.result import SOLVED, Change, Repair, Status

# An inequality moves a little further than it must, or the repaired model would have no point strictly inside.
MARGIN, MARGIN_ALONE = 1e-3, 1e-5  # of the move; and at most, for a single limit, of its new value
NO_REPAIR = "No repair was found."
NOT_LEAST = "The search for a repair has stalled, so a smaller one may exist."


class Verdict:
    def __init__(self, sized: ScaledProblem, evidence: Evidence, ends: list[Candidate]) -> None:
        self.evidence, self.progress, self.ends = evidence, evidence.progress, ends
        self.variants = Variants(sized, evidence.first.x, self.progress)
        self.is_weighted = sized.original.weights is not None
        # The most that can be said so far, in case a limit ends the work
        self.outcome: Outcome | None = None
        self.repair: Repair | None = None
        self.remarks: list[str] = []

    def reach(self, direction: Vector | None = None) -> Outcome | None:
        """None if the rows can be met after all, or the evidence is too thin.

        `direction` is one along which a quadratic objective is unbounded.
        """
        try:
            self._work(direction)
        except StopAll as stop:
            if self.outcome is None or stop.status is Status.INTERRUPTED or self.progress.has_feasible_point:
                raise
            limit = "max_iter" if stop.status is Status.ITERATION_LIMIT else "the time limit"
            self.remarks.append(f"This report is incomplete. Raise {limit} for the rest.")
        if self.outcome is None or self.progress.has_feasible_point:
            return None
        return self.outcome._replace(reason="\n".join([self.outcome.reason, *self.remarks]), repair=self.repair)

    def _work(self, direction: Vector | None) -> None:
        evidence, closest, smallest = self.evidence, Closest(self.evidence, self.ends), None
        if evidence.doubt in (Doubt.NONE, Doubt.LITTLE):
            self.outcome = scaled_verdict(evidence)._replace(has_shifts=not self.is_weighted)
        if not evidence.stationary or (self.progress.options.explain and not self.is_weighted):
            smallest = closest.smallest_shift()
        if smallest and not evidence.stationary:
            evidence.certify(smallest)
        if evidence.is_thin or self.progress.has_feasible_point:
            return
        if not self.progress.options.explain:
            self.outcome = bare_verdict(evidence)
            return
        if self.is_weighted:
            self.outcome = weighted_closest(self.variants, evidence, direction)
        elif smallest:
            self.outcome = Outcome(Status.INFEASIBLE, smallest, f"{closest.describe(smallest)} {NOT_OPTIMIZED}")
        elif len(evidence.stationary) > 1:  # without a smallest shift, a local verdict needs two certificates
            self.outcome = scaled_verdict(evidence)
        if self.outcome and self.outcome.may_have_repair and self.progress.options.repair:
            self._find_repair()
        if smallest and not (self.is_weighted or self.progress.has_feasible_point):
            self.outcome = closest.best_under(smallest, direction)

    def _find_repair(self) -> None:
        evidence, model = self.evidence, self.variants.model
        found = RepairSearch(self.variants, evidence.stationary[0].x, evidence.pressures()).run()
        if found and not found.length:
            self.progress.log.note("Nothing seems to need to give way. Trying to find a feasible point there.")
            evidence.seek_feasibility(evidence.first.problem, found.x)
        if not (found and found.length):
            self.remarks.append(NO_REPAIR)
            return
        if not found.is_least:
            self.remarks.append(NOT_LEAST)
        moves = _with_margins(model, found)
        self.repair = Repair(_changes(model, found, moves), found.x, float(model.values(found.x)[0]), False)
        self.progress.log.note("Solving the repaired model, as a check.")
        check = self.variants.relaxed(moves, found.x)
        if check.status in SOLVED and (end := check.candidate):
            self.repair = Repair(self.repair.changes, end.x, float(end.point.original_objective), True)


def _with_margins(model: Problem, found: Relaxation) -> Vector:
    limits, moves = limits_of(model), found.moves
    margins = MARGIN * moves
    if found.length == 1:
        margins = np.minimum(margins, MARGIN_ALONE * np.maximum(abs(limits + OUTWARD * moves), moves / 10))
    return moves + np.where(limits[LOWER] < limits[UPPER], margins, 0.0)


def _changes(model: Problem, found: Relaxation, moves: Vector) -> list[Change]:
    limits, m, changes = limits_of(model), len(model.row_lower), []
    for place, side in np.argwhere(found.moves.T).tolist():
        kind, index = ("row", place) if place < m else ("variable", place - m)
        stated = model.stated_bounds[place][side] if place < m and model.stated_bounds else None
        asked, outward = float(limits[side, place] if stated is None else stated), float(OUTWARD[side, 0])
        sides = "both" if limits[LOWER, place] == limits[UPPER, place] else ("lower", "upper")[side]
        attainable, move = asked + outward * float(found.moves[side, place]), outward * float(moves[side, place])
        changes.append(Change(kind, index, limit_name(model, place), sides, asked, attainable, move))
    return changes
