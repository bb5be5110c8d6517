"""Hager and Zhang's CG_DESCENT on the variables that are not at a bound: the unconstrained phase of ASA."""

from collections.abc import Iterator

import numpy as np

from alrel._native import largest, norm
from alrel._types import Mask, Vector
from alrel.inner.gradient.smooth import Differentiated, SmoothSubproblem
from alrel.inner.gradient.wolfe import WolfeSearch
from alrel.subproblem import Step

ETA = 0.01  # sets the lower bound on beta
PSI = (0.01, 0.1, 2.0)  # for the first trial step
VALUE_ERROR = 1e-6  # epsilon: the relative error that a value may have
# A value near zero can be the difference of large terms. Each failed search raises the guess at its absolute error.
LEAST_NOISE, MOST_NOISE = 1e-14, 1e-8
OMEGA, DECAY = 1e-3, 0.7  # when the values settle, the approximate Wolfe conditions take over


class ConjugateGradient:
    def __init__(self, function: SmoothSubproblem) -> None:
        self.function = function
        self.length = 0.0
        self.typical_value = self.weight = 0.0  # C and Q: a decaying average of the values' sizes
        self.approximate, self.noise = False, LEAST_NOISE

    def steps(self, at: Differentiated, is_free: Mask) -> Iterator[tuple[Differentiated, Step]]:
        """Ends when a line search fails along the steepest descent."""
        gradient = at.gradient * is_free
        direction, since_restart = -gradient, 0
        while direction.any():
            self.weight = 1 + DECAY * self.weight
            self.typical_value += (abs(at.value) - self.typical_value) / self.weight
            search = WolfeSearch(
                self.function, at, direction, max(VALUE_ERROR * self.typical_value, self.noise), self.approximate
            )
            probe, trials = search.run(self._first_length(at, direction)) if search.origin.slope < 0 else (None, 0)
            if probe is None or probe.at is None:
                if self.noise >= MOST_NOISE and not since_restart:
                    return
                self.noise = min(1e3 * self.noise, MOST_NOISE)
                self.approximate, direction, since_restart = True, -gradient, 0
                continue
            self.approximate |= abs(probe.value - at.value) <= OMEGA * self.typical_value
            at, self.length = probe.at, probe.length
            yield at, Step(norm=largest(direction), length=probe.length, trials=trials)

            old_gradient, gradient = gradient, at.gradient * is_free
            since_restart = (since_restart + 1) % (6 * len(direction))
            direction = (_beta(old_gradient, gradient, direction) if since_restart else 0.0) * direction - gradient

    def _first_length(self, at: Differentiated, direction: Vector) -> float:
        """Steps I0 to I2."""
        slope = float(at.gradient.dot(direction))
        if not self.length:
            size = largest(at.x) / largest(direction) or abs(at.value / slope)
            return PSI[0] * size or 1.0
        near = PSI[1] * self.length
        sample = self.function.sample(self.function.problem.clip(at.x + near * direction))
        # The minimum of a quadratic through the value nearby; or through the slope, where rounding hides the value.
        if -slope * near > max(1e-12 * abs(at.value), 1e3 * self.noise):
            if sample and sample.value <= at.value and (bend := sample.value - at.value - slope * near) > 0:
                return -slope * near * near / (2 * bend)
        elif (nearby := self.function.differentiate(sample)) and (rise := nearby.gradient.dot(direction) - slope) > 0:
            return -slope * near / rise
        return PSI[2] * self.length


def _beta(old_gradient: Vector, gradient: Vector, direction: Vector) -> float:
    """Equations (1.3) and (1.6) of the 2005 paper."""
    change = gradient - old_gradient
    curvature = direction.dot(change)
    if not curvature > 0:
        return 0.0
    beta = (change.dot(gradient) - 2 * change.dot(change) * direction.dot(gradient) / curvature) / curvature
    return float(np.nan_to_num(max(beta, -1 / np.float64(norm(direction) * min(ETA, norm(old_gradient))))))
