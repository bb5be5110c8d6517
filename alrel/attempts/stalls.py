"""Whether an attempt still gains anything."""

import math

from alrel._native import largest
from alrel.attempts.progress import Stop
from alrel.multipliers.penalty import PENALTY_RULES
from alrel.problem.row_sizes import assess
from alrel.records import GAIN, Record
from alrel.result import Status
from alrel.subproblem import TRUSTED, Iterate
from alrel.verdicts.goals import Goal

# By what share each measure must fall to count as a gain
GAINS = {"violation": GAIN, "residual": GAIN, "barrier": GAIN, "shift": 0.01, "merit": 1e-4, "objective": 1e-5}
IDLE_AT_PRECISION_LIMIT, IDLE_BEFORE_SETTLING = 10, 20  # iterations without a gain
SLOW_GAIN = 0.001  # of t at an update, under a fixed penalty
MOST_IDLE_UPDATES, MOST_UPDATES_WITHOUT_A_STEP = 40, 1000
HUGE_MULTIPLIER = 1e9  # on the scaled problem


class Stalls:
    """Its checks raise Stop."""

    def __init__(self, goal: Goal) -> None:
        self.goal = goal
        self.patience = goal.traits.patience if goal.options.retry or not goal.needs_feasibility else math.inf
        self.records = {name: Record(share) for name, share in GAINS.items()}
        can_grow = PENALTY_RULES[goal.options.penalty_rule].can_grow
        self.change = Record(GAIN / 2 if can_grow else SLOW_GAIN)
        self.idle = self.idle_at_precision_limit = self.empty_updates = 0
        self.stage: object = None

    def follow(self, goal: Goal) -> None:
        """The attempt goes on in the scales of this goal's problem."""
        for name in ("objective", "barrier"):
            self.records[name].least *= goal.problem.objective_ratio(self.goal.problem)
        self.records["residual"].forget()
        self.change.forget()
        self.goal = goal

    def check(self, iterate: Iterate, violation: float) -> None:
        has_gained = self._has_gained(iterate, violation)
        self.idle = 0 if has_gained else self.idle + 1
        self.idle_at_precision_limit = 0 if has_gained else self.idle_at_precision_limit + iterate.at_precision_limit
        if self.idle_at_precision_limit >= IDLE_AT_PRECISION_LIMIT:
            raise Stop(Status.STALLED, "rounding errors prevent further progress")
        if self.idle == IDLE_BEFORE_SETTLING and self.goal.settles_for(iterate):
            raise Stop(Status.STALLED)
        if self.idle >= self.patience:
            raise Stop(Status.STALLED, "progress is too slow")

    def check_update(self, iterate: Iterate, violation: float) -> None:
        """An infeasible model shows in multipliers that grow while the violation stays."""
        change = largest(iterate.change)
        if min(change, violation) > self.goal.options.tol and not iterate.step.is_restoring:
            self.change.beats(change)
        else:
            self.change.forget()
        self.empty_updates = 0 if iterate.step.trials else self.empty_updates + 1
        is_hopeless = self.change.idle >= (1 if largest(iterate.multipliers) > HUGE_MULTIPLIER else MOST_IDLE_UPDATES)
        if (is_hopeless and self.goal.needs_feasibility) or self.empty_updates >= MOST_UPDATES_WITHOUT_A_STEP:
            raise Stop(Status.STALLED, "the violation does not fall as the multipliers grow")

    def _has_gained(self, iterate: Iterate, violation: float) -> bool:
        barrier, records = iterate.step.barrier, self.records
        measures = {"violation": violation, "residual": largest(iterate.residual), "barrier": barrier}
        if violation <= TRUSTED:
            measures["objective"] = iterate.point.objective
        if not self.goal.needs_feasibility:
            measures["shift"] = assess(self.goal.problem, iterate.point).shift_norm
        gains = [records[name].beats(value) for name, value in measures.items()]
        # Progress on the subproblem counts as long as that stays the same. Restorations may repeat it for ever.
        if (stage := (iterate.subproblem, barrier)) != self.stage:
            self.stage, records["merit"].least = stage, iterate.merit
        elif largest(iterate.row_error) <= TRUSTED and not iterate.step.is_restoring:
            gains.append(records["merit"].beats(iterate.merit, margin=barrier / 10))
        return any(gains)
