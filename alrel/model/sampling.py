"""Draws other starts, for the retries, for plateaus, for the option `starts` and for `multistart`."""

import numpy as np

from alrel.model.problem import Problem
from alrel.runtime.arrays import Vector, clip

FAR = 10.0  # times a variable's size


def random_start(problem: Problem, seed: list[int]) -> Vector:
    return Sampler(problem.start, problem.lower, problem.upper, seed).anywhere()


class Sampler:
    """Its points lie within the bounds, and depend on nothing but its arguments."""

    def __init__(self, center: Vector, lower: Vector, upper: Vector, seed: int | list[int]) -> None:
        self.center = clip(center, lower, upper)
        self.lower = lower
        self.upper = upper
        self.sizes = np.maximum(1.0, abs(self.center))
        self.random = np.random.default_rng(seed)

    def near(self, radius: float, together: float = 0.0) -> Vector:
        """Moves each variable by up to `radius` times its size.

        The share `together` of that move is the same for all, since constraints that link many average out the rest.
        """
        reach = np.minimum(radius * self.sizes, self.upper - self.lower)
        draws = self.random.uniform(-1, 1, len(self.center) + 1)
        return self._reflected(self.center + reach * ((1 - together) * draws[:-1] + together * draws[-1]))

    def anywhere(self) -> Vector:
        """Draws uniformly within the bounds. A missing one lies ten times the variable's size away."""
        low = np.where(np.isfinite(self.lower), self.lower, self.center - FAR * self.sizes)
        high = np.where(np.isfinite(self.upper), self.upper, self.center + FAR * self.sizes)
        return low + (high - low) * self.random.random(len(self.center))

    def scattered(self, decades: float) -> Vector:
        """Multiplies each variable by up to so many powers of ten, either way, since its magnitude may be wrong.

        One that is zero gets either sign.
        """
        count = len(self.center)
        values = np.where(self.center, self.center, self.random.choice([-1.0, 1.0], count))
        return self._within_bounds(values * 10 ** self.random.uniform(-decades, decades, count))

    def displaced(self, decades: float) -> Vector:
        """Moves each variable by its size, or by up to so many powers of ten less, since its origin may be far."""
        count = len(self.center)
        moves = self.sizes * 10 ** self.random.uniform(-decades, 0, count) * self.random.choice([-1.0, 1.0], count)
        return self._within_bounds(self.center + moves)

    def _within_bounds(self, x: Vector) -> Vector:
        return np.where((self.lower <= x) & (x <= self.upper), x, self.anywhere())

    def _reflected(self, x: Vector) -> Vector:
        return clip(2 * clip(x, self.lower, self.upper) - x, self.lower, self.upper)
