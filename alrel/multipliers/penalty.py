"""The penalty c: its first value, its value in a restoration, and the rules by which it changes."""

import math
from dataclasses import replace

import numpy as np

from alrel._native import distance
from alrel.iteration import MODERATE_VIOLATION, Iterate, Phase, State, Subproblem, Traits
from alrel.options import Options, Settings
from alrel.runtime.arrays import TINY, Vector, largest, norm
from alrel.scaling.feasibility import assess, constraint_scales
from alrel.scaling.scaled import LARGEST_GRADIENT, Point, ScaledProblem


class PenaltySettings(Settings):
    first: float = 1e6  # for Newton's method on ten constraints: so large that a step is Newton's on them
    largest_first: float = 1e16  # 1 / c is then lost in rounding
    first_for_gradients: float = 10  # over the Jacobian's largest entry
    warm: float = 1e12  # so large that steps from near a solution seldom need a multiplier update
    largest: float = 1e18  # for multipliers of an ordinary size
    least_cost: float = 1e-16  # of lambda^2 / c, the objective's error under a penalty. Larger ones may go that far.
    softens: bool = True
    settled: float = 0.3  # the most by which a step changes multipliers that are about to converge
    hardening: float = 1e4  # the factor on c after such a step
    hard: float = 1e10  # and its limit
    growing: float = 1.2  # the factor on the multipliers at each update, where none exist
    over_barrier: float = 10  # in a restoration: the penalty term, over the barrier's terms


def first_penalty(problem: ScaledProblem, start: Point, traits: Traits, options: Options) -> float:
    """Returns the first c. Multipliers converge fast when c times the least eigenvalue of J J' is large.

    Gradient methods slow down with c times its largest eigenvalue. Newton's method does not, and discretized models
    lose conditioning as they gain constraints.
    """
    settings = PenaltySettings.of(options)
    if traits.is_second_order:
        return min(settings.first * max(1.0, problem.m / 10) ** 3, settings.largest_first)
    return settings.first_for_gradients / min(max(1.0, largest(start.jacobian)), LARGEST_GRADIENT)


def soften(state: State, r: Vector, mu: float, bound_count: int, options: Options) -> None:
    """Sets up a restoration: p = 0, and a penalty term that balances the barrier and outweighs the objective."""
    balanced = PenaltySettings.of(options).over_barrier * mu * max(1, bound_count) / r.dot(r)
    restart(state, min(state.subproblem.penalty, max(balanced, LARGEST_GRADIENT / largest(r))))


def restart(state: State, penalty: float) -> None:
    state.subproblem = replace(state.subproblem, multipliers=np.zeros(state.problem.m), penalty=penalty)


def paper_errors(iterate: Iterate, tolerance: float) -> tuple[float, float, float]:
    """Returns Eckstein and Silva's (64)-(66), by which they stop and raise the penalty."""
    problem = iterate.problem
    values = iterate.point.constraints
    multipliers = iterate.multipliers
    slack = np.where(multipliers > 0, problem.constraint_upper - values, values - problem.constraint_lower)
    y = problem.projected_gradient(iterate.point.x, iterate.lagrangian_gradient)
    is_inactive = (slack >= tolerance) & problem.is_inequality
    return largest(y), largest(problem.shifts(values)), largest(multipliers[is_inactive])


class PenaltyRule:
    """Keeps the penalty fixed."""

    can_grow = False

    def __init__(self, options: Options, traits: Traits) -> None:
        self.options = options
        self.traits = traits
        self.settings = PenaltySettings.of(options)

    def after_step(self, iterate: Iterate) -> Subproblem:
        """Returns the subproblem to go on with, after an iterate that does not end it."""
        return iterate.subproblem

    def next_penalty(self, iterate: Iterate) -> float:
        """Returns the next subproblem's c, given the iterate that ends this one."""
        settings = self.settings
        penalty = iterate.subproblem.penalty
        multiplier = largest(iterate.multipliers)
        most = max(settings.largest, penalty, min(multiplier, settings.largest) ** 2 / settings.least_cost)
        return min(penalty * self.growth(iterate), most)

    def growth(self, iterate: Iterate) -> float:
        return 1.0


