"""Certificates that the objective improves without end. Like the test of optimality, they hold in any units."""

import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from alrel._native import Sparsity
from alrel.judgement.residuals import LEFT_OVER
from alrel.linalg.kkt import HELD, KktSystem
from alrel.model.problem import Problem
from alrel.options import Settings
from alrel.runtime.arrays import EPSILON, TINY, Pattern, Vector, largest
from alrel.scaling.curvature import curvature_at
from alrel.scaling.scaled import Point, ScaledProblem


class RaySettings(Settings):
    strict: float = 1e-12  # of the terms that cancel along a ray. With more, the end of a long wedge passes for none.
    least_slope: float = 1e-8  # of its terms, a slope along a ray that is no error of the direction's
    far: float = 1e12  # times a variable's scale: so far the objective must go on falling
    farthest: float = 1e20  # and so far that is tried
    least_decades: int = 4  # of distance, over which it is
    as_much: float = 0.999  # of the last decade's decrease, as under a logarithm
    drift: float = 1e-3  # of its terms: a constraint that changes less along a step is one that the ray keeps to
    overflowing: float = 1e100  # times the objective's first value
    steady: float = 1e-3  # of its whole decrease, what the objective must still lose when the distance doubles


RAYS = RaySettings.default


class Ray(NamedTuple):
    direction: Vector  # in the user's units
    far: Point | None = None  # a feasible point far out on it, where the objective is not quadratic


def ray_along(problem: ScaledProblem, point: Point, direction: Vector) -> Vector | None:
    """Returns the direction in the user's units, if without its noise it satisfies Chiche and Gilbert's (1.16)."""
    matrix = problem.jacobian
    hessian = problem.hessian(point.x, np.zeros(problem.m))
    curvature = problem.layout.hessian_sparsity
    for ray in _cleared(problem, direction):
        changes = matrix.times(point.jacobian, ray)
        violations = changes * np.isfinite(np.where(changes > 0, problem.constraint_upper, problem.constraint_lower))
        hessian_ray = curvature.symmetric_times(hessian, ray)
        terms = curvature.symmetric_times(abs(hessian), abs(ray))
        if (
            point.gradient.dot(ray) < -100 * RAYS.least_slope * abs(point.gradient).dot(abs(ray))
            and (abs(violations) <= RAYS.strict * matrix.times(abs(point.jacobian), abs(ray))).all()
            and (abs(hessian_ray) <= RAYS.strict * terms).all()
            and hessian_ray.dot(ray) <= EPSILON * terms.dot(abs(ray))
        ):
            return _in_users_units(problem, ray)
    return None


def falls_along(problem: ScaledProblem, feasible: Vector, direction: Vector) -> Ray | None:
    """Returns the ray, if the constraints hold on it and the objective keeps falling as far as that can be tried."""
    base = problem.probe(feasible)
    for ray in _cleared(problem, direction):
        if far := _far_point(problem, base, ray):
            return Ray(_in_users_units(problem, ray), far)
        projected = _along_constraints(problem, base, ray)
        if projected is None:
            continue
        if far := _far_point(problem, base, projected):
            return Ray(_in_users_units(problem, projected), far)
    return None


def _along_constraints(problem: ScaledProblem, point: Point, ray: Vector) -> Vector | None:
    """Returns the nearest direction that does not drift between a constraint's bounds, as a step does.

    The result is None if the ray has no such drift, or if the projection fails.
    """
    jacobian = point.jacobian
    changes = problem.jacobian.times(jacobian, ray)
    terms = problem.jacobian.times(abs(jacobian), abs(ray))
    is_bounded = np.isfinite(np.where(changes > 0, problem.constraint_upper, problem.constraint_lower))
    if not RAYS.strict < largest(changes * is_bounded / (terms + TINY)) < RAYS.drift:
        return None
    rows, columns = problem.layout.jacobian_pattern
    system = KktSystem(problem)
    system.set_jacobian(jacobian * ray[columns] / (terms[rows] + TINY))  # each entry changes in proportion to itself
    is_curved = curvature_at(problem, point, np.zeros(problem.m)).diagonal != 0  # the objective has steered these
    is_kept = abs(changes) < RAYS.drift * terms
    if not system.factor(np.where(is_curved, 1.0, RAYS.strict), np.where(is_kept, EPSILON, HELD)):
        return None
    solution = system.solve(np.r_[np.zeros(problem.n), -changes / (terms + TINY)])
    return None if solution is None else ray * (1 + solution[: problem.n])


