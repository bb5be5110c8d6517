"""Step lengths for the interior method. Section numbers are those of Waechter and Biegler (2006)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from alrel._native import Direction, State, largest
from alrel.inner.newton.primal_dual import CAREFUL_FRACTION, PLAIN_GAIN, PrimalDual
from alrel.problem.scaled import ROUNDING

THETA_MARGIN, ARMIJO = 1e-5, 1e-8
THETA_RANGE = 1e4  # from its first value, up to the largest that is allowed and down to a small one
MOST_CORRECTIONS, MOST_HALVINGS = 4, 45
UNDERSHOOT, UNDERSHOT_BEFORE_DOUBLING = 1.15, 2
SHORTENED_BEFORE_UNCHECKED = 3
GROWTH, RESTORING_GROWTH = 10, 2  # the most by which one step may multiply the violation


class Found(NamedTuple):
    state: State
    direction: Direction
    length: float
    trials: int


class FilterSearch:
    """A step must reduce theta or phi, and must not return to a pair that the filter holds (section 2.3)."""

    is_restoring = False

    def __init__(self, model: PrimalDual) -> None:
        self.model = model
        size = max(1.0, model.state.theta)
        self.largest_theta, self.small_theta = THETA_RANGE * size, size / THETA_RANGE
        self.shortened = self.undershot = 0

    def search(self, direction: Direction, slope: float) -> Found | None:
        """`slope` is the derivative of phi. A domain error counts as a step that is too long."""
        self._slope = slope
        for trials, length in _halvings(direction, MOST_HALVINGS):
            state = self.model.tried(direction, length)
            if state and self._accepts(state, length):
                self.shortened = self.shortened + 1 if trials > 1 else 0
                accepted = Found(state, direction, length, trials)
                return self._extend(accepted) or accepted
            if state and trials == 1 and (found := self._correct(state, length) or self._leap(state, direction)):
                self.shortened = 0
                return found
        return None

    def try_once(self, direction: Direction, slope: float) -> Found | None:
        """The longest step or none, for a direction that need not descend."""
        self._slope = slope
        state = self.model.tried(direction, direction.longest)
        return (
            Found(state, direction, direction.longest, 1) if state and self._accepts(state, direction.longest) else None
        )

    def _extend(self, found: Found) -> Found | None:
        """Doubles a full step that gains more than its quadratic model promised, if the last ones did so too.

        Newton's method creeps down an exponential, toward a flat minimum, and away from a pole.
        """
        model, old = self.model, self.model.state
        is_undershot = (
            found.length == 1 and old.phi - found.state.phi > -UNDERSHOOT * self._slope / 2 > PLAIN_GAIN * abs(old.phi)
        )
        self.undershot = self.undershot + 1 if is_undershot else 0
        best = found
        for doublings in range(1, self.undershot - UNDERSHOT_BEFORE_DOUBLING + 1):
            direction = model.along(
                2**doublings * found.direction.primal, found.direction.multipliers, CAREFUL_FRACTION
            )
            relative_move = largest(direction.primal[: model.n] / np.maximum(abs(old.point.x), 1.0))
            state = model.tried(direction, 1.0) if direction.longest == 1 and relative_move <= 1 else None
            if not (state and state.phi < best.state.phi and state.theta <= found.state.theta + PLAIN_GAIN):
                break
            best = Found(state, direction, 1.0, 1 + doublings)
        return best if best is not found and model.problem.differentiate(best.state.point) else None

    def _accepts(self, new: State, length: float) -> bool:
        old = self.model.state
        gain, noise = old.phi - new.phi, ROUNDING * abs(old.phi)
        promise = -length * self._slope  # if that outweighs the row error, the step must deliver some of it
        is_descent = promise > old.theta and gain >= ARMIJO * promise - noise
        if promise > old.theta and old.theta <= self.small_theta:
            improves = is_descent
        else:
            improves = new.theta <= (1 - THETA_MARGIN) * old.theta or gain >= ARMIJO * old.theta - noise
        if not improves or not self._is_sane(new) or self._is_bought_with_error(new, gain + noise):
            return False
        if any(new.theta > theta and new.phi > phi + noise for theta, phi in self.model.filter):
            return False
        if not self.model.problem.differentiate(new.point):
            return False
        if not is_descent:
            self.model.filter.append(((1 - THETA_MARGIN) * old.theta, old.phi - ARMIJO * old.theta))
        return True

    def _is_sane(self, new: State) -> bool:
        old = self.model.state
        if new.violation > (
            RESTORING_GROWTH * old.violation if self.is_restoring else GROWTH * max(1.0, old.violation)
        ):
            return False
        return new.theta <= self.largest_theta and new.phi - old.phi <= 1e5 * max(10.0, abs(old.phi))

    def _is_bought_with_error(self, new: State, gain: float) -> bool:
        """Whether theta grows, and at the multipliers' prices costs more than phi gains."""
        old = self.model.state
        if new.theta <= max(old.theta, self.small_theta):
            return False
        added = new.e - old.e
        return bool(min(old.multipliers.dot(added), new.multipliers.dot(added)) > gain)

    def _correct(self, state: State, first_length: float) -> Found | None:
        """Second-order corrections, for the curvature of the rows (section 2.4)."""
        model, length, e = self.model, first_length, self.model.state.e
        if state.theta < model.state.theta or state.theta == 0:
            return None
        for _ in range(MOST_CORRECTIONS):
            e = length * e + state.e
            direction = model.solve(model.right_side(model.gradient, model.mu, e, None))
            corrected = model.tried(direction, direction.longest) if direction else None
            if direction is None or corrected is None:
                break
            if self._accepts(corrected, first_length):
                return Found(corrected, direction, direction.longest, 1)
            if corrected.theta > 0.99 * state.theta:
                break
            state, length = corrected, direction.longest
        return None

    def _leap(self, state: State, direction: Direction) -> Found | None:
        """After several shortened steps, takes a full one unchecked, as a watchdog does (section 3.2).

        That is for the curvature of the rows. Under linear ones, a full step that fails is a bad one.
        """
        if self.shortened < SHORTENED_BEFORE_UNCHECKED or not len(state.e) or self.model.problem.layout.degrees[1] <= 1:
            return None
        if not (self._is_sane(state) and self.model.problem.differentiate(state.point)):
            return None
        self.model.filter.clear()
        return Found(state, direction, direction.longest, 1)


def search_augmented_lagrangian(model: PrimalDual, direction: Direction) -> Found | None:
    """Armijo's rule on the subproblem's own objective, for which a Newton direction always descends."""
    old, subproblem = model.state, model.subproblem
    p, c = subproblem.multipliers, subproblem.penalty

    def merit(state: State) -> float:
        rows = float(state.r.dot(p + c / 2 * state.r))
        return state.point.objective + rows + model.mu * state.barrier + subproblem.proximal_term(state.point.x)

    r_change = model.problem.jacobian.times(old.point.jacobian, direction.primal[: model.n])
    r_change[model.slack_rows] -= direction.primal[model.n :]
    slope = min(0.0, direction.objective_slope + model.mu * direction.barrier_slope + (p + c * old.r).dot(r_change))
    value = merit(old)
    for trials, length in _halvings(direction, MOST_HALVINGS):
        state = model.tried(direction, length)
        if state and merit(state) < value + ARMIJO * length * slope and model.problem.differentiate(state.point):
            return Found(state, direction, length, trials)
    return None


def _halvings(direction: Direction, count: int) -> Iterator[tuple[int, float]]:
    """The number of each trial, and its length."""
    return ((k + 1, direction.longest / 2**k) for k in range(count))
