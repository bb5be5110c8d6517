"""Notices within an attempt that the rows may be in conflict. It decides nothing, so it can afford to be wrong."""

import math
from collections.abc import Callable

from alrel._types import Vector
from alrel.problem.scaled import ScaledProblem
from alrel.subproblem import Iterate
from alrel.verdicts.infeasible import reachable_share

# Gets the iterate in the user's units, and whether the signs are strong. Returns whether the attempt should end.
Inquiry = Callable[[Vector, bool], bool]

STRONG_SHARE, STRONG_RUN = 1e-2, 3
WEAK_RUN = 30


class Suspicion:
    """While the violation does not halve, counts the iterates whose multipliers look like a certificate."""

    def __init__(self, inquiry: Inquiry) -> None:
        self.inquiry, self.record = inquiry, math.inf
        self.strong = self.weak = 0
        self.asked: set[bool] = set()

    def is_borne_out(self, problem: ScaledProblem, iterate: Iterate, violation: float) -> bool:
        if violation < self.record / 2:
            self.record, self.strong, self.weak = violation, 0, 0
            return False
        share = reachable_share(problem, iterate.point, iterate.multipliers)
        self.strong = self.strong + 1 if share < STRONG_SHARE else 0
        self.weak = self.weak + 1 if share < 1 or iterate.step.is_softened else 0
        is_strong = self.strong >= STRONG_RUN
        if is_strong in self.asked or not (is_strong or self.weak >= WEAK_RUN):
            return False
        self.asked |= {is_strong, False}
        return self.inquiry(problem.original_x(iterate.point.x), is_strong)
