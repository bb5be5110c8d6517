"""Step lengths for the interior method, and the filter. Section numbers are those of Waechter and Biegler (2006)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from alrel._native import Direction, InteriorPoint
from alrel.inner.newton.primal_dual import CAREFUL_FRACTION, VISIBLE_DECREASE, PrimalDual
from alrel.iteration import Phase, State
from alrel.options import Options, Settings
from alrel.runtime.arrays import ROUNDING, Vector, largest


class LineSearchSettings(Settings):
    """The first five are Ipopt's."""

    theta_margin: float = 1e-5
    armijo: float = 1e-8
    theta_range: float = 1e4  # from its first value, up to the largest that is allowed and down to a small one
    most_corrections: int = 4
    correction_decrease: float = 0.99  # of theta, for one more
    most_halvings: int = 45  # a shorter step would be lost in rounding
    growth: float = 10  # the most by which one step may multiply the violation
    growth_in_restoration: float = 2
    shortened_before_watchdog: float = 3  # steps in a row
    watchdog_steps: int = 3  # that may follow an unchecked one, to improve on the point that it left
    undershoot: float = 1.15  # a decrease so far above the predicted one shows that the step was too short
    undershot_before_doubling: int = 2  # steps in a row
    has_merit_search: bool = True


class Trial(NamedTuple):
    """An accepted one."""

    point: InteriorPoint
    direction: Direction
    length: float
    number: int = 1
    pair: tuple[float, float] | None = None  # of theta and phi, that it adds to the filter
    is_filtered: bool = True  # or else the filter may hold it, and starts anew


class Reference(NamedTuple):
    """Where a watchdog step has started."""

    point: InteriorPoint
    z: Vector
    filter: list[tuple[float, float]]
    holds_for: object
    steps: int


