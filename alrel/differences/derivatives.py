"""First derivatives by finite differences, with no more calls than their use demands.

There are three grades, and a derivative along one direction shows which will do:

1. One-sided differences, less what the last measured curvature adds to them: one call for each group of variables.
2. Central ones, which also measure that curvature: as many again.
3. Central ones with the best steps, which a search finds for several times that. Later calls keep those steps.

An error is harmless if it is small beside the derivatives' change since the last point, or over a difference's own
step. Along a narrow valley it misleads more, in proportion to the condition number that the last moves have shown.
A difference of zero shows no error in this way, and zeros.py checks it. For a noisy function,
noisy_steps.py takes the place of all three grades.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from alrel.differences.accuracy import Accuracy
from alrel.differences.noisy_steps import balanced_differences, errors_of
from alrel.differences.stairs import hidden_grains
from alrel.differences.stencils import Stencils
from alrel.differences.step_search import best_steps
from alrel.differences.zeros import rounded_entries, visible_steps
from alrel.options import Settings
from alrel.runtime.arrays import EPSILON, ROUNDING, Mask, Vector, irregular_signs


class DifferenceSettings(Settings):
    step: float = 1e-5  # of a variable: about the cube root of the rounding error
    harmless: float = 0.02  # the share of those changes that an error may be
    one_sided_error: float = 1e-9  # relative to the derivatives, a further error that the first grade may have
    central_error: float = 1e-6  # and the second
    margin: float = 10  # on the estimate of an error
    stale_ratio: float = 10  # a best step is stale when its variable has changed by this factor,
    stale_steps: float = 1e3  # and by this many steps
    stale_value: float = 100  # the noise may have changed when a function's value has, by this factor
    stale_zero: float = (
        1e-3  # of its scale, a variable's move after which a verdict checks the zeros and the stairs again
    )


SETTINGS = DifferenceSettings.default


class NoiseGauge(NamedTuple):
    is_noisy: Callable[[], bool]  # beyond double precision, by the last measurement
    # Each function's standard deviation. It is measured anew at the point if that is due, or must be from close by.
    deviations: Callable[[Vector, bool], Vector]


class Differences:
    """Computes the entries of a function's Jacobian. `center` is always the function's value at x."""

    has_curvatures = False
    searches = 0

    def __init__(
        self, stencils: Stencils, start: Vector, shortest: Callable[[Vector], Vector], is_objective: bool = False
    ) -> None:
        """No step is shorter than `shortest` says for a point, unless the bounds are closer."""
        self.stencils = stencils
        self.rows, self.columns = stencils.rows, stencils.columns
        self.shortest = shortest
        self.is_objective = is_objective
        self.condition = 1.0
        n = len(start)
        size = len(self.rows)

        # For each variable
        self.is_free = (stencils.lower < stencils.upper) & stencils.variables_of(np.ones(size, bool))
        self.scales = np.where(abs(start) > EPSILON, np.minimum(abs(start), 1.0), 1.0)
        self.steps = np.zeros(n)
        self.is_searched = np.zeros(n, bool)
        self.searched_at = np.zeros(n)
        self.grains = np.zeros(n)  # the shortest steps that a rounded function shows
        self._zeros_checked_at = start
        self._stairs_checked_at = np.full(n, np.inf)
        self._directions = list(0.9 * irregular_signs(2 * n + 1)[1:].reshape(2, -1))  # errors may cancel along one
        self._last_x = start

        # For each entry
        self.curvatures = np.zeros(size)
        self.searched_values = np.zeros(size)
        self._last_slopes = np.zeros(size)
        self.is_rounded = np.zeros(size, bool)
        self._is_true_zero = np.zeros(size, bool)

    def __call__(self, x: Vector, center: Vector, gauge: NoiseGauge) -> Vector:
        if not gauge.is_noisy():
            slopes = self._of_smooth(x, center, gauge)
            if slopes is not None:
                return slopes
        return self._of_noisy(x, center, gauge.deviations(x, False))

    def _of_smooth(self, x: Vector, center: Vector, gauge: NoiseGauge) -> Vector | None:
        """Returns None if the function turns out to be noisy."""
        self._update_steps(x, center)
        self._directions.reverse()
        slopes, is_zero = self.stencils.one_sided(x, center, self.steps, self.curvatures)
        if not self.has_curvatures:  # at the edge of a rounded function's step, only one side is flat
            is_zero = self.stencils.parabolas(x, center, self.steps).is_flat
        is_doubted = self._with_false_zeros(x, center, is_zero)
        move, changes = self.stencils.along(x, center, self._directions[0] * self.steps)
        errors = self._missed(slopes, move, changes)
        is_harmful = self._is_harmful(errors - ROUNDING * abs(center), x, slopes, SETTINGS.one_sided_error)
        needs_central = is_harmful.any() or self.is_searched.any() or not self.has_curvatures
        if needs_central:
            slopes = self._central(x, center)
            errors = self._missed(slopes, move, changes)
        is_doubted |= self._needs_search(x, center, slopes, errors)
        if is_doubted.any():
            deviations = gauge.deviations(x, True)
            if gauge.is_noisy():
                return None
            slopes, _ = self._searched(x, center, is_doubted, slopes, np.zeros(len(slopes)), deviations)
        if np.isfinite(slopes).all():
            if needs_central:
                self.condition = self._condition(x, slopes)
            self._last_x = x
            self._last_slopes = slopes
        return slopes

    def _of_noisy(self, x: Vector, center: Vector, deviations: Vector) -> Vector:
        limits = self._shortest(x), np.maximum(abs(x), self.scales)
        first = np.maximum(self.steps if self.steps.any() else self._usual_steps(x, center), limits[0]) * self.is_free
        self.steps, found = balanced_differences(self.stencils, x, center, first, limits, deviations)
        self.curvatures = np.nan_to_num(found.curvatures, posinf=0, neginf=0)
        if self._with_false_zeros(x, center, np.isinf(found.rounding)).any():
            self.steps, found = balanced_differences(self.stencils, x, center, self.steps, limits, deviations)
        return found.slopes

    def accuracy(self, x: Vector, center: Vector, slopes: Vector, is_doubted: Mask, gauge: NoiseGauge) -> Accuracy:
        """Returns the accuracy of slopes that a call has returned.

        The doubted variables get their best steps, for later calls too.
        """
        stencils = self.stencils
        columns = self.columns
        if _is_far(x, self._zeros_checked_at):
            were_zero, self._is_true_zero = self._is_true_zero, np.zeros(len(slopes), bool)
            is_doubted = is_doubted | self._with_false_zeros(x, center, were_zero)
        self.check_for_stairs(x, center, slopes, gauge)
        if gauge.is_noisy():
            return self._noisy_accuracy(x, center, slopes, gauge.deviations(x, False))
        self._update_steps(x, center)
        misses = []
        for direction in self._directions:
            move, changes = stencils.along(x, center, direction * self.steps)
            misses.append(self._missed(slopes, move, changes))
        missed = np.maximum(*misses) + EPSILON * abs(center)
        errors = np.where(self._is_absent(slopes), 0.0, missed[self.rows] / stencils.lengths(x, self.steps)[columns])
        is_harmful = self._is_harmful(missed, x, slopes, SETTINGS.central_error)
        is_doubted = is_doubted | self.is_searched | stencils.variables_of(is_harmful[self.rows])
        best = slopes
        if is_doubted.any():
            best, errors = self._searched(x, center, is_doubted, slopes, errors, gauge.deviations(x, True))
        gaps = abs(slopes - best)
        avoidable = self.condition * SETTINGS.harmless * np.maximum(gaps - SETTINGS.margin * errors, 0.0)
        return Accuracy(errors + gaps, avoidable, abs(self.curvatures) * self.steps[columns])

    def check_for_stairs(self, x: Vector, center: Vector, slopes: Vector, gauge: NoiseGauge) -> None:
        if gauge.is_noisy() or not _is_far(x, self._stairs_checked_at):
            return
        self._stairs_checked_at = x
        grains = hidden_grains(self.stencils, x, center, slopes, self.is_free)
        if grains is None:
            return
        before, self.grains = self.grains, np.maximum(self.grains, grains)
        gauge.deviations(x, True)
        if gauge.is_noisy():
            self.searches += 1
        else:  # it was a single jump
            self.grains = before

    def _noisy_accuracy(self, x: Vector, center: Vector, slopes: Vector, deviations: Vector) -> Accuracy:
        best = self._of_noisy(x, center, deviations)
        errors = errors_of(self.stencils, x, center, self.steps, best, deviations) + abs(slopes - best)
        errors = np.where(self._is_absent(slopes), 0.0, errors)
        return Accuracy(errors, np.zeros(len(errors)), abs(self.curvatures) * self.steps[self.columns])

    def _is_absent(self, slopes: Vector) -> Mask:
        """An entry that is truly zero is absent, if the same step moves another function."""
        moves_another = self.stencils.variables_of(slopes != 0)[self.columns]
        return (self._is_true_zero & moves_another) | ~self.is_free[self.columns]

    def _with_false_zeros(self, x: Vector, center: Vector, is_zero: Mask) -> Mask:
        """Checks the differences of zero that are new. It returns the variables whose steps were too short."""
        is_zero = is_zero & self.is_free[self.columns]
        self._is_true_zero &= is_zero
        is_new = is_zero & ~self._is_true_zero
        if not is_new.any():
            return np.zeros(len(x), bool)
        if not self._is_true_zero.any():
            self._zeros_checked_at = x
        is_false = rounded_entries(self.stencils, x, center, is_new)
        self._is_true_zero |= is_new & ~is_false
        self.is_rounded |= is_false
        visible = visible_steps(self.stencils.exploring(), x, center, self.steps, is_false)
        self.grains = np.where(self.grains > 0, self.grains, visible)
        self.steps = np.maximum(self.steps, visible)
        self.searches += bool(is_false.any())
        return visible > 0

    def blur(self, deviations: Vector) -> Vector:
        """Returns for each variable the move that changes one of its slopes by as much as noise does."""
        ratios = deviations[self.rows] / (abs(self.curvatures) * self.steps[self.columns])
        least = np.full(len(self.steps), np.inf)
        np.fmin.at(least, self.columns, ratios)
        return np.where(least < self.steps, least, 0.0)

    def _update_steps(self, x: Vector, center: Vector) -> None:
        """Sets the steps for x: the best ones where they are not stale, and otherwise the usual ones."""
        old, new = abs(self.searched_at), abs(x)
        is_resized = np.maximum(old, new) > SETTINGS.stale_ratio * np.minimum(old, new)
        self.is_searched &= ~(is_resized & (abs(x - self.searched_at) > SETTINGS.stale_steps * self.steps))
        self.steps = np.where(self.is_searched, self.steps, self._usual_steps(x, center)) * self.is_free

    def _usual_steps(self, x: Vector, center: Vector) -> Vector:
        least = SETTINGS.step * self.scales
        if self.is_objective and center[0]:  # values far above the center's would drown it in their rounding
            least = np.fmin(least, np.sqrt(abs(center[0] / self.curvatures)))
        return np.maximum(np.maximum(SETTINGS.step * abs(x), least), self._shortest(x))

    def _shortest(self, x: Vector) -> Vector:
        return np.maximum(self.shortest(x), self.grains)

    def _central(self, x: Vector, center: Vector) -> Vector:
        slopes, curvatures, _, _ = self.stencils.parabolas(x, center, self.steps)
        self.curvatures = np.nan_to_num(curvatures, posinf=0, neginf=0)
        self.has_curvatures = True
        return slopes

    def _missed(self, slopes: Vector, move: Vector, changes: Vector) -> Vector:
        """Returns for each function by how much the slopes miss its change over the move."""
        return abs(changes - np.bincount(self.rows, slopes * move[self.columns], len(changes)))

    def _is_harmful(self, errors: Vector, x: Vector, slopes: Vector, relative: float) -> Mask:
        """Tells which functions have too large an error in their change when all variables move by their steps."""
        steps = self.steps[self.columns]
        changes = np.minimum(abs(slopes - self._last_slopes), abs(slopes)) + abs(self.curvatures) * steps
        allowed = SETTINGS.harmless * changes / self._condition(x, slopes) + relative * abs(slopes)
        return ~(errors <= np.bincount(self.rows, allowed * steps, len(errors)))

    def _condition(self, x: Vector, slopes: Vector) -> float:
        """Returns the largest ratio so far of the variables' own curvatures to the one that a move has met."""
        move = (x - self._last_x)[self.columns]
        apart = np.bincount(self.rows, abs(self.curvatures) * move**2)
        together = abs(np.bincount(self.rows, (slopes - self._last_slopes) * move))
        ratios = (apart / (together + EPSILON * apart))[apart > 0]
        least = ratios.min() if len(ratios) else 0.0
        return float(np.fmax(least, self.condition))

    def _needs_search(self, x: Vector, center: Vector, slopes: Vector, errors: Vector) -> Mask:
        """Tells which variables need a search for their best steps. None is repeated where it would find the same."""
        old, new = self.searched_values, abs(center[self.rows])
        has_changed = np.maximum(old, new) > SETTINGS.stale_value * np.minimum(old, new)
        may_gain = has_changed | ~self.is_searched[self.columns]
        is_harmful = self._is_harmful(errors, x, slopes, SETTINGS.central_error) & np.isfinite(center)
        return self.stencils.variables_of((is_harmful[self.rows] & may_gain) | ~np.isfinite(slopes))

    def _searched(
        self, x: Vector, center: Vector, is_chosen: Mask, slopes: Vector, errors: Vector, deviations: Vector
    ) -> tuple[Vector, Vector]:
        """Returns the slopes and their errors, with those of the chosen variables from their best steps."""
        is_chosen = is_chosen & self.is_free
        if not is_chosen.any():
            return slopes, errors
        found = best_steps(self.stencils.exploring(), x, center, is_chosen, self._shortest(x), deviations)
        is_set = is_chosen & ~self.stencils.variables_of(~np.isfinite(found.slopes))
        self.searches += 1
        entries = is_set[self.columns]
        self.steps = np.where(is_set, found.steps, self.steps)
        self.is_searched[is_set] = True
        self.searched_at[is_set] = x[is_set]
        self.curvatures[entries] = found.curvatures[entries]
        self.searched_values[entries] = abs(center[self.rows[entries]])
        return np.where(entries, found.slopes, slopes), np.where(entries, found.errors, errors)


def _is_far(x: Vector, checked_at: Vector) -> bool:
    return bool((abs(x - checked_at) > SETTINGS.stale_zero * np.maximum(abs(x), 1.0)).any())
