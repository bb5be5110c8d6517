"""The problem as the algorithms see it: laid out, scaled and minimized."""

from copy import copy
from time import perf_counter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from alrel._native import Model, Point, clip, moved, shifts
from alrel.differences.accuracy import Accuracy
from alrel.model.problem import ANY_DEGREE, Scales
from alrel.reformulation.chain import Chain
from alrel.reformulation.layout import Layout
from alrel.runtime.arrays import Indices, Mask, Pattern, Vector, largest
from alrel.runtime.lazy import cached
from alrel.scaling.domain import DomainWatch
from alrel.scaling.meter import Meter
from alrel.secants.hessian import Secants

if TYPE_CHECKING:
    from alrel.model.noise import Noise  # start-up time

LARGEST_GRADIENT = 100.0  # Ipopt's
SMALL_VARIABLE = 1e-2  # what a scaled variable near zero counts for


class CurvaturePolicy(NamedTuple):
    """Says where second derivatives come from."""

    allows_hessian: bool = True  # the options may say that it is too dear, or undefined
    allows_secants: bool = True  # whether a quasi-Newton matrix stands in for a missing one
    most_pairs: int | None = None  # in that matrix, if the user has said so


class ScaledNoise(NamedTuple):
    """The errors of a noisy model's values, and the moves below which its derivatives show nothing."""

    objective: float
    constraints: Vector
    blur: Vector
    measured: "Noise"

    def of_lagrangian(self, multipliers: Vector) -> float:
        return self.objective + float(abs(multipliers).dot(self.constraints))


