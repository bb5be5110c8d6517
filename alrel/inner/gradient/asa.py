"""Hager and Zhang's active set algorithm for a box (SIAM J. Optim. 17, 2006), written from the paper's description.

Gradient projection finds the active bounds, and conjugate gradients minimize over the other variables.
"""

from collections.abc import Generator, Iterator

import numpy as np

from alrel.inner.gradient.conjugate_gradient import ConjugateGradient
from alrel.inner.gradient.gradient_projection import GradientProjection
from alrel.inner.gradient.smooth import Differentiated, GradientSolver, Iterates, SmoothSubproblem
from alrel.iteration import Step
from alrel.options import Options, Settings
from alrel.runtime.arrays import Mask, clip, largest, norm

Phase = Generator[tuple[Differentiated, Step], None, bool]  # returns whether it took a step


class AsaSettings(Settings):
    """The paper's values."""

    mu: float = 0.1
    rho: float = 0.5
    n1: int = 2  # projection steps that must leave the active set as it is
    n2: int = 1  # bounds that a conjugate gradient step may add


class Asa(GradientSolver):
    def iterates(self, function: SmoothSubproblem, start: Differentiated) -> Iterates:
        lowest_value, least_residual, idle = np.inf, np.inf, 0
        for at, step in _Phases(function, start, self.options).steps():
            yield (iterate := function.iterate(at, step))
            residual = largest(iterate.residual)
            idle = 0 if at.value < lowest_value or residual < least_residual else idle + 1
            lowest_value, least_residual = min(lowest_value, at.value), min(least_residual, residual)
            if idle > 200 + 2 * self.problem.n:
                return


class _Phases:
    """The rules for branching between the two phases."""

    def __init__(self, function: SmoothSubproblem, start: Differentiated, options: Options) -> None:
        self.problem, self.at, self.settings = function.problem, start, AsaSettings.of(options)
        self.projection = GradientProjection(function, start, options)
        self.conjugate, self.mu = ConjugateGradient(function, options), self.settings.mu

    def steps(self) -> Iterator[tuple[Differentiated, Step]]:
        yield self.at, Step()
        has_bounds = np.isfinite(self.problem.lower).any() or np.isfinite(self.problem.upper).any()
        while True:
            moved = (yield from self._project()) if has_bounds else False
            if not ((yield from self._minimize_on_face()) or moved):
                return

    def _project(self) -> Phase:
        self.projection.restart(self.at)
        is_free, settled, moved = self._free(), 0, False
        while taken := self.projection.step(self.at):
            self.at, moved = taken[0], True
            yield taken
            was_free, is_free = is_free, self._free()
            settled = settled + 1 if np.array_equal(was_free, is_free) else 0
            face_matters = self._face_matters(is_free)
            if not self._has_undecided():
                if face_matters:
                    break
                self.mu *= self.settings.rho
            elif settled >= self.settings.n1 and face_matters:
                break
        return moved

    def _minimize_on_face(self) -> Phase:
        moved = False
        while True:
            is_free = self._free()
            for self.at, step in self.conjugate.steps(self.at, is_free):  # noqa: B020
                moved = True
                yield self.at, step
                still_free = self._free()
                if not self._face_matters(still_free):
                    return True
                if added := np.count_nonzero(is_free) - np.count_nonzero(still_free):
                    if added <= self.settings.n2 and self._has_undecided():
                        return True
                    break
            else:
                return moved

    def _free(self) -> Mask:
        return (self.problem.lower < self.at.x) & (self.at.x < self.problem.upper)

    def _stationarity(self) -> float:
        """The length of d^1, the projected gradient step."""
        x = self.at.x
        return norm(clip(-self.at.gradient, self.problem.lower - x, self.problem.upper - x))

    def _face_matters(self, is_free: Mask) -> bool:
        return norm(self.at.gradient[is_free]) >= self.mu * self._stationarity()

    def _has_undecided(self) -> bool:
        """The set U: variables with a large gradient that are not close to a bound."""
        x, error = self.at.x, min(self._stationarity(), 1e100)
        room = np.minimum(x - self.problem.lower, self.problem.upper - x)
        return bool(((abs(self.at.gradient) >= error**0.5) & (room >= error**1.5)).any())
