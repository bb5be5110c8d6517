"""Rules that choose the next subproblem's penalty."""

import math

from alrel._native import largest, norm
from alrel._types import TINY, Vector
from alrel.multipliers.errors import paper_errors
from alrel.options.declared import Options
from alrel.problem.row_sizes import assess, row_sizes
from alrel.problem.scaled import ScaledProblem
from alrel.subproblem import Iterate, Traits

LARGEST_PENALTY = 1e18


class PenaltyRule:
    """Keeps the penalty fixed."""

    can_grow = False

    def __init__(self, problem: ScaledProblem, options: Options, traits: Traits) -> None:
        self.problem, self.options, self.traits = problem, options, traits

    def next_penalty(self, iterate: Iterate) -> float:
        return min(iterate.subproblem.penalty * self.growth(iterate), LARGEST_PENALTY)

    def growth(self, iterate: Iterate) -> float:
        return 1.0


class Algencan(PenaltyRule):
    """Raises the penalty unless t, which measures infeasibility and complementarity together, falls fast."""

    can_grow = True
    last = last_as_written = math.inf

    def growth(self, iterate: Iterate) -> float:
        change = largest(iterate.change)
        wanted = self.last * self.traits.wanted_decrease
        self.last = change
        # While e exceeds t, the inner solver is behind, and a larger penalty would not help.
        is_slow = change > max(wanted, largest(iterate.row_error))
        # Many small violations can add up to an error in the objective.
        bias = abs(iterate.multipliers.dot(iterate.change)) / max(1.0, abs(iterate.point.objective))
        is_slow = is_slow and max(change, bias / 10) > self.options.tol
        is_hidden = self.traits.is_second_order and self._is_slow_as_written(iterate) and change <= self.options.tol
        return self.options.penalty_growth if is_slow or is_hidden else 1.0

    def _is_slow_as_written(self, iterate: Iterate) -> bool:
        """A row that is scaled far down has a weak penalty, and a t below tol can still be plain to its user."""
        problem, point = self.problem, iterate.point
        is_ahead = abs(iterate.change) > abs(iterate.row_error) + assess(problem, point).noise
        change = largest(iterate.change * is_ahead / (row_sizes(problem, point) + TINY))
        wanted, self.last_as_written = self.last_as_written * self.traits.wanted_decrease, change
        return change > max(wanted, self.options.tol)


class Paper(PenaltyRule):
    """Eckstein and Silva's (68)-(69)."""

    can_grow = True
    last = (math.inf, math.inf)

    def growth(self, iterate: Iterate) -> float:
        errors = paper_errors(self.problem, iterate, self.options.tol)[1:]
        is_good = all(now < self.options.tol or now <= before / 2 for now, before in zip(errors, self.last))
        self.last = errors
        return 1.0 if is_good else self.options.penalty_growth


class Rate(PenaltyRule):
    """Chiche and Gilbert's (4.4). It watches the differences of the shifts, which vanish even if the shifts do not."""

    can_grow = True
    last_shift: Vector | None = None
    last_difference = 0.0

    def growth(self, iterate: Iterate) -> float:
        shift, rate = -iterate.change, self.options.rate
        difference = 0.0 if self.last_shift is None else norm(shift - self.last_shift)  # (4.1)
        observed = difference / self.last_difference if self.last_difference else 0.0
        self.last_shift, self.last_difference = shift, difference
        # Only errors can make the differences grow, and errors are no reason for a larger penalty.
        return max(1.0, min(observed, 1.0) / (rate / (1 + 2 * rate)))


# The exponential method applies (41) itself, on top of a fixed penalty.
PENALTY_RULES: dict[str, type[PenaltyRule]] = {
    "algencan": Algencan,
    "paper": Paper,
    "rate": Rate,
    "fixed": PenaltyRule,
    "curvature": PenaltyRule,
    "curvature_per_row": PenaltyRule,
}
