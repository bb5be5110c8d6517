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
    """The values are the paper's."""

    mu: float = 0.1
    rho: float = 0.5
    n1: int = 2  # projection steps that must leave the active set as it is
    n2: int = 1  # bounds that a conjugate gradient step may add


class Asa(GradientSolver):
    def iterates(self, function: SmoothSubproblem, start: Differentiated) -> Iterates:
        lowest_value = np.inf
        least_residual = np.inf
        idle = 0  # steps in a row that have lowered neither
        for at, step in _Phases(function, start, self.options).steps():
            iterate = function.iterate(at, step)
            yield iterate
            residual = largest(iterate.residual)
            if at.value < lowest_value or residual < least_residual:
                idle = 0
            else:
                idle += 1
            lowest_value = min(lowest_value, at.value)
            least_residual = min(least_residual, residual)
            if idle > 200 + 2 * self.problem.n:
                return


class _Phases:
    """Applies the rules for branching between the two phases."""

    def __init__(self, function: SmoothSubproblem, start: Differentiated, options: Options) -> None:
        self.problem = function.problem
        self.at = start
        self.settings = AsaSettings.of(options)
        self.projection = GradientProjection(function, start, options)
        self.conjugate = ConjugateGradient(function, options)
        self.mu = self.settings.mu

    def steps(self) -> Iterator[tuple[Differentiated, Step]]:
        yield self.at, Step()
        has_bounds = np.isfinite(self.problem.lower).any() or np.isfinite(self.problem.upper).any()
        while True:
            has_projected = False
            if has_bounds:
                has_projected = yield from self._project()
            has_moved_on_face = yield from self._minimize_on_face()
            if not (has_moved_on_face or has_projected):
                return

    def _project(self) -> Phase:
        self.projection.restart(self.at)
        is_free = self._free()
        settled = 0  # steps in a row that have left the active set as it is
        moved = False
        while taken := self.projection.step(self.at):
            self.at, step = taken
            moved = True
            yield self.at, step
            was_free = is_free
            is_free = self._free()
            if np.array_equal(was_free, is_free):
                settled += 1
            else:
                settled = 0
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
            for at, step in self.conjugate.steps(self.at, is_free):
                self.at = at
                moved = True
                yield at, step
                still_free = self._free()
                if not self._face_matters(still_free):
                    return True
                added_bounds = np.count_nonzero(is_free) - np.count_nonzero(still_free)
                if added_bounds:
                    if added_bounds <= self.settings.n2 and self._has_undecided():
                        return True
                    break
            else:
                return moved

    def _free(self) -> Mask:
        return (self.problem.lower < self.at.x) & (self.at.x < self.problem.upper)

    def _stationarity(self) -> float:
        """Returns the length of d^1, the projected gradient step."""
        x = self.at.x
        return norm(clip(-self.at.gradient, self.problem.lower - x, self.problem.upper - x))

    def _face_matters(self, is_free: Mask) -> bool:
        return norm(self.at.gradient[is_free]) >= self.mu * self._stationarity()

    def _has_undecided(self) -> bool:
        """Tells whether the set U has a member: a variable with a large gradient that is not close to a bound."""
        x = self.at.x
        error = min(self._stationarity(), 1e100)
        room = np.minimum(x - self.problem.lower, self.problem.upper - x)
        return bool(((abs(self.at.gradient) >= error**0.5) & (room >= error**1.5)).any())