def _far_point(problem: ScaledProblem, base: Point, ray: Vector) -> Point | None:
    """Returns a feasible point far out on the ray, or None unless the objective falls without end along it.

    Each tenfold distance must decrease the objective as much as the last one, as it just does under a logarithm.
    """
    units = np.maximum(problem.units, 1.0)
    # Over a move that is short beside x, any smooth function falls in proportion.
    ray = ray * max(1.0, largest(base.x * (ray != 0) / units) / largest(ray / units))
    violations = abs(problem.shifts(base.constraints))
    feasible = base
    last = problem.probe(base.x + ray)
    last_fall = 0.0
    for decades in range(2 * sys.float_info.max_10_exp):
        distance = largest(ray / units)
        # The variable that lowers the objective must get far too, even if another runs far ahead of it.
        leading = np.argmin(last.gradient * ray)
        leading_distance = abs(ray[leading]) / units[leading]
        if leading_distance >= RAYS.farthest and decades >= RAYS.least_decades:
            break
        ray = 10 * ray
        far = problem.probe(base.x + ray)
        fall = last.objective - far.objective
        slack = RAYS.strict * problem.jacobian.times(abs(far.jacobian), abs(far.x))
        if not (abs(problem.shifts(far.constraints)) <= slack + violations).all():
            return None
        if fall == np.inf and decades > 0:
            break
        if not RAYS.as_much * last_fall < fall < np.inf:  # it has an end, unless the direction's error explains that
            is_explained = last_fall - fall <= RAYS.least_slope * abs(far.gradient).dot(abs(ray))
            is_far_enough = leading_distance > RAYS.far and decades >= RAYS.least_decades
            return feasible if is_explained and is_far_enough else None
        if distance <= RAYS.far and not largest(problem.shifts(far.constraints)):
            feasible = far
        last = far
        last_fall = fall
    return feasible


def _cleared(problem: ScaledProblem, direction: Vector) -> Iterator[Vector]:
    """Yields the direction without the entries that lead to a bound, and without ever fewer of its small ones."""
    direction = direction * np.isinf(np.where(direction > 0, problem.upper, problem.lower))
    last_count = 0
    for level in LEFT_OVER:
        ray = direction * (abs(direction) > level * largest(direction))
        count = int(np.count_nonzero(ray))
        if count != last_count:
            last_count = count
            yield ray


def _in_users_units(problem: ScaledProblem, ray: Vector) -> Vector:
    full = np.zeros(len(problem.original.lower))
    full[problem.layout.variables] = ray / problem.variable_scales
    return full / largest(full)


def has_run_away(problem: ScaledProblem, far: Point, start: Point) -> bool:
    """Tells whether a point is feasible up to rounding, far out where no bound awaits it, and still improving."""
    step = far.x - start.x
    fall = start.objective - far.objective
    noise = RAYS.strict * problem.jacobian.times(abs(far.jacobian), abs(far.x))
    if not fall > 0 or (abs(problem.shifts(far.constraints)) > noise + RAYS.least_slope * abs(far.constraints)).any():
        return False
    is_open = np.isinf(np.where(step > 0, problem.upper, problem.lower))
    is_far = largest(step * is_open / np.maximum(problem.units, 1.0)) > RAYS.far
    is_overflowing = fall > RAYS.overflowing * max(abs(start.objective), largest(start.gradient))
    return bool((is_far or is_overflowing) and -far.gradient.dot(step * is_open) >= RAYS.steady * fall)


class RecessionProgram(Problem):
    """Seeks a d with g.d < 0, H d = 0 and A d in the bounds' recession cone: Chiche and Gilbert's (1.16).

    It is the linear program to minimize g.d over those directions within the unit box, for a quadratic program. Every
    constraint is scaled to unit size.
    """

    def __init__(self, problem: ScaledProblem, point: Point) -> None:
        n, m = problem.n, problem.m
        pattern = problem.hessian_pattern()
        assert pattern is not None
        hessian_rows, hessian_columns = pattern
        jacobian_rows, jacobian_columns = problem.layout.jacobian_pattern
        hessian = problem.hessian(point.x, np.zeros(m))
        is_mirrored = hessian_rows != hessian_columns
        rows = np.r_[jacobian_rows, m + hessian_rows, m + hessian_columns[is_mirrored]]
        columns = np.r_[jacobian_columns, hessian_columns, hessian_rows[is_mirrored]]
        entries = np.r_[point.jacobian, hessian, hessian[is_mirrored]]

        self.jacobian_pattern = rows, columns
        self._matrix = Sparsity(m + n, n, rows, columns)
        maxima = self._matrix.row_maxima(entries)
        self._entries = entries / np.where(maxima, maxima, 1.0)[rows]
        self._cost = point.gradient / (largest(point.gradient) or 1.0)
        self.lower = -np.isinf(problem.lower).astype(float)
        self.upper = np.isinf(problem.upper).astype(float)
        self.constraint_lower = np.r_[np.where(np.isinf(problem.constraint_lower), -np.inf, 0.0), np.zeros(n)]
        self.constraint_upper = np.r_[np.where(np.isinf(problem.constraint_upper), np.inf, 0.0), np.zeros(n)]
        self.start = np.zeros(n)

    def values(self, x: Vector) -> tuple[float, Vector]:
        return float(self._cost.dot(x)), self._matrix.times(self._entries, x)

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        return self._cost, self._entries

    def hessian_pattern(self) -> Pattern:
        return np.empty(0, int), np.empty(0, int)

    def hessian(self, x: Vector, objective_weight: float, constraint_weights: Vector) -> Vector:
        return np.empty(0)
