"""The line search of Hager and Zhang's CG_DESCENT (SIAM J. Optim. 16, 2005; ACM TOMS 32, 2006).

It looks for a zero of the slope, which can be found to full precision, where a minimum of the value cannot.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from alrel.inner.gradient.smooth import Differentiated, SmoothSubproblem
from alrel.options import Settings
from alrel.runtime.arrays import Vector


class WolfeSettings(Settings):
    """The values are the paper's."""

    delta: float = 0.1  # of the Wolfe conditions
    sigma: float = 0.9
    gamma: float = 0.66  # an interval that shrinks less is bisected
    rho: float = 5.0  # the growth of a bracket
    most_trials: int = 50


class Probe(NamedTuple):
    length: float
    value: float
    slope: float
    at: Differentiated | None  # None outside a function's domain


Interval = tuple[Probe, Probe]  # the slope is negative at a low point on the left, and not on the right
Search = Generator[Probe, None, Interval]


@dataclass
class WolfeSearch:
    """Searches along P(x + length * direction), so that many bounds can become active in one step."""

    function: SmoothSubproblem
    start: Differentiated
    direction: Vector
    value_error: float
    approximate: bool
    settings: WolfeSettings

    def __post_init__(self) -> None:
        self.origin = Probe(0.0, self.start.value, float(self.start.gradient.dot(self.direction)), self.start)
        self.x = self.start.x
        self.ceiling = self.start.value + self.value_error

    def run(self, first_length: float) -> tuple[Probe | None, int]:
        """Returns an acceptable probe, or else the lowest one below the origin, and the count of probes."""
        lowest = self.origin
        trials = 0
        for trials, probe in zip(range(1, self.settings.most_trials + 1), self._probes(first_length)):
            if self._is_acceptable(probe):
                return probe, trials
            if probe.value < lowest.value:
                lowest = probe
        if lowest is self.origin:
            return None, trials
        return lowest, trials

    def _is_acceptable(self, probe: Probe) -> bool:
        first_slope = self.origin.slope
        delta = self.settings.delta
        if probe.at is None or probe.slope < self.settings.sigma * first_slope:
            return False
        predicted = float(self.start.gradient.dot(probe.at.x - self.x))
        if probe.value - self.origin.value <= delta * predicted < 0:
            return True
        return self.approximate and probe.value <= self.ceiling and probe.slope <= (2 * delta - 1) * first_slope

    def _probe(self, length: float) -> Probe:
        unclipped = self.x + length * self.direction
        x = self.function.problem.clip(unclipped)
        at = self.function.differentiate(self.function.sample(x))
        if at is None:
            return Probe(length, math.inf, -math.inf, None)
        is_moving = x == unclipped
        return Probe(length, at.value, float(at.gradient.dot(self.direction * is_moving)), at)

    def _probes(self, first_length: float) -> Iterator[Probe]:
        low, high = yield from self._bracket(first_length)
        while True:  # steps L1 to L3
            width = high.length - low.length
            low, high = yield from self._double_secant(low, high)
            if high.length - low.length > self.settings.gamma * width:
                low, high = yield from self._update(low, high, (low.length + high.length) / 2)
            if not high.length - low.length < width:
                return

    def _bracket(self, length: float) -> Search:
        """Finds a first interval, by steps B0 to B3."""
        low = self.origin
        while True:
            probe = self._probe(length)
            yield probe
            if probe.slope >= 0:
                return low, probe
            if probe.value > self.ceiling:
                return (yield from self._bisect(self.origin, probe))
            low = probe
            length = self.settings.rho * length

    def _update(self, low: Probe, high: Probe, length: float) -> Search:
        """Narrows the interval by a probe at this length, by steps U0 to U2."""
        if not low.length < length < high.length:
            return low, high
        probe = self._probe(length)
        yield probe
        if probe.slope >= 0:
            return low, probe
        if probe.value <= self.ceiling:
            return probe, high
        return (yield from self._bisect(low, probe))

    def _bisect(self, low: Probe, high: Probe) -> Search:
        """Finds an interval where `high` is too high and yet still descends, by step U3."""
        while True:
            probe = self._probe((low.length + high.length) / 2)
            yield probe
            if probe.slope >= 0:
                return low, probe
            if probe.value <= self.ceiling:
                low = probe
            else:
                high = probe

    def _double_secant(self, low: Probe, high: Probe) -> Search:
        """Narrows the interval by up to two secant steps, by steps S1 to S4."""
        length = _secant(low, high)
        new_low, new_high = yield from self._update(low, high, length)
        if length == new_high.length:
            return (yield from self._update(new_low, new_high, _secant(high, new_high)))
        if length == new_low.length:
            return (yield from self._update(new_low, new_high, _secant(low, new_low)))
        return new_low, new_high


def _secant(a: Probe, b: Probe) -> float:
    if a.slope == b.slope:
        return math.nan
    return (a.length * b.slope - b.length * a.slope) / (b.slope - a.slope)
