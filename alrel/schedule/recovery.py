"""What a solve does after its cold attempt has failed: the retries, and then a verdict on the model."""

import numpy as np

from alrel.iteration import Candidate
from alrel.result import Status
from alrel.run.attempt import Outcome
from alrel.run.best import BestPoints
from alrel.runtime.arrays import Vector
from alrel.scaling.feasibility import assess
from alrel.schedule.acceptance import in_stated_units, without_multipliers
from alrel.schedule.answers import Answer
from alrel.schedule.conflict.certificates import Certificates, Confidence
from alrel.schedule.context import Plan
from alrel.schedule.evidence import Caveat, Solution, Stall
from alrel.schedule.explanation import Explanation
from alrel.schedule.formulation import Formulation
from alrel.schedule.retries import Retries


class Recovery:
    def __init__(self, formulation: Formulation) -> None:
        self.formulation = formulation
        self.best = formulation.best
        self.certificates = formulation.certificates
        self.retries = Retries(formulation)

    def plan(self) -> Plan[Answer]:
        if solution := without_multipliers(self.formulation.first_outcome, self.best):
            return self.formulation.answer_of(solution)
        for plan in (self._linear_constraints, self._divergence, self._retries, self._conflict, self._narrow_conflict):
            if answer := (yield from plan()):
                return answer
        if candidate := in_stated_units(self.best):
            return self.formulation.answer(Solution(False, caveats=(Caveat.STATED_UNITS,)), candidate)
        return self._give_up()

    def _linear_constraints(self) -> Plan[Answer | None]:
        """One search settles whether they can be met. With a quadratic objective, another settles boundedness."""
        formulation, layout = self.formulation, self.formulation.base.layout
        if layout.degrees[1] > 1:
            return None
        direction = None
        if layout.is_quadratic_program:
            direction = yield from self.retries.divergence.ray_of_quadratic_program()
        if direction is not None:
            self.best.forget()  # a point near the start is more use than one far out
        elif self.best.has_feasible_point:
            return None
        if self.certificates.confidence is not Confidence.CERTAIN:
            self.retries.announce("to find a feasible point")
            yield from self.certificates.seek_feasibility(formulation.first.x)
        if not self.best.has_feasible_point:
            return (yield from self._explanation(self.certificates, direction))
        if direction is None:
            return None
        return formulation.answer_of(Outcome(Status.UNBOUNDED, self.best.overall, direction=direction))

    def _divergence(self) -> Plan[Answer | None]:
        outcome = yield from self.retries.divergence.verdict()
        return self.formulation.answer_of(outcome) if outcome else None

    def _retries(self) -> Plan[Answer | None]:
        outcome = yield from self.retries.within_budget()
        return self.formulation.answer_of(outcome) if outcome else None

    def _conflict(self) -> Plan[Answer | None]:
        if self.best.has_feasible_point:
            return None
        answer = yield from self._explanation(self.certificates)
        return answer or (yield from self._retries())  # its searches may have found a feasible point

    def _narrow_conflict(self) -> Plan[Answer | None]:
        """Constraints that miss each other by less than acceptable_tol have passed for feasible so far."""
        formulation, best = self.formulation, self.best
        if best.overall is None or best.strictly_feasible or not best.has_feasible_point:
            return None
        formulation.journal.note("The constraints were only nearly met. Checking whether they are in conflict.")
        strict = BestPoints(best.sense, best.options, min(best.feasibility_tol, best.options.tol))
        first = formulation.first._replace(best=strict)
        certificates = Certificates(formulation.base, first, formulation.journal, formulation.are_scales_in_doubt)
        yield from certificates.seek_feasibility(best.overall.x)
        if certificates.confidence is not Confidence.CERTAIN:
            return None
        return (yield from self._explanation(certificates))

    def _explanation(self, certificates: Certificates, direction: Vector | None = None) -> Plan[Answer | None]:
        return Explanation(self.formulation, certificates, self.retries.ends).plan(direction)

    def _give_up(self) -> Answer:
        reason = self.retries.last_reason or "no feasible point was found"
        passed_over = self.retries.passed_over
        worse_optimum = passed_over.point.original_objective if passed_over else None
        return self.formulation.answer(Stall(reason, worse_optimum), self._best_or_start())

    def _best_or_start(self) -> Candidate | None:
        """The attempts rank violations in their own scales, and begin inside the bounds. The user sees neither."""
        base, best = self.formulation.base, self.best
        seen = best.overall
        start = base.probe(base.clip(base.scaled_x(base.original.start)))
        if seen is None or not start.is_finite:
            return seen
        if best.has_feasible_point:
            is_better = best.rank(base, start) < best.overall_rank
        else:
            is_better = assess(base, start).original_violation < assess(seen.problem, seen.point).original_violation
        return Candidate(base, start, np.zeros(base.m)) if is_better else seen
