"""Whether a run still makes progress."""

import math

from alrel.iteration import MODERATE_VIOLATION, SUFFICIENT_DECREASE, Iterate, Phase, Record
from alrel.judgement.goals import Goal
from alrel.multipliers.penalty import PENALTY_RULES
from alrel.options import Settings
from alrel.result import Status
from alrel.run.stop import Stop
from alrel.runtime.arrays import largest
from alrel.scaling.feasibility import assess


class StallSettings(Settings):
    """The first five are the shares by which a measure must fall to count as progress."""

    shift: float = 0.01  # in a feasibility search, it has a positive limit
    merit: float = 1e-4
    objective: float = 1e-5
    infeasible_objective: float = 1e-3
    fixed_penalty_change: float = 0.001  # t at an update, which converges slowly under a fixed penalty
    idle_at_precision_limit: int = 10  # iterations without progress
    idle_before_settling: int = 20  # for an acceptable point, if there is one
    most_idle_updates: int = 40  # that do not lower t
    huge_multiplier: float = 1e9  # in the scales. With one, the first such update is enough.
    most_empty_updates: int = 1000  # in a row, without a step between them


class Stalls:
    def __init__(self, goal: Goal, phase: Phase) -> None:
        self.goal = goal
        self.settings = settings = StallSettings.of(goal.options)
        self.seeks_shift = phase is Phase.FEASIBILITY
        self.patience = goal.traits.patience if goal.options.retry or self.seeks_shift else math.inf

        self.violation = Record(SUFFICIENT_DECREASE)
        self.residual = Record(SUFFICIENT_DECREASE)
        self.barrier = Record(SUFFICIENT_DECREASE)
        self.shift = Record(settings.shift)
        self.merit = Record(settings.merit)
        self.objective = Record(settings.objective)
        can_grow = PENALTY_RULES[goal.options.penalty_rule].can_grow
        self.change = Record(SUFFICIENT_DECREASE / 2 if can_grow else settings.fixed_penalty_change)
        self.filter: list[tuple[float, float]] = []  # of violations and objectives, over the whole run

        self.stage: object = None  # the subproblem and the mu that the merit belongs to
        self.idle = 0
        self.idle_at_precision_limit = 0
        self.empty_updates = 0

    def check(self, iterate: Iterate, violation: float, weight: float) -> Stop | None:
        """`weight` is the objective's scale, over its first one."""
        if self._has_progress(iterate, violation, weight):
            self.idle = self.idle_at_precision_limit = 0
        else:
            self.idle += 1
            if iterate.at_precision_limit:
                self.idle_at_precision_limit += 1
        if self.idle_at_precision_limit >= self.settings.idle_at_precision_limit:
            return Stop(Status.STALLED, "rounding errors prevent further progress")
        if self.idle == self.settings.idle_before_settling and self.goal.settles_for(iterate):
            return Stop(Status.STALLED)
        if self.idle >= self.patience:
            return Stop(Status.STALLED, "progress is too slow")
        return None

    def check_update(self, iterate: Iterate, violation: float) -> Stop | None:
        """An infeasible model shows in multipliers that grow while the violation stays."""
        settings, tol = self.settings, self.goal.options.tol
        change = largest(iterate.change)
        if min(change, violation) > tol and iterate.step.phase is not Phase.RESTORATION:
            self.change.beats(change)
        else:
            self.change.forget()
        self.empty_updates = 0 if iterate.step.trials else self.empty_updates + 1
        most_idle = 1 if largest(iterate.multipliers) > settings.huge_multiplier else settings.most_idle_updates
        is_idle = self.change.idle >= most_idle and not self.seeks_shift
        if not is_idle and self.empty_updates < settings.most_empty_updates:
            return None
        if violation > tol:
            return Stop(Status.STALLED, "the violation does not fall as the multipliers grow")
        return Stop(Status.STALLED, "the steps have ceased")

    def _has_progress(self, iterate: Iterate, violation: float, weight: float) -> bool:
        """Every record takes note of the iterate, and one that is beaten is enough."""
        mu, phase = iterate.step.barrier, iterate.step.phase
        objective = iterate.point.objective / weight
        beaten = [
            self.violation.beats(violation),
            self.residual.beats(largest(iterate.residual)),
            self.barrier.beats(mu / weight),
        ]
        if violation <= MODERATE_VIOLATION:
            beaten.append(self.objective.beats(objective))
        elif phase in (Phase.REGULAR, Phase.WARM):
            beaten.append(self._enters_filter(assess(iterate.problem, iterate.point).original_violation, objective))
        if self.seeks_shift:
            beaten.append(self.shift.beats(assess(iterate.problem, iterate.point).violation_norm))
        # Progress on the subproblem counts as long as that stays the same. Restorations may repeat it for ever.
        if self.stage != (iterate.subproblem, mu):
            self.stage = iterate.subproblem, mu
            self.merit.least = iterate.merit
        elif largest(iterate.constraint_error) <= MODERATE_VIOLATION and phase is not Phase.RESTORATION:
            beaten.append(self.merit.beats(iterate.merit, margin=mu / 10))
        return any(beaten)

    def _enters_filter(self, violation: float, objective: float) -> bool:
        """Along curved constraints, a run may lower the objective for long before it can afford to meet them."""
        objective_to_beat = objective + self.settings.infeasible_objective * abs(objective)
        if any(violation > (1 - SUFFICIENT_DECREASE) * v and objective_to_beat >= f for v, f in self.filter):
            return False
        self.filter = [(v, f) for v, f in self.filter if v < violation or f < objective]
        self.filter.append((violation, objective))
        return True
