"""Tests that decide when a subproblem is solved well enough for a multiplier update.

Equation numbers are Eckstein and Silva's, unless another author is named. Where the inner solver has
a row error e, it is a second part of the subproblem's error, beside y.
"""

import math

from alrel._native import largest, norm
from alrel._types import EPSILON, Vector
from alrel.options.declared import Options
from alrel.subproblem import Iterate


class Criterion:
    """Test (60): the subproblem is solved exactly. It also backs every other criterion."""

    def __init__(self, options: Options, delta: float, theta: float) -> None:
        self.delta, self.theta, self.sigma, self.zeta = delta, theta, options.sigma, options.zeta
        self.k = 1  # the number of the subproblem

    def accepts(self, iterate: Iterate) -> bool:
        if iterate.at_precision_limit or (self.holds(iterate) and self._zeta_condition_holds(iterate)):
            return True
        noise = 100 * EPSILON * largest(iterate.multipliers)
        return largest(iterate.residual) <= self.delta + noise and largest(iterate.row_error) <= self.delta

    def holds(self, iterate: Iterate) -> bool:
        return False

    def advance(self, iterate: Iterate) -> None:
        """Called with the iterate that ends a subproblem."""
        self.k += 1

    def _zeta_condition_holds(self, iterate: Iterate) -> bool:
        """(46), divided by c."""
        return (
            self.zeta is None or _error(iterate) <= self.zeta * iterate.subproblem.penalty * norm(iterate.change) ** 2
        )


def _error(iterate: Iterate) -> float:
    return math.hypot(norm(iterate.residual), norm(iterate.row_error))


class Heuristic(Criterion):
    """(63), with the adaptive sigma of section 6.

    The weight theta on y is the paper's test in a rescaled primal metric. It is 1 for the paper's inner solver.
    """

    def __init__(self, options: Options, delta: float, theta: float) -> None:
        super().__init__(options, delta, theta)
        self.largest_sigma = options.sigma

    def holds(self, iterate: Iterate) -> bool:
        y, e, t = norm(iterate.residual), norm(iterate.row_error), norm(iterate.change)
        return self.drift_term(iterate, y) + self.theta * y * y + e * e <= self.sigma * t * t

    def drift_term(self, iterate: Iterate, y: float) -> float:
        return 0.0

    def advance(self, iterate: Iterate) -> None:
        super().advance(iterate)
        if iterate.failed:
            self.sigma = min(self.largest_sigma, 10 * self.sigma)
        elif iterate.step.trials == 0:  # the subproblem's start passed the test
            self.sigma /= 10


class Relative(Heuristic):
    """(59), with the late start and the limited resets that section 6 gives the sequence w."""

    SUBPROBLEMS_WITHOUT_W, MOST_RESETS, RESET_RATIO = 3, 5, 100

    def __init__(self, options: Options, delta: float, theta: float) -> None:
        super().__init__(options, delta, theta)
        self.w: Vector | None = None
        self.resets = 0

    def drift_term(self, iterate: Iterate, y: float) -> float:
        if self.w is None:
            return 0.0
        c, drift = iterate.subproblem.penalty, norm(self.w - iterate.primal)
        if drift > self.RESET_RATIO * self.theta * c * y and self.resets < self.MOST_RESETS:
            self.w, drift = iterate.primal, 0.0
            self.resets += 1
        return 2 / c * drift * y

    def advance(self, iterate: Iterate) -> None:
        if self.w is not None:
            self.w = self.w - self.theta * iterate.subproblem.penalty * iterate.residual  # (57)
        elif self.k >= self.SUBPROBLEMS_WITHOUT_W:
            self.w = iterate.primal
        super().advance(iterate)


class Summable(Criterion):
    """(61)-(62)."""

    def holds(self, iterate: Iterate) -> bool:
        x = iterate.point.x
        gamma = max(1.0, norm(x) / (1e4 * math.sqrt(len(x))))
        return _error(iterate) <= 0.1 / self.k**2 / (iterate.subproblem.penalty * gamma)


class Bregman(Criterion):
    """Eckstein's (17), with beta = 1 and c_k epsilon_k = 4^-k."""

    def holds(self, iterate: Iterate) -> bool:
        return _error(iterate) <= 0.25**self.k / iterate.subproblem.penalty / max(1.0, norm(iterate.point.x))


class Absolute(Criterion):
    """Rockafellar's criterion (A) of section 5, with the sequence of Humes, Silva and Svaiter's section 3.1."""

    def holds(self, iterate: Iterate) -> bool:
        return _error(iterate) <= _harmonic(self.k) ** 2 / iterate.subproblem.penalty


class Shrinking(Criterion):
    """Rockafellar's criterion (B) of section 5; without a proximal term, his (B2'') of section 4."""

    def holds(self, iterate: Iterate) -> bool:
        return _error(iterate) <= _harmonic(self.k) ** (2 if iterate.subproblem.proximal_weight else 1) * _progress(
            iterate
        )


class Hybrid(Criterion):
    """Humes, Silva and Svaiter's (10)."""

    def holds(self, iterate: Iterate) -> bool:
        return _error(iterate) <= self.sigma * _progress(iterate)


class HybridPrimal(Criterion):
    """The simpler test of their section 3.1, which leaves out the multipliers' step."""

    def holds(self, iterate: Iterate) -> bool:
        subproblem = iterate.subproblem
        return _error(iterate) <= self.sigma * norm(iterate.point.x - subproblem.center) / subproblem.penalty


def _harmonic(k: int) -> float:
    return 1 / (1 + (k - 1) / 5)


def _progress(iterate: Iterate) -> float:
    """The length of the proximal step, over c. x has a part in it only under a proximal term."""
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
