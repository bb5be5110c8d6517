"""Step lengths for the interior method, and the filter. Section numbers are those of Waechter and Biegler (2006)."""

from typing import NamedTuple

import numpy as np

from alrel._native import Direction, InteriorPoint, distance
from alrel.inner.newton.primal_dual import CAREFUL_FRACTION, VISIBLE_DECREASE, PrimalDual, lagrangian_change
from alrel.iteration import SUFFICIENT_DECREASE, Phase, State
from alrel.options import Options, Settings
from alrel.runtime.arrays import TINY, largest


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
    most_price: float = 2  # the rise of phi for a lower theta, over what the model and the multipliers account for
    undershoot: float = 1.15  # a decrease so far above the predicted one shows that the step was too short
    undershot_before_doubling: int = 2  # steps in a row
    most_chord_steps: int = 2  # after an accepted trial. Each costs a solve and a gradient, and no factorization.
    shortest_improved: float = 0.1  # a shorter step says little of the terms of higher order
    kept_length: float = 0.9  # of the step's length, what a chord step must leave
    # Noise is measured at the second trial of a slight decrease, else at a later one, and from close by at the last.
    slight_decrease: float = 1e-5  # of phi
    suspect_trials: int = 6
    failed_trials: int = 15


class Trial(NamedTuple):
    """Holds a trial point and the step that leads to it. The line search returns only those that it accepts."""

    point: InteriorPoint
    direction: Direction
    length: float
    number: int = 1
    pair: tuple[float, float] | None = None  # of theta and phi, that it adds to the filter
    is_filtered: bool = True  # whether it has passed the filter. If not, the filter starts anew.


