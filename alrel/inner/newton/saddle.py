"""Leaves a stationary point of the subproblem along negative curvature.

A symmetric model with a symmetric start keeps Newton's method on the line of symmetry, and so leads it to a saddle.
"""

import math

import numpy as np

from alrel._native import Direction, largest, norm
from alrel.inner.newton.inertia import InertiaCorrection
from alrel.inner.newton.line_search import Found
from alrel.inner.newton.primal_dual import CAREFUL_FRACTION, PLAIN_GAIN, PrimalDual
from alrel.problem.layout import irregular_signs
from alrel.subproblem import NEARLY, TRUSTED

FLAT = 1e-6  # curvature above -FLAT is not worth a step
FALL = 100  # of the error: below mu, and from one check to the next
MOST_ESCAPES = 20
ROUNDS = 12  # of inverse iteration, and of the search along its result


class SaddleCheck:
    """Looks for negative curvature near a stationary point, again each time that the error has fallen enough."""

    def __init__(self, model: PrimalDual, inertia: InertiaCorrection, tol: float, scale: float) -> None:
        """`scale` is that of the subproblem's values."""
        self.model, self.inertia, self.tol, self.flat = model, inertia, tol, FLAT * scale
        self._escapes_left = MOST_ESCAPES
        self._due_at = math.inf  # the error below which the next check is made

    def escape(self) -> Found | None:
        """Takes a step off the saddle, if the present state is one."""
        model, inertia = self.model, self.inertia
        if (model.steps and not inertia.delta) or not self._escapes_left:
            return None
        error = max(model.largest_y, largest(model.state.e))
        if error > min(self._due_at, max(NEARLY, self.tol, model.mu / FALL)):
            return None
        self._due_at = error / FALL
        found = _leave_saddle(model, inertia.delta, self.flat) if inertia.direction() else None
        if found:
            self._escapes_left -= 1
            self._due_at = math.inf
            model.move_to(found.state, found.direction, found.length)
            model.filter.clear()
        return found


def _leave_saddle(model: PrimalDual, delta: float, flat: float) -> Found | None:
    """`delta` is enough to make the subproblem convex at the present state, which is linearized."""
    found = _lowest_mode(model, delta, flat)
    if found is None:
        return None
    mode, curvature = found
    old = model.state
    # The barrier's pull is balanced here, so take the side with more room.
    size = 1 / largest(mode.primal / np.maximum(1.0, abs(old.primal)))
    sides = [model.along(factor * mode.primal, factor * mode.multipliers, CAREFUL_FRACTION) for factor in (size, -size)]
    direction = max(sides, key=lambda side: side.longest)
    length, noise = direction.longest, PLAIN_GAIN * max(1.0, abs(old.phi))
    for trials in range(1, ROUNDS):
        expected = curvature * (length * size) ** 2 / 2
        state = model.tried(direction, length)
        if state and state.theta <= max(old.theta, TRUSTED):
            change = state.phi - old.phi + old.multipliers.dot(state.e - old.e)  # of the Lagrangian
            if change < min(expected / 10, -noise) and model.problem.differentiate(state.point):
                return Found(state, direction, length, trials)
        length /= 4
    return None


def _lowest_mode(model: PrimalDual, delta: float, flat: float) -> tuple[Direction, float] | None:
    """A unit direction and its negative curvature, by inverse iteration with a shift just above it."""
    too_small = flat
    if delta <= flat or model.factor(flat):
        return None
    while delta > math.sqrt(2) * too_small:
        middle = math.sqrt(delta * too_small)
        too_small, delta = (too_small, middle) if model.factor(middle) else (middle, delta)
    if not model.factor(delta):
        return None
    vector = irregular_signs(len(model.state.primal))
    no_error, curvature = np.zeros(len(model.state.e)), 0.0
    for _ in range(ROUNDS):
        image = model.solve(model.right_side(-vector, 0.0, no_error, None))
        if image is None or not 0 < (length := norm(image.primal)) < math.inf:
            return None
        curvature = image.primal.dot(vector) / length**2 - delta
        vector, multipliers = image.primal / length, image.multipliers / length
    return (model.along(vector, multipliers, CAREFUL_FRACTION), curvature) if curvature < -flat else None
