"""Step lengths for the interior method, and the filter. Section numbers are those of Waechter and Biegler (2006)."""

from typing import NamedTuple

import numpy as np

from alrel._native import Direction, InteriorPoint, distance
from alrel.inner.newton.primal_dual import CAREFUL_FRACTION, VISIBLE_DECREASE, PrimalDual, lagrangian_change
from alrel.iteration import Phase, State
from alrel.options import Options, Settings
from alrel.runtime.arrays import ROUNDING, TINY, largest


class LineSearchSettings(Settings):
    """The first five are Ipopt's."""

    theta_margin: float = 1e-5
    armijo: float = 1e-8
    theta_range: float = 1e4  # from its first value, up to the largest that is allowed and down to a small one
    most_corrections: int = 4
    correction_decrease: float = 0.99  # of theta, for one more
    noisy_theta: float = 1e-12  # up to here, the rounding of one constraint can hide all others
    most_halvings: int = 45  # a shorter step would be lost in rounding
    growth: float = 10  # the most by which one step may multiply the violation
    growth_in_restoration: float = 2
    most_price: float = 2  # of a lower theta, over what the multipliers say that it is worth
    undershoot: float = 1.15  # a decrease so far above the predicted one shows that the step was too short
    undershot_before_doubling: int = 2  # steps in a row
    most_chord_steps: int = 2  # after an accepted trial. Each costs a solve and a gradient, and no factorization.
    shortest_improved: float = 0.1  # a shorter step says little of the terms of higher order
    kept_length: float = 0.9  # of the step's length, what a chord step must leave


class Trial(NamedTuple):
    """An accepted one."""

    point: InteriorPoint
    direction: Direction
    length: float
    number: int = 1
    pair: tuple[float, float] | None = None  # of theta and phi, that it adds to the filter
    is_filtered: bool = True  # or else the filter may hold it, and starts anew


class LineSearch:
    """A step must reduce theta or phi, and must not return to a pair that the filter holds (section 2.3)."""

    def __init__(self, state: State, workspace: PrimalDual, options: Options) -> None:
        self.state, self.workspace, self.settings = state, workspace, LineSearchSettings.of(options)
        theta = max(1.0, workspace.current.theta)
        self.largest_theta, self.small_theta = self.settings.theta_range * theta, theta / self.settings.theta_range
        self.undershot = 0
        self._filter_holds_for: object = None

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

    def search(self, direction: Direction, slope: float) -> Trial | None:
        """`slope` is the derivative of phi. A domain error counts as a step that is too long."""
        for number in range(1, self.settings.most_halvings + 1):
            length = direction.max_length / 2 ** (number - 1)
            if (new := self.workspace.tried(direction, length)) is None:
                continue
            if trial := self._accepted(Trial(new, direction, length, number), -length * slope):
                return self._doubled(trial, slope)
            if number == 1 and (trial := self._corrected(new, length, slope)):
                return trial
        return None

    def try_once(self, direction: Direction) -> Trial | None:
        """The longest step or none, for a direction that need not descend."""
        length, slope = direction.max_length, self.workspace.slope(direction)
        new = self.workspace.tried(direction, length)
        return self._accepted(Trial(new, direction, length), -length * slope) if new else None

    def improved(self, trial: Trial) -> Trial:
        """Chord steps: with the same factors, they remove what the linearization has missed at the trial point."""
        is_doubled, first = trial.number > 1 and trial.length == 1, trial.direction
        if is_doubled or not trial.is_filtered or trial.length < self.settings.shortest_improved:
            return trial
        for _ in range(self.settings.most_chord_steps):
            if (better := self._chord_step(trial, first)) is None:
                break
            trial = better
        return trial

    def _chord_step(self, trial: Trial, first: Direction) -> Trial | None:
        workspace, last = self.workspace, trial.point
        direction = workspace.solve(workspace.corrected_right_side(trial.direction, last, trial.length), is_rough=True)
        if direction is None:
            return None
        length = min(direction.max_length, trial.length if trial.number > 1 else 1.0)
        change = distance(direction.primal, trial.direction.primal) / (first.size + TINY)
        if length < self.settings.kept_length * trial.length or not VISIBLE_DECREASE < change <= 1:
            return None
        new = workspace.tried(direction, length)
        if not (new and (new.theta < last.theta or lagrangian_change(last, new) < 0)):
            return None
        return self._accepted(Trial(new, direction, length, trial.number), -length * workspace.slope(first))

    def _accepted(self, trial: Trial, predicted: float) -> Trial | None:
        """`predicted` is the decrease of phi. If that outweighs theta, the step must deliver some of it."""
        old, new, settings = self.workspace.current, trial.point, self.settings
        if predicted < 0 and max(old.theta, new.theta) <= settings.noisy_theta:
            # Such a step serves constraints with huge multipliers, so those weigh the errors.
            is_better = abs(old.multipliers).dot(abs(new.e) - abs(old.e)) < 0
            if is_better and self.state.problem.differentiate(new.point):
                return trial._replace(is_filtered=False)
        decrease, noise = old.phi - new.phi, ROUNDING * abs(old.phi)
        is_descent = predicted > old.theta and decrease >= settings.armijo * predicted - noise
        theta, margin = (1 - settings.theta_margin) * old.theta, settings.armijo * old.theta
        if predicted > old.theta and old.theta <= self.small_theta:
            improves = is_descent
        else:
            improves = new.theta <= theta or decrease >= margin - noise
        if not improves or not self._is_moderate(new) or self._is_bought_with_error(new, decrease + noise):
            return None
        if self._is_overpriced(new, -decrease - noise, max(-predicted, 0.0)):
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

    def _is_overpriced(self, new: InteriorPoint, increase: float, foreseen: float) -> bool:
        """Whether phi grows by far more than the step's model foresaw, and than all of the violation was worth."""
        old, most = self.workspace.current, self.settings.most_price
        if increase <= most * foreseen:
            return False
        worth = np.maximum(abs(old.multipliers), abs(new.multipliers)).dot(abs(old.e))
        return bool(increase > most * (foreseen + worth))

    def _corrected(self, new: InteriorPoint, length: float, slope: float) -> Trial | None:
        """Second-order corrections, for the curvature of the constraints (section 2.4)."""
        workspace, predicted, e = self.workspace, -length * slope, self.workspace.current.e
        # Under a quasi-Newton matrix, the step itself is the more likely to be at fault.
        if new.theta < workspace.current.theta or new.theta == 0 or self.state.problem.secants:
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
            if not workspace.problem.differentiate(new.point):
                break
            best = Trial(new, direction, 1.0, 1 + doublings, trial.pair)
        return best