class ScaledProblem:
    _noise: ScaledNoise | None = None
    nearby: Point | None = None  # beside the start, where the choice of scales has had the model differentiated
    # Each point is asked for several times in a row. No caller writes to these arrays.
    _last_x: tuple[Vector | None, Vector] = None, np.empty(0)
    _without_curvature: Vector | None = None
    _last_hessian: tuple[Vector | None, Vector, Vector] = None, np.empty(0), np.empty(0)

    def __init__(
        self,
        layout: Layout,
        meter: Meter,
        scales: Scales | None = None,
        stated: Scales | None = None,
        curvature: CurvaturePolicy = CurvaturePolicy(),  # noqa: B008
        domain: DomainWatch | None = None,
    ) -> None:
        """`scales` covers the layout's constraints and variables. A negative scale turns the objective's sense.

        `stated` are the user's scaling factors, which then stand for the user's units.
        """
        original = layout.problem
        scales = scales or layout.no_scales
        stated = stated or layout.no_scales
        self.layout = layout
        self.original = original
        self.meter = meter
        self.curvature = curvature
        self.domain = domain or DomainWatch()
        self.n, self.m = layout.n, layout.m
        self.jacobian = layout.jacobian
        self.scales = scales
        self.variable_scales = layout.ones if scales.variables is None else scales.variables
        self.stated = stated
        # The user's units, in these scales
        self.units = self.variable_scales if stated.variables is None else self.variable_scales / stated.variables
        self.constraint_units = scales.constraints / stated.constraints
        self.objective_unit = abs(scales.objective) / stated.objective
        self.objective_weight = -scales.objective if original.maximize else scales.objective
        self.lower, self.upper = self.scaled_x(original.lower), self.scaled_x(original.upper)
        self.constraint_lower = scales.constraints * original.constraint_lower[layout.constraints]
        self.constraint_upper = scales.constraints * original.constraint_upper[layout.constraints]
        self.is_inequality = self.constraint_lower < self.constraint_upper

    @cached
    def model(self) -> Model:
        """Evaluates the original in these scales, and reports that to the meter."""
        original, meter = self.original, self.meter
        return Model(
            self.layout.frame,
            original.source(),
            meter.counts,
            meter.times,
            self.objective_weight,
            self.variable_scales,
            self.scales.constraints,
            original.lower,
            original.upper,
            self.constraint_lower,
            self.constraint_upper,
            self.objective_unit,
            self.units,
            self.constraint_units,
        )

    @cached
    def inequalities(self) -> Indices:
        """Returns the constraints that an interior method gives a slack s."""
        return self.is_inequality.nonzero()[0]

    @cached
    def primal_bounds(self) -> tuple[Vector, Vector]:
        """Returns the lower and the upper bounds of x and then s."""
        lower = np.concatenate((self.lower, self.constraint_lower[self.inequalities]))
        upper = np.concatenate((self.upper, self.constraint_upper[self.inequalities]))
        return lower, upper

    def by_bound(self, for_lower: Vector, for_upper: Vector) -> Vector:
        """Returns an entry for each finite bound of x and s, from the vector for its side."""
        return np.array([for_lower, for_upper]).T[np.isfinite(self.primal_bounds).T]

    def with_scales(self, scales: Scales) -> "ScaledProblem":
        return ScaledProblem(self.layout, self.meter, scales, self.stated, self.curvature, self.domain)

    def shifted(self, by: Vector) -> "ScaledProblem":
        """Returns the problem with these amounts added to the constraints."""
        other = copy(self)
        other.constraint_lower = self.constraint_lower - by
        other.constraint_upper = self.constraint_upper - by
        vars(other).pop("model", None)  # the cached one has the old bounds
        return other

    @cached
    def has_curvature(self) -> bool:
        return self.curvature.allows_hessian and self.hessian_pattern() is not None

    @cached
    def secants(self) -> Secants | None:
        """Returns what the steps in these scales have shown of the curvature, if that stands in for the Hessian."""
        is_needed = self.curvature.allows_secants and not self.has_curvature
        return Secants(self.layout, self.curvature.most_pairs) if is_needed else None

    @cached
    def has_objective(self) -> bool:
        return self.layout.degrees[0] > 0

    @property
    def is_decided_by_constraints(self) -> bool:
        """Tells whether there is no objective, or there are as many equations as variables."""
        return not self.has_objective or self.n == self.m - np.count_nonzero(self.is_inequality)

    def evaluate(self, x: Vector) -> Point | None:
        """Returns the point with its values, or None outside a function's domain."""
        point = self.model.evaluate(x)
        if point.is_finite:
            return point
        self.note_undefined(x)
        return None

    def differentiate(self, point: Point) -> bool:
        """Adds the first derivatives to the point, and tells whether they are finite."""
        is_finite = self.model.differentiate(point)
        if not is_finite:
            self.note_undefined(point.x)
            if self._is_inside(point.x).all():
                self.domain.note_slope()
        return is_finite

    def note_undefined(self, x: Vector) -> None:
        self.domain.note_point(self.original, self.original_x(x))

    def probe(self, x: Vector) -> Point:
        """Returns the values and derivatives at a point that is no iterate. Some may not be finite."""
        point = self.model.evaluate(x)
        self.model.differentiate(point)
        return point

    def differentiated(self, x: Vector) -> Point | None:
        point = self.evaluate(x)
        return point if point and self.differentiate(point) else None

    def convert(self, point: Point, source: "ScaledProblem") -> Point:
        """Returns a differentiated point of `source`, whose objective must have weight, in this problem's scales."""
        return point if source is self else self.model.convert(point, source.model)

    def accuracy(self, x: Vector, multipliers: Vector, is_doubted: Mask) -> Accuracy | None:
        """Returns the accuracy of the Lagrangian's gradient, or None if the derivatives are exact."""
        layout = self.layout
        is_doubted_in_original = np.zeros(len(self.original.lower), bool)
        is_doubted_in_original[layout.variables] = is_doubted
        found = self.original.accuracy(self.original_x(x), is_doubted_in_original)
        if found is None:
            return None
        weights = self.scales.constraints * multipliers
        fields = []
        for of_gradient, of_jacobian in zip(*found):
            from_objective = abs(self.objective_weight * of_gradient[layout.variables])
            from_constraints = self.jacobian.transposed_terms(of_jacobian[layout.jacobian_entries], weights)
            fields.append((from_objective + from_constraints) / self.variable_scales)
        return Accuracy(*fields)

    @property
    def noise(self) -> ScaledNoise | None:
        """The noise as it was last measured, or None if none is known beyond that of double precision."""
        meter = self.original.noise_meter
        if meter is None or meter.noise is None:
            return None
        if self._noise is None or self._noise.measured is not meter.noise:
            self._noise = self._scaled_noise(meter.noise)
        return self._noise

    def measure_noise(self, point: Point, is_decisive: bool = False) -> bool:
        """Measures the noise at a point if that is due, and tells whether the result is new."""
        if self.original.noise_meter is None:
            return False
        before = self.noise
        self.original.measure_noise(self.original_x(point.x), is_decisive)
        point.assessment = None
        return self.noise is not before

    def _scaled_noise(self, noise: "Noise") -> ScaledNoise:
        chain, layout = Chain(self.original), self.layout
        constraints = np.zeros(len(self.original.constraint_lower))
        constraints[chain.constraints] = noise.errors[1:]
        blur = np.zeros(len(self.original.lower))
        blur[chain.variables] = noise.blur
        # A polynomial objective is a reformulation's own.
        objective = abs(self.objective_weight) * noise.errors[0] if layout.degrees[0] == ANY_DEGREE else 0.0
        by_constraint = self.scales.constraints * constraints[layout.constraints]
        return ScaledNoise(objective, by_constraint, self.variable_scales * blur[layout.variables], noise)

    def hessian_pattern(self) -> Pattern | None:
        started = perf_counter()
        hessian = self.layout.hessian
        self.meter.times.derivative_setup += perf_counter() - started
        return None if hessian is None else hessian[0]

    def hessian(self, x: Vector, multipliers: Vector) -> Vector:
        """Returns the entries of the Lagrangian's Hessian, in the order of hessian_pattern()."""
        last_x, last_multipliers, entries = self._last_hessian
        is_same = x is last_x and (multipliers is last_multipliers or np.array_equal(multipliers, last_multipliers))
        if last_x is None or not (is_same or self.layout.is_quadratic_program):
            _ = self.layout.hessian  # the first use sets the pattern up
            entries = self.model.hessian(x, multipliers)
            if not np.isfinite(largest(entries)):
                self._without_curvature = x
                self._note_undefined_curvature(x, entries)
                entries[~np.isfinite(entries)] = 0  # as x^1.5 has it at 0. A step is still possible.
            self._last_hessian = x, multipliers, entries
        return entries

    @cached
    def has_products(self) -> bool:
        """Whether the model has no Hessian, but products with it."""
        return self.curvature.allows_hessian and self.original.has_hessian_product and not self.has_curvature

    def hessian_product(self, x: Vector, multipliers: Vector, vector: Vector) -> Vector:
        started = perf_counter()
        variables = self.layout.variables
        whole = np.zeros(len(self.original.lower))
        whole[variables] = vector / self.variable_scales
        weights = self.original_constraints(self.scales.constraints * multipliers)
        product = self.original.hessian_product(self.original_x(x), self.objective_weight, weights, whole)
        self.meter.times.evaluation += perf_counter() - started
        return product[variables] / self.variable_scales

    def gauss_newton(self, x: Vector, multipliers: Vector) -> Vector:
        """Returns those entries without the curvature of the residuals, if the objective is a sum of squares."""
        assert self.layout.hessian
        (rows, columns), kept = self.layout.hessian
        started = perf_counter()
        weights = self.original_constraints(self.scales.constraints * multipliers)
        entries = self.original.gauss_newton(self.original_x(x), self.objective_weight, weights)[kept]
        self.meter.counts.hessian_evaluations += 1
        self.meter.times.evaluation += perf_counter() - started
        entries /= self.variable_scales[rows] * self.variable_scales[columns]
        return np.where(np.isfinite(entries), entries, 0.0)

    def has_undefined_curvature(self, x: Vector) -> bool:
        """Tells whether zero has stood in for an entry of the last Hessian, if that was asked for at x."""
        return x is self._without_curvature

    def _note_undefined_curvature(self, x: Vector, entries: Vector) -> None:
        """Notes an entry that is not finite, if x is between its bounds there and has finite first derivatives."""
        assert self.layout.hessian
        rows, columns = self.layout.hessian[0]
        is_inside = self._is_inside(x)
        found = np.flatnonzero(~np.isfinite(entries) & is_inside[rows] & is_inside[columns])
        if not len(found) or self.domain.undefined_curvature is not None or not self.differentiated(x):
            return
        first = found[np.isnan(entries[found]).argmax()]
        pair = int(self.layout.variables[rows[first]]), int(self.layout.variables[columns[first]])
        self.domain.note_curvature(self.original, self.original_x(x), pair, entries[first])

    def _is_inside(self, x: Vector) -> Mask:
        return (self.lower < x) & (x < self.upper)

    def lagrangian_gradient(self, point: Point, multipliers: Vector) -> Vector:
        return self.model.lagrangian_gradient(point, multipliers)

    def projected_gradient(self, x: Vector, gradient: Vector) -> Vector:
        """Returns the shortest vector of the gradient plus the bounds' normal cone: Eckstein and Silva's (58)."""
        is_blocked = np.where(gradient > 0, x <= self.lower, x >= self.upper)
        return np.where(is_blocked, 0.0, gradient)

    def clip(self, x: Vector) -> Vector:
        return clip(x, self.lower, self.upper)

    def moved(self, x: Vector, move: Vector) -> Vector:
        """Returns x after the move. A variable that would cross a bound moves the other way."""
        return moved(x, move, self.lower, self.upper)

    def shifts(self, constraints: Vector) -> Vector:
        """Returns what must be added to each constraint to bring it within its bounds."""
        return shifts(constraints, self.constraint_lower, self.constraint_upper)

    def nearest_bounds(self, constraints: Vector) -> Vector:
        lower, upper = self.constraint_lower, self.constraint_upper
        return np.where(abs(constraints - lower) < abs(constraints - upper), lower, upper)

    def scaled_x(self, original_x: Vector) -> Vector:
        x = original_x[self.layout.variables]
        return x if self.scales.variables is None else self.scales.variables * x

    def original_x(self, x: Vector) -> Vector:
        if self.layout.has_all_variables and self.scales.variables is None:
            return x
        if x is not self._last_x[0]:
            full = x if self.scales.variables is None else x / self.scales.variables
            if not self.layout.has_all_variables:
                free = full
                full = self.original.lower.copy()
                full[self.layout.variables] = free
            if self.scales.variables is not None:  # the division may round past a bound
                full = clip(full, self.original.lower, self.original.upper)
            self._last_x = x, full
        return self._last_x[1]

    def original_constraints(self, values: Vector) -> Vector:
        if self.layout.has_all_constraints:
            return values
        full = np.zeros(len(self.original.constraint_lower))
        full[self.layout.constraints] = values
        return full

    def original_duals(self, multipliers: Vector) -> Vector:
        """Returns the derivatives of the user's optimal objective by the constraints' bounds."""
        factor = 1 / self.objective_weight if self.objective_weight else 0.0
        return self.original_constraints(0.0 - factor * self.scales.constraints * multipliers)

    def objective_ratio(self, source: "ScaledProblem") -> float:
        return self.objective_weight / source.objective_weight if source.objective_weight else 1.0

    def multipliers_of(self, duals: Vector) -> Vector:
        return -self.objective_weight * duals[self.layout.constraints] / self.scales.constraints
