"""Leaves a stationary point of the subproblem along negative curvature.

A symmetric model with a symmetric start keeps Newton's method on the line of symmetry, and so leads it to a saddle.
"""

import math

import numpy as np

from alrel._native import Direction
from alrel.inner.newton.inertia import InertiaCorrection
from alrel.inner.newton.line_search import Trial
from alrel.inner.newton.primal_dual import CAREFUL_FRACTION, VISIBLE_DECREASE, lagrangian_change
from alrel.iteration import MODERATE_VIOLATION, SMALL_ERROR
from alrel.linalg.conjugate_gradients import conjugate_gradients
from alrel.linalg.quasi_newton import QuasiNewtonSystem
from alrel.options import Options, Settings
from alrel.runtime.arrays import Vector, irregular_signs, largest, norm
from alrel.scaling.curvature import hessian_error_times


class SaddleSettings(Settings):
    flat: float = 1e-6  # a curvature above the negative of this is not worth a step
    decrease: float = 100  # of the error: below mu, and from one check to the next
    most_escapes: int = 20  # each may lead to another saddle
    rounds: int = 12  # of inverse iteration, and of the search along its result
    most_products: int = 3  # with the Hessian, where each costs a gradient


class SaddleCheck:
    """Looks for negative curvature near a stationary point, again each time that the error has fallen enough."""

    def __init__(self, inertia: InertiaCorrection, options: Options, scale: float) -> None:
        """`scale` is that of the subproblem's values."""
        self.workspace = inertia.workspace
        self.inertia = inertia
        self.settings = SaddleSettings.of(options)
        self.tol = options.tol
        self.flat = self.settings.flat * scale
        self._escapes_left = self.settings.most_escapes
        self._due_at = math.inf  # the error below which the next check is made

    def escape(self) -> Trial | None:
        """Returns a step off the saddle, if the current point is one."""
        workspace = self.workspace
        decrease = self.settings.decrease
        error = max(workspace.largest_y, largest(workspace.current.e))
        if not self._escapes_left or error > min(self._due_at, max(SMALL_ERROR, self.tol, workspace.mu / decrease)):
            return None
        if isinstance(workspace.system, QuasiNewtonSystem):
            self._due_at = -math.inf  # the check costs gradients, so it is made only once
            find_mode = self._probed_mode
        else:
            self._due_at = error / decrease
            find_mode = self._lowest_mode
        if self.inertia.direction() is None:
            return None
        mode = find_mode(self.inertia.delta)
        if mode is None:
            return None
        trial = self._search(*mode)
        if trial:
            self._escapes_left -= 1
            self._due_at = math.inf
        return trial

    def _search(self, mode: Direction, curvature: float) -> Trial | None:
        workspace = self.workspace
        old = self.workspace.current
        # The barrier's gradient is balanced here, so take the side with more room.
        size = 1 / largest(mode.primal / np.maximum(1.0, abs(old.primal)))
        sides = [workspace.along(k * mode.primal, k * mode.multipliers, CAREFUL_FRACTION) for k in (size, -size)]
        direction = max(sides, key=lambda side: side.max_length)
        length = direction.max_length
        noise = VISIBLE_DECREASE * max(1.0, abs(old.phi))
        for number in range(1, self.settings.rounds):
            expected = curvature * (length * size) ** 2 / 2
            new = workspace.tried(direction, length)
            if new and new.theta <= max(old.theta, MODERATE_VIOLATION):
                change = lagrangian_change(old, new)
                if change < min(expected / 10, -noise) and workspace.problem.differentiate(new.point):
                    return Trial(new, direction, length, number, is_filtered=False)
            length /= 4
        return None

    def _lowest_mode(self, delta: float) -> tuple[Direction, float] | None:
        """Returns a unit direction and its negative curvature, by inverse iteration.

        `delta` is a shift that makes the matrix positive definite. Bisection first brings it close to the least one.
        """
        workspace = self.workspace
        too_small = self.flat
        if delta <= too_small or workspace.factor(too_small):
            return None
        while delta > math.sqrt(2) * too_small:
            middle = math.sqrt(delta * too_small)
            if workspace.factor(middle):
                delta = middle
            else:
                too_small = middle
        if not workspace.factor(delta):
            return None

        vector = irregular_signs(len(workspace.current.primal))
        is_x = np.arange(len(vector)) < workspace.n  # delta shifts only these, so lengths are measured in them
        no_error = np.zeros(workspace.problem.m)
        for _ in range(self.settings.rounds):
            image = workspace.solve(workspace.right_side(-vector * is_x, 0.0, no_error, None))
            if image is None:
                return None
            length = norm(image.primal * is_x)
            if not 0 < length < math.inf:
                return None
            curvature = image.primal.dot(vector * is_x) / length**2 - delta
            vector = image.primal / length
            multipliers = image.multipliers / length
        if not curvature < -self.flat:
            return None
        return workspace.along(vector, multipliers, CAREFUL_FRACTION), curvature

    def _probed_mode(self, delta: float) -> tuple[Direction, float] | None:
        """Returns a unit direction and its negative curvature, by conjugate gradients on differences of the gradient.

        A quasi-Newton matrix knows nothing of a direction that no step has taken.
        """
        workspace = self.workspace
        problem = self.workspace.problem
        at = self.workspace.current
        size = len(at.primal)
        no_error = np.zeros(problem.m)
        system = workspace.system
        assert isinstance(system, QuasiNewtonSystem)

        def solve(vector: Vector) -> Vector | None:
            image = workspace.solve(workspace.right_side(-vector, 0.0, no_error, None))
            return None if image is None else np.concatenate((image.primal, image.multipliers))

        def error_times(vector: Vector) -> Vector:
            error = hessian_error_times(problem, at.point, at.multipliers, system.model, vector[: problem.n])
            return np.pad(error - delta * vector[: problem.n], (0, size - problem.n))

        found = conjugate_gradients(solve, error_times, irregular_signs(size), self.settings.most_products, 10 * size)
        if not (found and found.mode):
            return None
        mode, mode_curvature = found.mode
        length = norm(mode[:size])
        vector = mode / length
        curvature = mode_curvature / length**2
        if not curvature < -self.flat:
            return None
        return workspace.along(vector[:size], vector[size:], CAREFUL_FRACTION), curvature
