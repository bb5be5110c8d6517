"""Notices within an attempt that the rows may be in conflict. It decides nothing, so it can afford to be wrong."""

import math
from collections.abc import Callable

from alrel._types import Vector
from alrel.problem.scaled import ScaledProblem
from alrel.subproblem import Iterate
from alrel.verdicts.infeasible import reachable_share

Inquiry = Callable[[Vector], bool]  # gets the iterate in the user's units, and returns whether the attempt should end

LARGEST_SHARE, LEAST_RUN = 1e-2, 3
FIRST_ITERATIONS = 6  # a start near the bounds is often jammed for so long


class Suspicion:
    """While the violation does not halve, counts the iterates whose multipliers look like a certificate."""

    def __init__(self, inquiry: Inquiry) -> None:
        self.inquiry, self.record = inquiry, math.inf
        self.seen = self.run = 0
        self.has_asked = False

    def is_borne_out(self, problem: ScaledProblem, iterate: Iterate, violation: float) -> bool:
        self.seen += 1
        if violation < self.record / 2:
            self.record, self.run = violation, 0
        elif self.seen > FIRST_ITERATIONS and not self.has_asked:
            is_sign = reachable_share(problem, iterate.point, iterate.multipliers) < LARGEST_SHARE
            self.run = self.run + 1 if is_sign else 0
            self.has_asked = self.run == LEAST_RUN
            return self.has_asked and self.inquiry(problem.original_x(iterate.point.x))
        return False
