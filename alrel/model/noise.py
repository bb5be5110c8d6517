"""Measures the noise of a model in Python code. A smooth one pays three calls, and only once a step has gone wrong."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from alrel.differences.noise import PLACES, SCREENED, Line, within_bounds
from alrel.options import Settings
from alrel.runtime.arrays import EPSILON, ROUNDING, TINY, Mask, Vector, irregular_signs, largest, norm


class NoiseSettings(Settings):
    """Lengths are relative to the variables' scales."""

    spacing: float = 1e-6  # of the points, unless the values do not change over so little
    growth: float = 10  # of the spacing then
    longest: float = 0.03  # spacing
    long_move: float = 1e-2  # shows slopes and curvatures through the noise
    margin: float = 3  # the error of a value, in standard deviations
    noisy: float = 10  # times what double precision explains
    stale_move: float = 1e-2  # after which the noise is measured again,
    stale_size: float = 10  # as it is once a function's value has changed by this factor
    near: float = 30  # spacings, within which a measurement serves a verdict
    mismatch: float = 0.2  # of a function's terms: by so much its change may differ from what its derivatives predict
    derivative_points: int = 6


SETTINGS = NoiseSettings.default


class Noise(NamedTuple):
    errors: Vector  # of the objective, and then of each constraint. They are zero for those in double precision.
    blur: Vector  # for each variable, the move below which the derivatives show nothing
    digits: int
    is_single_precision: bool


class NoisyModel(NamedTuple):
    """What the meter needs of a model, at one point."""

    values: Callable[[Vector], Vector]  # the objective, and then the constraints
    derivatives: Callable[[Vector], Vector] | None  # all that the user gives
    x: Vector
    lower: Vector
    upper: Vector
    scales: Vector
    least_moves: Vector  # shorter ones are known to change nothing
    is_rounded: Mask  # the functions that have shown so
    # Each function's change over a move by its given derivatives, and the sum of its terms. NaN if they are not given.
    predicted: Callable[[Vector], tuple[Vector, Vector]]
    precision: float  # of the types that the functions return


class NoiseMeter:
    noise: Noise | None = None  # unless the model is as exact as double precision, or has not been measured

    def __init__(self) -> None:
        self.deviations = np.empty(0)  # the functions' standard deviations, however small
        self._x = self._sizes = np.empty(0)  # at the last measurement
        self._spacing = SETTINGS.spacing
        self._least_moves = np.empty(0)
        self._share = 0.0  # the largest relative error so far. Near a minimum, rounded inputs hardly show.

    def measure(self, model: NoisyModel, is_decisive: bool) -> None:
        """Measures unless the last result still holds. For a decisive question, that must be from close by."""
        if not self._is_due(model, is_decisive):
            return
        line = self._line(model, max(SETTINGS.spacing, self._spacing / SETTINGS.growth))
        self._x, self._sizes, self._least_moves = model.x, abs(line.values(1)[0]), model.least_moves
        self.deviations = line.rough_noise()
        is_rough = self.deviations > SETTINGS.noisy * line.rounding()
        if self.noise or model.precision > EPSILON or (is_rough | _is_stuck(line, model)).any():
            self.noise = self._measured(line, model)

    def widen_blur(self, blur: Vector) -> None:
        if self.noise and (blur > self.noise.blur).any():
            self.noise = self.noise._replace(blur=np.maximum(self.noise.blur, blur))

    def _is_due(self, model: NoisyModel, is_decisive: bool) -> bool:
        if not len(self.deviations) or (model.least_moves > SETTINGS.growth * self._least_moves).any():
            return True
        moves = abs(model.x - self._x)
        if is_decisive:
            return bool((moves > SETTINGS.near * np.maximum(self._spacing * model.scales, model.least_moves)).any())
        if self.noise is None:
            return False
        return self.is_resized(model.values(model.x)[0]) or largest(moves / model.scales) > SETTINGS.stale_move

    def is_resized(self, objective: float) -> bool:
        """Tells whether the objective is far from its size at the last measurement."""
        small, large = sorted((abs(objective), self._sizes[0]))
        return bool(large > SETTINGS.stale_size * (small + self.deviations[0]))

    def _line(self, model: NoisyModel, spacing: float) -> Line:
        self._spacing = spacing
        move = np.maximum(spacing * model.scales, model.least_moves) * irregular_signs(len(model.x))
        return Line(model.values, model.x, move, model.lower, model.upper)

    def _measured(self, line: Line, model: NoisyModel) -> Noise | None:
        """Each function is measured on the shortest line that is long enough for it."""
        is_open = np.ones(len(self._sizes), bool)
        deviations = np.zeros(len(is_open))
        is_noisy = ~is_open
        while True:
            is_last = self._spacing * SETTINGS.growth > SETTINGS.longest
            is_ready = is_open & ~_is_stuck(line, model)
            if is_last:  # those that are not flat either just have wrong derivatives
                is_ready |= is_open & line.is_flat()
            if is_ready.any():
                deviations[is_ready] = line.noise()[is_ready]
                is_noisy = is_noisy | (is_ready & (deviations > SETTINGS.noisy * line.rounding()))
            is_open &= ~is_ready
            if is_last or not is_open.any():
                break
            line = self._line(model, SETTINGS.growth * self._spacing)
        self.deviations = deviations
        if not is_noisy.any() and model.precision <= EPSILON:
            return None

        long_move = SETTINGS.long_move * model.scales * irregular_signs(len(model.x))
        far = model.x + within_bounds(model.x, long_move, model.lower, model.upper)
        changes = np.nan_to_num(abs(model.values(far) - line.values(1)[0]), posinf=0.0) / SETTINGS.long_move
        blur = model.precision * abs(model.x)
        if model.derivatives:
            blur = np.maximum(blur, _blur(model, line, far) * model.scales)
        shares = deviations * is_noisy / (np.maximum(self._sizes, changes) + TINY)
        self._share = max(self._share, largest(shares), largest(blur / model.scales), model.precision)
        values = line.values()
        is_single = model.precision > EPSILON or bool((values == values.astype(np.float32))[:, is_noisy].all())
        return Noise(SETTINGS.margin * deviations * is_noisy, blur, max(0, round(-np.log10(self._share))), is_single)


def _is_stuck(line: Line, model: NoisyModel) -> Mask:
    """Tells which functions miss a change that the line should show, as one with rounded inputs or outputs does."""
    first, *between, last = line.values(SCREENED)
    changes = abs(np.array([*between, last]) - first).max(axis=0)
    rounding = ROUNDING * abs(first)
    predicted, terms = model.predicted(PLACES[SCREENED - 1] * line.move)
    is_flat = line.is_flat() & np.where(changes == 0, model.is_rounded | (terms > rounding), changes > rounding)
    bend = abs(last - first - PLACES[SCREENED - 1] * (between[0] - first))  # by curvature or by noise
    return is_flat | (abs(last - first - predicted) > SETTINGS.mismatch * terms + SETTINGS.margin * (bend + rounding))


def _blur(model: NoisyModel, line: Line, far: Vector) -> float:
    """Returns the relative move that changes the derivatives by as much as their noise."""
    assert model.derivatives
    slopes = Line(model.derivatives, model.x, line.move, model.lower, model.upper)
    noise = norm(slopes.rough_noise(SETTINGS.derivative_points))
    change = norm(np.nan_to_num(model.derivatives(far) - slopes.values(1)[0], posinf=0.0, neginf=0.0))
    return SETTINGS.long_move * noise / (noise + change + TINY)