class LineSearch:
    """A step must reduce theta or phi, and must not return to a pair that the filter holds (section 2.3)."""

    def __init__(self, state: State, workspace: PrimalDual, options: Options) -> None:
        self.state, self.workspace, self.settings = state, workspace, LineSearchSettings.of(options)
        theta = max(1.0, workspace.current.theta)
        self.largest_theta, self.small_theta = self.settings.theta_range * theta, theta / self.settings.theta_range
        self.shortened = self.undershot = 0
        self._filter_holds_for: object = None
        self._reference: Reference | None = None

    @property
    def _filter(self) -> list[tuple[float, float]]:
        """Its pairs hold for one subproblem and one mu."""
        state = self.state
        return state.filter if self._filter_holds_for == (state.subproblem, state.mu) else []

    def take(self, trial: Trial, share: float = 1.0) -> None:
        """Moves to the trial point. z takes this share of its step."""
        state = self.state
        state.filter, self._filter_holds_for = self._filter if trial.is_filtered else [], (state.subproblem, state.mu)
        if trial.pair:
            state.filter.append(trial.pair)
        self.workspace.move_to(trial.point, trial.direction, share)

    def roll_back(self) -> None:
        """Returns to where an unchecked step has started, if the steps since then have found nothing better."""
        state, workspace, reference = self.state, self.workspace, self._reference
        if reference is None:
            return
        old, new = reference.point, workspace.current
        if new.theta < old.theta or new.phi < old.phi or reference.holds_for != (state.subproblem, state.mu):
            self._reference = None
        elif state.steps > reference.steps + self.settings.watchdog_steps:
            workspace.current, workspace.z, state.filter = reference[:3]
            self._reference, self.shortened = None, 0
            workspace.measure()

    def search(self, direction: Direction, slope: float) -> Trial | None:
        """`slope` is the derivative of phi. A domain error counts as a step that is too long."""
        for number, length in self._halvings(direction):
            if (new := self.workspace.tried(direction, length)) is None:
                continue
            if trial := self._accepted(Trial(new, direction, length, number), -length * slope):
                self.shortened = self.shortened + 1 if number > 1 else 0
                return self._doubled(trial, slope)
            if number == 1 and (trial := self._corrected(new, length, slope) or self._watchdog_step(new, direction)):
                self.shortened = 0
                return trial
        return None

    def try_once(self, direction: Direction) -> Trial | None:
        """The longest step or none, for a direction that need not descend."""
        length, slope = direction.max_length, self.workspace.slope(direction)
        new = self.workspace.tried(direction, length)
        return self._accepted(Trial(new, direction, length), -length * slope) if new else None

    def search_merit(self, direction: Direction) -> Trial | None:
        """Armijo's rule on the subproblem's own objective, for which a Newton direction always descends."""
        workspace, problem, subproblem, mu = self.workspace, self.state.problem, self.state.subproblem, self.state.mu
        old, p, c = workspace.current, subproblem.multipliers, subproblem.penalty

        def merit(at: InteriorPoint) -> float:
            penalty_terms = float(at.r.dot(p + c / 2 * at.r))
            return at.point.objective + penalty_terms + mu * at.barrier + subproblem.proximal_term(at.point.x)

        r_change = problem.jacobian.times(old.point.jacobian, direction.primal[: problem.n])
        r_change[problem.inequalities] -= direction.primal[problem.n :]
        slope = min(0.0, direction.objective_slope + mu * direction.barrier_slope + (p + c * old.r).dot(r_change))
        value = merit(old)
        for number, length in self._halvings(direction) if self.settings.has_merit_search else ():
            new = workspace.tried(direction, length)
            if new and merit(new) < value + self.settings.armijo * length * slope and problem.differentiate(new.point):
                return Trial(new, direction, length, number, is_filtered=False)
        return None

    def _halvings(self, direction: Direction) -> Iterator[tuple[int, float]]:
        """The number of each trial, and its length."""
        return ((k + 1, direction.max_length / 2**k) for k in range(self.settings.most_halvings))

    def _accepted(self, trial: Trial, predicted: float) -> Trial | None:
        """`predicted` is the decrease of phi. If that outweighs theta, the step must deliver some of it."""
        old, new, settings = self.workspace.current, trial.point, self.settings
        decrease, noise = old.phi - new.phi, ROUNDING * abs(old.phi)
        is_descent = predicted > old.theta and decrease >= settings.armijo * predicted - noise
        theta, margin = (1 - settings.theta_margin) * old.theta, settings.armijo * old.theta
        if predicted > old.theta and old.theta <= self.small_theta:
            improves = is_descent
        else:
            improves = new.theta <= theta or decrease >= margin - noise
        if not improves or not self._is_moderate(new) or self._is_bought_with_error(new, decrease + noise):
            return None
        if any(new.theta > each_theta and new.phi > each_phi + noise for each_theta, each_phi in self._filter):
            return None
        if not self.state.problem.differentiate(new.point):
            return None
        return trial if is_descent else Trial(*trial[:4], (theta, old.phi - margin))

    def _is_moderate(self, new: InteriorPoint) -> bool:
        old, settings = self.workspace.current, self.settings
        most, is_restoring = settings.growth * max(1.0, old.violation), self.state.phase is Phase.RESTORATION
        if new.violation > (settings.growth_in_restoration * old.violation if is_restoring else most):
            return False
        return new.theta <= self.largest_theta and new.phi - old.phi <= 1e5 * max(10.0, abs(old.phi))

    def _is_bought_with_error(self, new: InteriorPoint, decrease: float) -> bool:
        """Whether theta grows, and by the multipliers costs more than phi decreases."""
        old = self.workspace.current
        if new.theta <= max(old.theta, self.small_theta):
            return False
        added = new.e - old.e
        return bool(min(old.multipliers.dot(added), new.multipliers.dot(added)) > decrease)

    def _corrected(self, new: InteriorPoint, length: float, slope: float) -> Trial | None:
        """Second-order corrections, for the curvature of the constraints (section 2.4)."""
        workspace, predicted, e = self.workspace, -length * slope, self.workspace.current.e
        if new.theta < workspace.current.theta or new.theta == 0:
            return None
        for _ in range(self.settings.most_corrections):
            e = length * e + new.e
            direction = workspace.solve(workspace.right_side(workspace.gradient, workspace.mu, e, None))
            if direction is None or (corrected := workspace.tried(direction, direction.max_length)) is None:
                break
            if trial := self._accepted(Trial(corrected, direction, direction.max_length), predicted):
                return trial
            if corrected.theta > self.settings.correction_decrease * new.theta:
                break
            new, length = corrected, direction.max_length
        return None

    def _watchdog_step(self, new: InteriorPoint, direction: Direction) -> Trial | None:
        """After several shortened steps, a full one is taken unchecked (section 3.2).

        That is for the curvature of the constraints. Under linear ones, a full step that fails is a bad one.
        """
        state, problem, workspace = self.state, self.state.problem, self.workspace
        is_due = self.shortened >= self.settings.shortened_before_watchdog and problem.layout.degrees[1] > 1
        if not (is_due and problem.m and self._is_moderate(new) and problem.differentiate(new.point)):
            return None
        here = Reference(workspace.current, workspace.z, self._filter, (state.subproblem, state.mu), state.steps)
        self._reference = self._reference or here
        return Trial(new, direction, direction.max_length, is_filtered=False)

    def _doubled(self, trial: Trial, slope: float) -> Trial:
        """Doubles a full step that decreases phi by more than its quadratic model, if the last ones did so too.

        Newton's method creeps down an exponential, toward a flat minimum, and away from a pole.
        """
        workspace, old, best, step = self.workspace, self.workspace.current, trial, trial.direction
        least = -self.settings.undershoot * slope / 2
        is_undershot = old.phi - trial.point.phi > least > VISIBLE_DECREASE * abs(old.phi)
        self.undershot = self.undershot + 1 if trial.length == 1 and is_undershot else 0
        for doublings in range(1, self.undershot - self.settings.undershot_before_doubling + 1):
            direction = workspace.along(2**doublings * step.primal, step.multipliers, CAREFUL_FRACTION)
            relative_move = largest(direction.primal[: workspace.n] / np.maximum(abs(old.point.x), 1.0))
            new = workspace.tried(direction, 1.0) if direction.max_length == 1 and relative_move <= 1 else None
            if not (new and new.phi < best.point.phi and new.theta <= trial.point.theta + VISIBLE_DECREASE):
                break
            best = Trial(new, direction, 1.0, 1 + doublings, trial.pair)
        return best if best is trial or workspace.problem.differentiate(best.point.point) else trial
