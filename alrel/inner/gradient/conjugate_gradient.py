"""Hager and Zhang's CG_DESCENT on the variables that are not at a bound: the unconstrained phase of ASA."""

from collections.abc import Iterator

import numpy as np

from alrel.inner.gradient.smooth import Differentiated, SmoothSubproblem
from alrel.inner.gradient.wolfe import WolfeSearch, WolfeSettings
from alrel.iteration import Step
from alrel.options import Options, Settings
from alrel.runtime.arrays import Mask, Vector, largest, norm


class ConjugateGradientSettings(Settings):
    """The first five are the paper's."""

    eta: float = 0.01  # sets the lower bound on beta
    psi: tuple[float, float, float] = (0.01, 0.1, 2.0)  # for the first trial step
    epsilon: float = 1e-6  # the relative error that a value may have
    omega: float = 1e-3  # once the values change by less, the approximate Wolfe conditions take over
    decay: float = 0.7  # of the values' average
    least_noise: float = 1e-14  # a value near zero can be the difference of large terms, with such an absolute error
    most_noise: float = 1e-8  # each failed search raises that guess, up to this


class ConjugateGradient:
    def __init__(self, function: SmoothSubproblem, options: Options) -> None:
        self.function = function
        self.wolfe = WolfeSettings.of(options)
        self.settings = ConjugateGradientSettings.of(options)
        self.length = 0.0  # of the last step
        self.typical_value = 0.0  # the paper's C
        self.weight = 0.0  # the paper's Q
        self.approximate = False
        self.noise = self.settings.least_noise

    def steps(self, at: Differentiated, is_free: Mask) -> Iterator[tuple[Differentiated, Step]]:
        """Yields steps until a line search fails along the steepest descent."""
        gradient = at.gradient * is_free
        direction = -gradient
        since_restart = 0
        while direction.any():
            self.weight = 1 + self.settings.decay * self.weight
            self.typical_value += (abs(at.value) - self.typical_value) / self.weight
            value_error = max(self.settings.epsilon * self.typical_value, self.noise)
            search = WolfeSearch(self.function, at, direction, value_error, self.approximate, self.wolfe)
            probe = None
            if search.origin.slope < 0:
                probe, trials = search.run(self._first_length(at, direction))
            if probe is None or probe.at is None:
                if self.noise >= self.settings.most_noise and not since_restart:
                    return
                self.noise = min(1e3 * self.noise, self.settings.most_noise)
                self.approximate = True
                direction = -gradient
                since_restart = 0
                continue
            if abs(probe.value - at.value) <= self.settings.omega * self.typical_value:
                self.approximate = True
            at = probe.at
            self.length = probe.length
            yield at, Step(norm=largest(direction), length=probe.length, trials=trials)

            old_gradient = gradient
            gradient = at.gradient * is_free
            since_restart = (since_restart + 1) % (6 * len(direction))
            beta = _beta(old_gradient, gradient, direction, self.settings.eta) if since_restart else 0.0
            direction = beta * direction - gradient

    def _first_length(self, at: Differentiated, direction: Vector) -> float:
        """Returns the length of the first trial step, by steps I0 to I2."""
        slope = float(at.gradient.dot(direction))
        if not self.length:
            size = largest(at.x) / largest(direction)
            if size == 0:
                size = abs(at.value / slope)
            length = self.settings.psi[0] * size
            return length or 1.0
        near = self.settings.psi[1] * self.length
        sample = self.function.sample(self.function.problem.clip(at.x + near * direction))
        # The minimum of a quadratic through the value nearby; or through the slope, where rounding hides the value.
        if -slope * near > max(1e-12 * abs(at.value), 1e3 * self.noise):
            if sample and sample.value <= at.value:
                above_tangent = sample.value - at.value - slope * near
                if above_tangent > 0:
                    return -slope * near * near / (2 * above_tangent)
        elif nearby := self.function.differentiate(sample):
            slope_change = nearby.gradient.dot(direction) - slope
            if slope_change > 0:
                return -slope * near / slope_change
        return self.settings.psi[2] * self.length


def _beta(old_gradient: Vector, gradient: Vector, direction: Vector, eta: float) -> float:
    """Returns beta, by equations (1.3) and (1.6) of the 2005 paper."""
    change = gradient - old_gradient
    curvature = direction.dot(change)
    if not curvature > 0:
        return 0.0
    beta = (change.dot(gradient) - 2 * change.dot(change) * direction.dot(gradient) / curvature) / curvature
    least = -1 / np.float64(norm(direction) * min(eta, norm(old_gradient)))
    return float(np.nan_to_num(max(beta, least)))
