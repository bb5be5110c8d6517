"""First derivatives by finite differences, with no more calls than their use demands.

There are three grades, and a derivative along one direction shows which will do:

1. One-sided differences, less what the last measured curvature adds to them: one call for each group of variables.
2. Central ones, which also measure that curvature: as many again.
3. Central ones with the best steps, which a search finds for several times that. Later calls keep those steps.

An error is harmless if it is small beside the derivatives' change since the last point, or over a difference's own
step. Along a narrow valley it misleads more, in proportion to the condition number that the last moves have shown.
"""

import numpy as np

from alrel.differences.accuracy import Accuracy
from alrel.differences.stencils import Stencils
from alrel.differences.step_search import best_steps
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


SETTINGS = DifferenceSettings.default


class Differences:
    """The entries of a function's Jacobian. `center` is always its value at x."""

    has_curvatures, searches = False, 0

    def __init__(self, stencils: Stencils, start: Vector, shortest: float = 0.0, is_objective: bool = False) -> None:
        """No step is shorter than `shortest`, unless the bounds are closer."""
        self.stencils, self.rows, self.columns, self.shortest = stencils, stencils.rows, stencils.columns, shortest
        n, size, self.is_objective = len(start), len(self.rows), is_objective
        self.is_free = (stencils.lower < stencils.upper) & stencils.variables_of(np.ones(size, bool))
        self.scales = np.where(abs(start) > EPSILON, np.minimum(abs(start), 1.0), 1.0)
        self.steps, self.curvatures, self.condition = np.zeros(n), np.zeros(size), 1.0
        self.is_searched, self.searched_at, self.searched_values = np.zeros(n, bool), np.zeros(n), np.zeros(size)
        self._directions = list(0.9 * irregular_signs(2 * n + 1)[1:].reshape(2, -1))  # errors may cancel along one
        self._last_x, self._last_slopes = start, np.zeros(size)

    def __call__(self, x: Vector, center: Vector) -> Vector:
        self._follow(x, center)
        self._directions.reverse()
        slopes = self.stencils.one_sided(x, center, self.steps, self.curvatures)
        check = self.stencils.along(x, center, self._directions[0] * self.steps)
        errors = self._missed(slopes, *check)
        is_harmful = self._is_harmful(errors - ROUNDING * abs(center), x, slopes, SETTINGS.one_sided_error)
        if is_central := is_harmful.any() or self.is_searched.any() or not self.has_curvatures:
            slopes = self._central(x, center)
            errors = self._missed(slopes, *check)
        is_doubted = self._needs_search(x, center, slopes, errors)
        slopes = self._searched(x, center, is_doubted, slopes, np.zeros(len(slopes)))[0]
        if np.isfinite(slopes).all():
            self.condition = self._condition(x, slopes) if is_central else self.condition
            self._last_x, self._last_slopes = x, slopes
        return slopes

    def accuracy(self, x: Vector, center: Vector, slopes: Vector, is_doubted: Mask) -> Accuracy:
        """Of slopes that a call has returned. The doubted variables get their best steps, for later calls too."""
        stencils, columns = self.stencils, self.columns
        self._follow(x, center)
        checks = (stencils.along(x, center, each * self.steps) for each in self._directions)
        missed = np.maximum(*(self._missed(slopes, *check) for check in checks)) + EPSILON * abs(center)
        # An entry that is exactly zero is absent, if the same step moves another function.
        is_absent = (slopes == 0) & (self.curvatures == 0) & stencils.variables_of(slopes != 0)[columns]
        errors = missed[self.rows] / stencils.lengths(x, self.steps)[columns]
        errors = np.where(is_absent | ~self.is_free[columns], 0.0, errors)
        is_harmful = self._is_harmful(missed, x, slopes, SETTINGS.central_error)
        is_doubted = is_doubted | self.is_searched | stencils.variables_of(is_harmful[self.rows])
        best, errors = self._searched(x, center, is_doubted, slopes, errors)
        gaps = abs(slopes - best)
        avoidable = self.condition * SETTINGS.harmless * np.maximum(gaps - SETTINGS.margin * errors, 0.0)
        return Accuracy(errors + gaps, avoidable, abs(self.curvatures) * self.steps[columns])

    def _follow(self, x: Vector, center: Vector) -> None:
        old, new = abs(self.searched_at), abs(x)
        is_resized = np.maximum(old, new) > SETTINGS.stale_ratio * np.minimum(old, new)
        self.is_searched &= ~(is_resized & (abs(x - self.searched_at) > SETTINGS.stale_steps * self.steps))
        self.steps = np.where(self.is_searched, self.steps, self._usual_steps(x, center)) * self.is_free

    def _usual_steps(self, x: Vector, center: Vector) -> Vector:
        least = SETTINGS.step * self.scales
        if self.is_objective and center[0]:  # values far above the center's would drown it in their rounding
            least = np.fmin(least, np.sqrt(abs(center[0] / self.curvatures)))
        return np.maximum(np.maximum(SETTINGS.step * abs(x), least), self.shortest)

    def _central(self, x: Vector, center: Vector) -> Vector:
        slopes, curvatures, _ = self.stencils.parabolas(x, center, self.steps)
        self.curvatures, self.has_curvatures = np.nan_to_num(curvatures, posinf=0, neginf=0), True
        return slopes

    def _missed(self, slopes: Vector, move: Vector, changes: Vector) -> Vector:
        """For each function, by how much the slopes miss its change over the move."""
        return abs(changes - np.bincount(self.rows, slopes * move[self.columns], len(changes)))

    def _is_harmful(self, errors: Vector, x: Vector, slopes: Vector, relative: float) -> Mask:
        """For each function. Its error is that of its change when all variables move by their steps."""
        steps = self.steps[self.columns]
        changes = np.minimum(abs(slopes - self._last_slopes), abs(slopes)) + abs(self.curvatures) * steps
        allowed = SETTINGS.harmless * changes / self._condition(x, slopes) + relative * abs(slopes)
        return ~(errors <= np.bincount(self.rows, allowed * steps, len(errors)))

    def _condition(self, x: Vector, slopes: Vector) -> float:
        """The curvature that each variable has by itself, over the one that the move to x has met."""
        move = (x - self._last_x)[self.columns]
        apart = np.bincount(self.rows, abs(self.curvatures) * move**2)
        together = abs(np.bincount(self.rows, (slopes - self._last_slopes) * move))
        ratios = (apart / (together + EPSILON * apart))[apart > 0]
        return float(np.fmax(ratios.min() if len(ratios) else 0.0, self.condition))

    def _needs_search(self, x: Vector, center: Vector, slopes: Vector, errors: Vector) -> Mask:
        """For each variable. A search is not repeated where it would find the same."""
        old, new = self.searched_values, abs(center[self.rows])
        has_changed = np.maximum(old, new) > SETTINGS.stale_value * np.minimum(old, new)
        may_gain = has_changed | ~self.is_searched[self.columns]
        is_harmful = self._is_harmful(errors, x, slopes, SETTINGS.central_error) & np.isfinite(center)
        return self.stencils.variables_of((is_harmful[self.rows] & may_gain) | ~np.isfinite(slopes))

    def _searched(
        self, x: Vector, center: Vector, is_chosen: Mask, slopes: Vector, errors: Vector
    ) -> tuple[Vector, Vector]:
        """The slopes and their errors, with those of the chosen variables replaced."""
        if not (is_chosen := is_chosen & self.is_free).any():
            return slopes, errors
        found = best_steps(self.stencils, x, center, is_chosen, self.shortest)
        is_set = is_chosen & ~self.stencils.variables_of(~np.isfinite(found.slopes))
        self.searches += 1
        entries = is_set[self.columns]
        self.steps = np.where(is_set, found.steps, self.steps)
        self.is_searched[is_set], self.searched_at[is_set] = True, x[is_set]
        self.curvatures[entries] = found.curvatures[entries]
        self.searched_values[entries] = abs(center[self.rows[entries]])
        return np.where(entries, found.slopes, slopes), np.where(entries, found.errors, errors)
