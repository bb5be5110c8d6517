"""Notices within an attempt that the rows may be in conflict. It decides nothing, so it can afford to be wrong."""

from collections.abc import Callable

from alrel._types import Vector
from alrel.problem.scaled import ScaledProblem
from alrel.records import Record
from alrel.subproblem import Iterate
from alrel.verdicts.infeasible import STUCK, reachable_share

Inquiry = Callable[[ScaledProblem, Vector], bool]  # gets x in the user's units, and says whether the attempt should end

IDLE, IDLE_RESTORING = 8, 25  # iterations in which the violation has not halved


class Suspicion:
    """Asks once: when the violation stays while the multipliers look like a certificate, or a restoration drags on."""

    def __init__(self, inquiry: Inquiry) -> None:
        self.inquiry, self.violation, self.has_asked = inquiry, Record(), False

    def is_borne_out(self, problem: ScaledProblem, iterate: Iterate, violation: float, ends_subproblem: bool) -> bool:
        if self.has_asked or (not ends_subproblem and self.violation.beats(violation)):
            return False
        idle = self.violation.idle
        self.has_asked = (idle >= IDLE_RESTORING and iterate.step.is_restoring) or (
            (idle >= IDLE or (ends_subproblem and idle > 0 and not iterate.step.is_restoring))
            and reachable_share(problem, iterate.point, iterate.multipliers) < STUCK
        )
        return self.has_asked and self.inquiry(problem, problem.original_x(iterate.point.x))
