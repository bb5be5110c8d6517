"""The problem as the algorithms see it: laid out, scaled and minimized."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from time import perf_counter

import numpy as np

from alrel._native import largest
from alrel._types import EPSILON, Pattern, Vector
from alrel.problem.base import Scales
from alrel.problem.bounds import clip
from alrel.problem.layout import Layout
from alrel.result import Counts, Times

ROUNDING = 16 * EPSILON
LARGEST_GRADIENT = 100.0  # Ipopt's
SMALL_VARIABLE = 1e-2  # what a scaled variable near zero counts for
PROBE = 0.1  # of its size, a variable's move under which products show, and poles do not
LEAST_LENGTH = 1e-8  # of the user's unit. Times the default tol, it is what rounding leaves of a computed zero.


@dataclass(slots=True)
class Meter:
    """What every attempt of a solve reports its evaluations to."""

    counts: Counts
    times: Times
    on_undefined: Callable[[Vector], None] = lambda x: None
    allows_hessian: bool = True  # for scaling and verdicts. The options may say that it is too dear, or undefined.


class Point:
    """Scaled values. The derivatives come with ScaledProblem.differentiate."""

    __slots__ = ("gradient", "jacobian", "lengths", "noise", "objective", "original_objective", "rows", "x")
    gradient: Vector
    jacobian: Vector

    def __init__(self, x: Vector, objective: float, rows: Vector, original_objective: float) -> None:
        self.x, self.objective, self.rows, self.original_objective = x, objective, rows, original_objective
        # Many tests ask for these.
        self.lengths: Vector | None = None
        self.noise: tuple[Vector, Vector] | None = None


class ScaledProblem:
    needs_objective = True  # without it, a point may lie outside the objective's domain
    # Each point is asked for several times in a row. No caller writes to these arrays.
    _last_x: tuple[Vector | None, Vector] = None, np.empty(0)
    _last_hessian: tuple[Vector | None, Vector | None, float, Vector] = None, None, 0.0, np.empty(0)

    def __init__(
        self, layout: Layout, meter: Meter, scales: Scales | None = None, stated: Scales | None = None
    ) -> None:
        """`scales` covers the layout's rows and variables. A negative scale turns the objective's sense.

        `stated` are the user's scaling factors, which then stand for the user's units.
        """
        original = layout.problem
        self.layout, self.original, self.meter = layout, original, meter
        self.n, self.m, self.jacobian = layout.n, layout.m, layout.jacobian
        self.scales = scales = scales or Scales(1.0, np.ones(layout.m))
        self.columns = np.ones(layout.n) if scales.variables is None else scales.variables
        self.stated = stated = stated or Scales(1.0, np.ones(layout.m))
        # The user's units, in these scales
        self.units = self.columns if stated.variables is None else self.columns / stated.variables
        self.row_units, self.objective_unit = scales.rows / stated.rows, abs(scales.objective) / stated.objective
        self.objective_weight = -scales.objective if original.maximize else scales.objective
        self.lower, self.upper = self.scaled_x(original.lower), self.scaled_x(original.upper)
        self.row_lower = scales.rows * original.row_lower[layout.rows]
        self.row_upper = scales.rows * original.row_upper[layout.rows]
        self.is_inequality = self.row_lower < self.row_upper
        self._has_row_scales = bool((scales.rows != 1).any())
        self._jacobian_scales = scales.rows[layout.jacobian_pattern[0]] if self._has_row_scales else None
        if scales.variables is not None:
            rows, columns = layout.jacobian_pattern
            self._jacobian_scales = scales.rows[rows] / scales.variables[columns]

    def with_scales(self, scales: Scales) -> "ScaledProblem":
        return ScaledProblem(self.layout, self.meter, scales, self.stated)

    def lengths(self, point: Point) -> Vector:
        """What a move is judged against. No change of units makes that too long, and nor does a distant origin.

        A variable that vanishes keeps a least length, unless its slopes show that less still matters.
        """
        if point.lengths is None:
            slopes = self.jacobian.weighted_column_maxima(point.jacobian, 1 / self.row_units)
            slopes = np.maximum(slopes, abs(point.gradient) / (self.objective_unit or 1.0))
            point.lengths = np.minimum(abs(point.x), self.units) + 1 / (slopes + 1 / (LEAST_LENGTH * self.units))
        return point.lengths

    @cached_property
    def has_curvature(self) -> bool:
        return self.meter.allows_hessian and self.hessian_pattern() is not None

    @property
    def has_objective(self) -> bool:
        return self.layout.degrees[0] > 0

    @property
    def is_decided_by_rows(self) -> bool:
        """There is no objective, or there are as many equations as variables."""
        return not self.has_objective or self.n == self.m - np.count_nonzero(self.is_inequality)

    def evaluate(self, x: Vector) -> Point | None:
        """None outside a function's domain."""
        point = self._values(x)
        if math.isfinite(largest(point.rows) + (point.original_objective if self.needs_objective else 0.0)):
            return point
        self.meter.on_undefined(self.original_x(x))
        return None

    def differentiate(self, point: Point) -> bool:
        """Adds the first derivatives to the point; False if they are not finite."""
        self._add_derivatives(point)
        if math.isfinite(largest(point.gradient) + largest(point.jacobian)):
            return True
        self.meter.on_undefined(self.original_x(point.x))
        return False

    def probe(self, x: Vector) -> Point:
        """Values and derivatives at a point that is no iterate. Some may not be finite."""
        point = self._values(x)
        self._add_derivatives(point)
        return point

    def _values(self, x: Vector) -> Point:
        started = perf_counter()
        objective, rows = self.original.values(self.original_x(x))
        self.meter.counts.function_evaluations += 1
        self.meter.times.evaluation += perf_counter() - started
        if not self.layout.has_all_rows:
            rows = rows[self.layout.rows]
        rows = self.scales.rows * rows if self._has_row_scales else rows
        return Point(x, self.objective_weight and self.objective_weight * objective, rows, objective)

    def _add_derivatives(self, point: Point) -> None:
        started = perf_counter()
        gradient, jacobian = self.original.derivatives(self.original_x(point.x))
        self.meter.counts.gradient_evaluations += 1
        self.meter.times.evaluation += perf_counter() - started
        if not self.layout.has_all_variables:
            gradient = gradient[self.layout.variables]
        self._scale_derivatives(point, gradient, jacobian[self.layout.jacobian_entries])

    def differentiated(self, x: Vector) -> Point | None:
        point = self.evaluate(x)
        return point if point and self.differentiate(point) else None

    def _scale_derivatives(self, point: Point, gradient: Vector, jacobian: Vector) -> None:
        if not self.needs_objective:
            gradient = np.zeros(self.n)
        point.gradient = gradient if self.objective_weight == 1 else self.objective_weight * gradient
        if self.scales.variables is not None:
            point.gradient = point.gradient / self.scales.variables
        point.jacobian = jacobian if self._jacobian_scales is None else self._jacobian_scales * jacobian

    def convert(self, point: Point, source: "ScaledProblem") -> Point:
        """A differentiated point of `source`, whose objective has weight, in this problem's scales."""
        x, objective = self.scaled_x(source.original_x(point.x)), point.original_objective
        converted = Point(
            x, self.objective_weight * objective, self.scales.rows / source.scales.rows * point.rows, objective
        )
        gradient = point.gradient / (source.objective_weight or 1.0)
        if source.scales.variables is not None:
            gradient *= source.scales.variables
        jacobian = point.jacobian if source._jacobian_scales is None else point.jacobian / source._jacobian_scales
        self._scale_derivatives(converted, gradient, jacobian)
        return converted

    def force_errors(self, x: Vector, multipliers: Vector) -> Vector | None:
        """How far the Lagrangian's gradient may be off, or None if the derivatives are exact."""
        if (errors := self.original.derivative_errors(self.original_x(x))) is None:
            return None
        point = Point(x, 0.0, multipliers, 0.0)
        self._scale_derivatives(point, errors[0][self.layout.variables], errors[1][self.layout.jacobian_entries])
        return abs(point.gradient) + self.jacobian.transposed_times(point.jacobian, abs(multipliers))

    def hessian_pattern(self) -> Pattern | None:
        started = perf_counter()
        hessian = self.layout.hessian
        self.meter.times.derivative_setup += perf_counter() - started
        return hessian and hessian[0]

    def hessian(self, x: Vector, multipliers: Vector, objective_share: float = 1.0) -> Vector:
        """The entries of the Lagrangian's Hessian, in the order of hessian_pattern()."""
        last = self._last_hessian
        if not (x is last[0] and multipliers is last[1] and objective_share == last[2]):
            self._last_hessian = x, multipliers, objective_share, self._hessian(x, multipliers, objective_share)
        return self._last_hessian[3]

    @cached_property
    def _hessian_scales(self) -> Vector:
        assert self.layout.hessian is not None
        rows, columns = self.layout.hessian[0]
        return self.columns[rows] * self.columns[columns]

    def _hessian(self, x: Vector, multipliers: Vector, objective_share: float) -> Vector:
        assert self.layout.hessian is not None
        kept = self.layout.hessian[1]
        started = perf_counter()
        weights = self.original_rows(self.scales.rows * multipliers if self._has_row_scales else multipliers)
        entries = self.original.hessian(self.original_x(x), objective_share * self.objective_weight, weights)[kept]
        self.meter.counts.hessian_evaluations += 1
        self.meter.times.evaluation += perf_counter() - started
        if self.scales.variables is not None:
            entries = entries / self._hessian_scales
        # Where only the second derivative is infinite, as x^1.5 has it at 0, a step is still possible.
        return entries if math.isfinite(largest(entries)) else np.where(np.isfinite(entries), entries, 0.0)

    def lagrangian_gradient(self, point: Point, multipliers: Vector) -> Vector:
        return point.gradient + self.jacobian.transposed_times(point.jacobian, multipliers)

    def projected_gradient(self, x: Vector, gradient: Vector) -> Vector:
        """Eckstein and Silva's (58): the shortest vector of the gradient plus the bounds' normal cone."""
        return np.where(np.where(gradient > 0, x <= self.lower, x >= self.upper), 0.0, gradient)

    def clip(self, x: Vector) -> Vector:
        return clip(x, self.lower, self.upper)

    def moved(self, x: Vector, move: Vector) -> Vector:
        """A variable that would cross a bound moves the other way."""
        return self.clip(np.where(x + move == self.clip(x + move), x + move, x - move))

    def shifts(self, rows: Vector) -> Vector:
        """What must be added to each row to bring it within its bounds."""
        return clip(rows, self.row_lower, self.row_upper) - rows

    def nearest_bounds(self, rows: Vector) -> Vector:
        return np.where(abs(rows - self.row_lower) < abs(rows - self.row_upper), self.row_lower, self.row_upper)

    def scaled_x(self, original_x: Vector) -> Vector:
        x = original_x[self.layout.variables]
        return x if self.scales.variables is None else self.scales.variables * x

    def original_x(self, x: Vector) -> Vector:
        if self.layout.has_all_variables and self.scales.variables is None:
            return x
        if x is not self._last_x[0]:
            full = x if self.scales.variables is None else x / self.scales.variables
            if not self.layout.has_all_variables:
                free, full = full, self.original.lower.copy()
                full[self.layout.variables] = free
            if self.scales.variables is not None:  # the division may round past a bound
                full = clip(full, self.original.lower, self.original.upper)
            self._last_x = x, full
        return self._last_x[1]

    def original_rows(self, values: Vector) -> Vector:
        if self.layout.has_all_rows:
            return values
        full = np.zeros(len(self.original.row_lower))
        full[self.layout.rows] = values
        return full

    def original_duals(self, multipliers: Vector) -> Vector:
        """Derivatives of the user's optimal objective by the rows' bounds."""
        factor = 1 / self.objective_weight if self.objective_weight else 0.0
        return self.original_rows(0.0 - factor * self.scales.rows * multipliers)

    def converted_multipliers(self, multipliers: Vector, source: "ScaledProblem") -> Vector:
        return self.objective_ratio(source) * source.scales.rows / self.scales.rows * multipliers

    def objective_ratio(self, source: "ScaledProblem") -> float:
        return self.objective_weight / source.objective_weight if source.objective_weight else 1.0

    def multipliers_of(self, duals: Vector) -> Vector:
        return -self.objective_weight * duals[self.layout.rows] / self.scales.rows