class Algencan(PenaltyRule):
    """Raises the penalty unless t, which measures infeasibility and complementarity together, falls fast.

    Under Newton's method, c also follows what the steps show. It never falls below a value that an update has asked
    for, so the updates converge as under Algencan's rule alone.
    """

    can_grow = True
    last_change = math.inf  # the largest entry of t at the last update
    last_unscaled_change = math.inf
    least = 0.0  # the last penalty that an update has asked for
    last_multipliers: Vector | None = None
    were_growing = False  # the multipliers, at the last update
    are_dependent = False  # the constraints, as a factorization has shown

    def after_step(self, iterate: Iterate) -> Subproblem:
        subproblem = iterate.subproblem
        step = iterate.step
        settings = self.settings
        options = self.options
        last_multipliers = self.last_multipliers
        self.last_multipliers = iterate.multipliers
        is_automatic = self.traits.is_second_order and options.penalty_init is None and options.method == "multipliers"
        if not (is_automatic and step.phase is Phase.REGULAR):
            return subproblem

        penalty = subproblem.penalty
        if step.dual_floor and settings.softens:  # the constraints are dependent, and 1 / c is lost in rounding
            self.are_dependent = True
            penalty = min(penalty, max(1 / step.dual_floor, self.least))
        elif step.length == 1 and not step.regularization and not self.are_dependent and last_multipliers is not None:
            change = distance(iterate.multipliers, last_multipliers)
            if change < settings.settled * largest(iterate.multipliers):
                penalty = max(penalty, min(settings.hardening * penalty, settings.hard))  # that saves an update
        if penalty == subproblem.penalty:
            return subproblem
        return replace(subproblem, penalty=penalty)

    def next_penalty(self, iterate: Iterate) -> float:
        penalty = super().next_penalty(iterate)
        if penalty > iterate.subproblem.penalty and iterate.step.phase is Phase.REGULAR:
            self.least = penalty
        return penalty

    def growth(self, iterate: Iterate) -> float:
        change = largest(iterate.change)
        wanted = self.last_change * self.traits.wanted_decrease
        self.last_change = change
        # While e exceeds t, the inner solver is behind, and a larger penalty would not help.
        is_slow = change > max(wanted, largest(iterate.constraint_error))
        # Many small violations can add up to an error in the objective.
        bias = abs(iterate.multipliers.dot(iterate.change)) / max(1.0, abs(iterate.point.objective))
        is_slow = is_slow and max(change, bias / 10) > self.options.tol
        is_hidden_by_scales = (
            self.traits.is_second_order and self._is_slow_unscaled(iterate) and change <= self.options.tol
        )
        if self._do_multipliers_keep_growing(iterate):
            return self.options.penalty_growth**2
        return self.options.penalty_growth if is_slow or is_hidden_by_scales else 1.0

    def _do_multipliers_keep_growing(self, iterate: Iterate) -> bool:
        """Tells whether they have grown at two updates in a row.

        Then there may be none to converge to, and only the penalty lowers the violation: as c^(-2/3) at best.
        """
        were_growing = self.were_growing
        are_growing = (
            self.traits.is_second_order
            and largest(iterate.change) < MODERATE_VIOLATION
            and largest(iterate.multipliers) > self.settings.growing * largest(iterate.subproblem.multipliers)
        )
        self.were_growing = are_growing
        return are_growing and were_growing

    def _is_slow_unscaled(self, iterate: Iterate) -> bool:
        """Tells whether t falls too slowly, relative to the constraints' own scales.

        A constraint that is scaled far down has a weak penalty, and a t below tol can still be plain to its user.
        """
        problem = iterate.problem
        point = iterate.point
        is_ahead = abs(iterate.change) > abs(iterate.constraint_error) + assess(problem, point).noise
        change = largest(iterate.change * is_ahead / (constraint_scales(problem, point) + TINY))
        wanted = self.last_unscaled_change * self.traits.wanted_decrease
        self.last_unscaled_change = change
        return change > max(wanted, self.options.tol)


class Paper(PenaltyRule):
    """Applies Eckstein and Silva's (68)-(69)."""

    can_grow = True
    last = (math.inf, math.inf)

    def growth(self, iterate: Iterate) -> float:
        errors = paper_errors(iterate, self.options.tol)[1:]
        is_good = all(now < self.options.tol or now <= before / 2 for now, before in zip(errors, self.last))
        self.last = errors
        return 1.0 if is_good else self.options.penalty_growth


class Rate(PenaltyRule):
    """Applies Chiche and Gilbert's (4.4) to the shifts' differences, which vanish even if the shifts do not."""

    can_grow = True
    last_shift: Vector | None = None
    last_difference = 0.0

    def growth(self, iterate: Iterate) -> float:
        shift = -iterate.change
        rate = self.options.rate
        difference = 0.0 if self.last_shift is None else norm(shift - self.last_shift)  # (4.1)
        observed = difference / self.last_difference if self.last_difference else 0.0
        self.last_shift = shift
        self.last_difference = difference
        # Only errors can make the differences grow, and errors are no reason for a larger penalty.
        return max(1.0, min(observed, 1.0) / (rate / (1 + 2 * rate)))


# The exponential method applies (41) itself, on top of a fixed penalty.
PENALTY_RULES: dict[str, type[PenaltyRule]] = {"algencan": Algencan, "paper": Paper, "rate": Rate}
PENALTY_RULES |= dict.fromkeys(("fixed", "curvature", "curvature_per_row"), PenaltyRule)