class LineSearch:
    """A step must reduce theta or phi, and must not return to a pair that the filter holds (section 2.3)."""

    def __init__(self, state: State, workspace: PrimalDual, options: Options) -> None:
        self.state = state
        self.workspace = workspace
        self.settings = LineSearchSettings.of(options)
        theta = max(1.0, workspace.current.theta)
        self.largest_theta = self.settings.theta_range * theta
        self.small_theta = theta / self.settings.theta_range
        self.undershot = 0  # full steps in a row that were too short
        self._filter_holds_for: object = None

    @property
    def _filter(self) -> list[tuple[float, float]]:
        """Returns the filter's pairs, which hold only for one subproblem and one mu."""
        state = self.state
        return state.filter if self._filter_holds_for == (state.subproblem, state.mu) else []

    def take(self, trial: Trial, share: float = 1.0) -> None:
        """Moves to the trial point. z takes this share of its step."""
        state = self.state
        state.filter = self._filter if trial.is_filtered else []
        self._filter_holds_for = (state.subproblem, state.mu)
        if trial.pair:
            state.filter.append(trial.pair)
        self.workspace.move_to(trial.point, trial.direction, share, state.steps)

    def search(self, direction: Direction, slope: float) -> Trial | None:
        """Halves the step until it is accepted. `slope` is the derivative of phi.

        A domain error counts as a step that is too long.
        """
        for number in range(1, self.settings.most_halvings + 1):
            length = direction.max_length / 2 ** (number - 1)
            new = self.workspace.tried(direction, length)
            if new is None:
                continue
            if self._has_new_noise(number, new, -length * slope):
                return self.search(direction, slope)
            if trial := self._accepted(Trial(new, direction, length, number), -length * slope):
                return self._doubled(trial, slope)
            if number == 1:
                corrected = self._corrected(new, length, slope)
                if corrected:
                    return corrected
        return None

    def _has_new_noise(self, number: int, new: InteriorPoint, predicted: float) -> bool:
        """Has the noise measured if the model may have some that explains why the longer steps have failed."""
        problem, old, settings = self.state.problem, self.workspace.current, self.settings
        if problem.original.noise_meter is None or number == 1:
            return False
        is_slight = (
            abs(predicted) < settings.slight_decrease * abs(old.phi) or new.point.objective == old.point.objective
        )
        is_decisive = number == settings.failed_trials
        is_suspect = is_decisive or number == settings.suspect_trials or (number == 2 and is_slight)
        return is_suspect and problem.measure_noise(old.point, is_decisive)

    def try_once(self, direction: Direction) -> Trial | None:
        """Returns the longest step if that is accepted. The direction need not descend."""
        length = direction.max_length
        slope = self.workspace.slope(direction)
        new = self.workspace.tried(direction, length)
        if new is None:
            return None
        return self._accepted(Trial(new, direction, length), -length * slope)

    def improved(self, trial: Trial) -> Trial:
        """Returns the trial after chord steps, which reuse the factors on what the linearization has missed there."""
        is_doubled = trial.number > 1 and trial.length == 1
        if is_doubled or not trial.is_filtered or trial.length < self.settings.shortest_improved:
            return trial
        first = trial.direction
        for _ in range(self.settings.most_chord_steps):
            better = self._chord_step(trial, first)
            if better is None:
                break
            trial = better
        return trial

    def _chord_step(self, trial: Trial, first: Direction) -> Trial | None:
        workspace = self.workspace
        last = trial.point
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
        """Returns the trial with its pair for the filter, or None if it is refused.

        `predicted` is the predicted decrease of phi. If that outweighs theta, the step must deliver some of it.
        """
        old, new = self.workspace.current, trial.point
        settings = self.settings
        if predicted < 0 and max(old.theta, new.theta) <= settings.noisy_theta:
            # Such a step serves constraints with huge multipliers, so those weigh the errors.
            is_better = abs(old.multipliers).dot(abs(new.e) - abs(old.e)) < 0
            if is_better and self.state.problem.differentiate(new.point):
                return trial._replace(is_filtered=False)

        decrease = old.phi - new.phi
        noise = self.workspace.hidden_change()
        meets_armijo = predicted > old.theta and decrease >= settings.armijo * predicted - noise
        wanted_theta = (1 - settings.theta_margin) * old.theta
        wanted_decrease = settings.armijo * old.theta
        if predicted > old.theta and old.theta <= self.small_theta:
            improves = meets_armijo or self._pays_for_feasibility(new)
        else:
            improves = new.theta <= wanted_theta or decrease >= wanted_decrease - noise
        if not improves or not self._is_moderate(new):
            return None
        if self._does_error_outweigh_decrease(new, decrease + noise):
            return None
        if self._is_increase_excessive(new, -decrease - noise, max(-predicted, 0.0)):
            return None
        if any(new.theta > theta and new.phi > phi + noise for theta, phi in self._filter):
            return None
        if not self.state.problem.differentiate(new.point):
            return None
        if meets_armijo:
            return trial
        return Trial(new, trial.direction, trial.length, trial.number, (wanted_theta, old.phi - wanted_decrease))

    def _pays_for_feasibility(self, new: InteriorPoint) -> bool:
        """Tells whether theta falls clearly, and phi rises by less than the multipliers say that this costs.

        Beside a bound, the barrier's slope predicts a decrease that no step delivers, so Armijo's test is no guide.
        """
        old = self.workspace.current
        return new.theta <= (1 - SUFFICIENT_DECREASE) * old.theta and lagrangian_change(old, new) < 0

    def _is_moderate(self, new: InteriorPoint) -> bool:
        """Tells whether the violation, theta and phi all keep to their limits of growth."""
        old = self.workspace.current
        if self.state.phase is Phase.RESTORATION:
            most_violation = self.settings.growth_in_restoration * old.violation
        else:
            most_violation = self.settings.growth * max(1.0, old.violation)
        if new.violation > most_violation:
            return False
        return new.theta <= self.largest_theta and new.phi - old.phi <= 1e5 * max(10.0, abs(old.phi))

    def _does_error_outweigh_decrease(self, new: InteriorPoint, decrease: float) -> bool:
        """Tells whether theta grows, and the added error times the multipliers exceeds the decrease of phi."""
        old = self.workspace.current
        if new.theta <= max(old.theta, self.small_theta):
            return False
        added = new.e - old.e
        return bool(min(old.multipliers.dot(added), new.multipliers.dot(added)) > decrease)

    def _is_increase_excessive(self, new: InteriorPoint, increase: float, predicted: float) -> bool:
        """Tells whether phi grows by far more than was predicted, plus the old error times the multipliers."""
        factor = self.settings.most_price
        if increase <= factor * predicted:
            return False
        old = self.workspace.current
        weighted_error = np.maximum(abs(old.multipliers), abs(new.multipliers)).dot(abs(old.e))
        return bool(increase > factor * (predicted + weighted_error))

    def _corrected(self, new: InteriorPoint, length: float, slope: float) -> Trial | None:
        """Returns the first accepted second-order correction for the curvature of the constraints (section 2.4)."""
        workspace = self.workspace
        # Under a quasi-Newton matrix, the step itself is the more likely to be at fault.
        if new.theta < workspace.current.theta or new.theta == 0 or self.state.problem.secants:
            return None
        predicted = -length * slope
        e = workspace.current.e
        for _ in range(self.settings.most_corrections):
            e = length * e + new.e
            direction = workspace.solve(workspace.right_side(workspace.gradient, workspace.mu, e, None))
            if direction is None:
                break
            length = direction.max_length
            corrected = workspace.tried(direction, length)
            if corrected is None:
                break
            if trial := self._accepted(Trial(corrected, direction, length), predicted):
                return trial
            if corrected.theta > self.settings.correction_decrease * new.theta:
                break
            new = corrected
        return None

    def _doubled(self, trial: Trial, slope: float) -> Trial:
        """Doubles a full step that decreases phi by more than its quadratic model, if the last ones did so too.

        Newton's method creeps down an exponential, toward a flat minimum, and away from a pole.
        """
        workspace = self.workspace
        old = workspace.current
        least_decrease = -self.settings.undershoot * slope / 2
        is_undershot = old.phi - trial.point.phi > least_decrease > VISIBLE_DECREASE * abs(old.phi)
        if trial.length == 1 and is_undershot:
            self.undershot += 1
        else:
            self.undershot = 0

        best = trial
        step = trial.direction
        for doublings in range(1, self.undershot - self.settings.undershot_before_doubling + 1):
            direction = workspace.along(2**doublings * step.primal, step.multipliers, CAREFUL_FRACTION)
            relative_move = largest(direction.primal[: workspace.n] / np.maximum(abs(old.point.x), 1.0))
            if not (direction.max_length == 1 and relative_move <= 1):
                break
            new = workspace.tried(direction, 1.0)
            if not (new and new.phi < best.point.phi and new.theta <= trial.point.theta + VISIBLE_DECREASE):
                break
            if not workspace.problem.differentiate(new.point):
                break
            best = Trial(new, direction, 1.0, 1 + doublings, trial.pair)
        return best
