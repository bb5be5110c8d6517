"""Tests that decide when a subproblem is solved well enough for a multiplier update.

Equation numbers are Eckstein and Silva's, unless another author is named. Where the inner solver has
a constraint error e, it is a second part of the subproblem's error, beside y.
"""

import math

from alrel.iteration import Iterate, State, Traits
from alrel.options import Options, Settings
from alrel.runtime.arrays import EPSILON, largest, norm


class CriterionSettings(Settings):
    """The values are those of section 6."""

    subproblems_without_w: int = 3
    most_resets: int = 5
    reset_ratio: float = 100  # of |w - x| to c |y|
    sigma_change: float = 10
    delta_change: float = 10  # not theirs: by this factor (60) tightens, when it has not been enough


class Criterion:
    """Tests (60), that the subproblem is solved exactly. Every other criterion accepts such an iterate too."""

    def __init__(self, state: State, options: Options, traits: Traits) -> None:
        self.state = state
        self.options = options
        self.traits = traits
        self.settings = CriterionSettings.of(options)
        # A solver that does not overshoot must be asked for more than the test of optimality will need.
        share = 1.0 if traits.is_second_order else min(1.0, abs(state.problem.objective_weight))
        self.delta = options.tol / 10 * share
        self.sigma = options.sigma
        self.zeta = options.zeta
        self.k = 1  # the number of the subproblem

    def accepts(self, iterate: Iterate) -> bool:
        if iterate.at_precision_limit or (self.holds(iterate) and self._zeta_condition_holds(iterate)):
            return True
        return self._is_exact(iterate)

    def holds(self, iterate: Iterate) -> bool:
        return False

    def advance(self, iterate: Iterate) -> None:
        """Moves on to the next subproblem, given the iterate that has ended this one."""
        self.k += 1
        # With y and t below delta, the run goes on only because the test of optimality wants more. Under the same
        # delta, every further step would end a subproblem, and restart a gradient solver as steepest descent.
        if not self.traits.is_second_order and self._is_exact(iterate) and largest(iterate.change) <= self.delta:
            self.delta /= self.settings.delta_change

    def _is_exact(self, iterate: Iterate) -> bool:
        noise = 100 * EPSILON * largest(iterate.multipliers)
        return largest(iterate.residual) <= self.delta + noise and largest(iterate.constraint_error) <= self.delta

    def _zeta_condition_holds(self, iterate: Iterate) -> bool:
        """Tests (46), divided by c."""
        c = iterate.subproblem.penalty
        return self.zeta is None or _error(iterate) <= self.zeta * c * norm(iterate.change) ** 2


def _error(iterate: Iterate) -> float:
    return math.hypot(norm(iterate.residual), norm(iterate.constraint_error))


class Heuristic(Criterion):
    """Tests (63), with the adaptive sigma of section 6.

    The weight theta on y is the paper's test in a rescaled primal metric. It is 1 for the paper's inner solver.
    """

    def theta(self, iterate: Iterate) -> float:
        """Returns the weight on y.

        With 1 / c, the test weighs |y|^2 against c |t|^2, which are what a step and what an update would gain.
        """
        return min(1.0, 1 / iterate.subproblem.penalty) if self.traits.is_second_order else 1.0

    def holds(self, iterate: Iterate) -> bool:
        y = norm(iterate.residual)
        e = norm(iterate.constraint_error)
        t = norm(iterate.change)
        return self.drift_term(iterate, y) + self.theta(iterate) * y * y + e * e <= self.sigma * t * t

    def drift_term(self, iterate: Iterate, y: float) -> float:
        return 0.0

    def advance(self, iterate: Iterate) -> None:
        super().advance(iterate)
        if iterate.failed:
            self.sigma = min(self.options.sigma, self.settings.sigma_change * self.sigma)
        elif iterate.step.trials == 0:  # the subproblem's start passed the test
            self.sigma /= self.settings.sigma_change


class Relative(Heuristic):
    """Tests (59), with the late start and the limited resets that section 6 gives the sequence w."""

    resets = 0

    def drift_term(self, iterate: Iterate, y: float) -> float:
        """Returns the term in |w - x|, after resetting w if that has drifted too far."""
        w = self.state.w
        if w is None:
            return 0.0
        c = iterate.subproblem.penalty
        drift = norm(w - iterate.primal)
        if drift > self.settings.reset_ratio * self.theta(iterate) * c * y and self.resets < self.settings.most_resets:
            self.state.w = iterate.primal
            self.resets += 1
            drift = 0.0
        return 2 / c * drift * y

    def advance(self, iterate: Iterate) -> None:
        w = self.state.w
        if w is not None:
            self.state.w = w - self.theta(iterate) * iterate.subproblem.penalty * iterate.residual  # (57)
        elif self.k >= self.settings.subproblems_without_w:
            self.state.w = iterate.primal
        super().advance(iterate)


class Summable(Criterion):
    """Tests (61)-(62)."""

    def holds(self, iterate: Iterate) -> bool:
        x = iterate.point.x
        gamma = max(1.0, norm(x) / (1e4 * math.sqrt(len(x))))
        return _error(iterate) <= 0.1 / self.k**2 / (iterate.subproblem.penalty * gamma)


class Bregman(Criterion):
    """Tests Eckstein's (17), with beta = 1 and c_k epsilon_k = 4^-k."""

    def holds(self, iterate: Iterate) -> bool:
        return _error(iterate) <= 0.25**self.k / iterate.subproblem.penalty / max(1.0, norm(iterate.point.x))


class Absolute(Criterion):
    """Tests Rockafellar's (A) of section 5, with the sequence of Humes, Silva and Svaiter's section 3.1."""

    def holds(self, iterate: Iterate) -> bool:
        return _error(iterate) <= _harmonic(self.k) ** 2 / iterate.subproblem.penalty


class Shrinking(Criterion):
    """Tests Rockafellar's (B) of section 5, or without a proximal term his (B2'') of section 4."""

    def holds(self, iterate: Iterate) -> bool:
        power = 2 if iterate.subproblem.proximal_weight else 1
        return _error(iterate) <= _harmonic(self.k) ** power * _progress(iterate)


class Hybrid(Criterion):
    """Tests Humes, Silva and Svaiter's (10)."""

    def holds(self, iterate: Iterate) -> bool:
        return _error(iterate) <= self.sigma * _progress(iterate)


class HybridPrimal(Criterion):
    """Applies the simpler test of Humes, Silva and Svaiter's section 3.1, which leaves out the multipliers' step."""

    def holds(self, iterate: Iterate) -> bool:
        subproblem = iterate.subproblem
        return _error(iterate) <= self.sigma * norm(iterate.point.x - subproblem.center) / subproblem.penalty


def _harmonic(k: int) -> float:
    return 1 / (1 + (k - 1) / 5)


def _progress(iterate: Iterate) -> float:
    """Returns the length of the proximal step, over c. x has a part in it only under a proximal term."""
    subproblem = iterate.subproblem
    return math.hypot(subproblem.proximal_weight * norm(iterate.point.x - subproblem.center), norm(iterate.change))


CRITERIA: dict[str, type[Criterion]] = {
    "relative": Relative,
    "heuristic": Heuristic,
    "summable": Summable,
    "exact": Criterion,
    "absolute": Absolute,
    "shrinking": Shrinking,
    "hybrid": Hybrid,
    "hybrid_primal": HybridPrimal,
    "bregman": Bregman,
}
