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
    """The direction in the user's units, if it satisfies (1.16) once it is cleared of noise."""
    matrix, hessian = problem.jacobian, problem.hessian(point.x, np.zeros(problem.m))
    curvature = problem.layout.hessian_sparsity
    for ray in _cleared(problem, direction):
        changes = matrix.times(point.jacobian, ray)
        violations = changes * np.isfinite(np.where(changes > 0, problem.constraint_upper, problem.constraint_lower))
        hessian_ray, terms = curvature.symmetric_times(hessian, ray), curvature.symmetric_times(abs(hessian), abs(ray))
        if (
            point.gradient.dot(ray) < -100 * RAYS.least_slope * abs(point.gradient).dot(abs(ray))
            and (abs(violations) <= RAYS.strict * matrix.times(abs(point.jacobian), abs(ray))).all()
            and (abs(hessian_ray) <= RAYS.strict * terms).all()
            and hessian_ray.dot(ray) <= EPSILON * terms.dot(abs(ray))
        ):
            return _in_users_units(problem, ray)
    return None


def falls_along(problem: ScaledProblem, feasible: Vector, direction: Vector) -> Ray | None:
    """The ray, if the constraints hold on it and the objective keeps falling as far as that can be tried."""
    base = problem.probe(feasible)
    for cleared in _cleared(problem, direction):
        ray: Vector | None = cleared
        if (far := _far_point(problem, base, cleared)) is None:
            ray = _along_constraints(problem, base, cleared)
            far = None if ray is None else _far_point(problem, base, ray)
        if far and ray is not None:
            return Ray(_in_users_units(problem, ray), far)
    return None


def _along_constraints(problem: ScaledProblem, point: Point, ray: Vector) -> Vector | None:
    """A step also drifts between a constraint's bounds. This is the nearest direction that does not."""
    jacobian = point.jacobian
    changes, terms = problem.jacobian.times(jacobian, ray), problem.jacobian.times(abs(jacobian), abs(ray))
    is_bounded = np.isfinite(np.where(changes > 0, problem.constraint_upper, problem.constraint_lower))
    if not RAYS.strict < largest(changes * is_bounded / (terms + TINY)) < RAYS.drift:
        return None
    rows, columns = problem.layout.jacobian_pattern
    system = KktSystem(problem)
    system.set_jacobian(jacobian * ray[columns] / (terms[rows] + TINY))  # each entry changes in proportion to itself
    is_curved = curvature_at(problem, point, np.zeros(problem.m)).diagonal != 0  # the objective has steered these
    is_kept = abs(changes) < RAYS.drift * terms
    is_factored = system.factor(np.where(is_curved, 1.0, RAYS.strict), np.where(is_kept, EPSILON, HELD))
    solution = system.solve(np.r_[np.zeros(problem.n), -changes / (terms + TINY)]) if is_factored else None
    return None if solution is None else ray * (1 + solution[: problem.n])


def _far_point(problem: ScaledProblem, shown: Point, ray: Vector) -> Point | None:
    """Each tenfold distance must decrease it as much as the last one, as it just does under a logarithm."""
    base, units = shown.x, np.maximum(problem.units, 1.0)
    # Over a move that is short beside x, any smooth function falls in proportion.
    ray = ray * max(1.0, largest(base * (ray != 0) / units) / largest(ray / units))
    last, last_fall, violations = problem.probe(base + ray), 0.0, abs(problem.shifts(shown.constraints))
    for decades in range(2 * sys.float_info.max_10_exp):
        distance = largest(ray / units)
        # The variable that lowers the objective must get far too, even if another runs far ahead of it.
        leading = np.argmin(last.gradient * ray)
        way = abs(ray[leading]) / units[leading]
        if way >= RAYS.farthest and decades >= RAYS.least_decades:
            break
        ray = 10 * ray
        far = problem.probe(base + ray)
        fall = last.objective - far.objective
        slack = RAYS.strict * problem.jacobian.times(abs(far.jacobian), abs(far.x))
        if not (abs(problem.shifts(far.constraints)) <= slack + violations).all():
            return None
        if fall == np.inf and decades:
            break
        if not RAYS.as_much * last_fall < fall < np.inf:  # it has an end, unless the direction's error explains that
            is_explained = last_fall - fall <= RAYS.least_slope * abs(far.gradient).dot(abs(ray))
            return shown if is_explained and way > RAYS.far and decades >= RAYS.least_decades else None
        if distance <= RAYS.far and not largest(problem.shifts(far.constraints)):
            shown = far
        last, last_fall = far, fall
    return shown


def _cleared(problem: ScaledProblem, direction: Vector) -> Iterator[Vector]:
    """Without the entries that lead to a bound, and then without ever fewer of the small ones."""
    direction, kept = direction * np.isinf(np.where(direction > 0, problem.upper, problem.lower)), 0
    for level in LEFT_OVER:
        ray = direction * (abs(direction) > level * largest(direction))
        if kept != (kept := int(np.count_nonzero(ray))):
            yield ray


def _in_users_units(problem: ScaledProblem, ray: Vector) -> Vector:
    full = np.zeros(len(problem.original.lower))
    full[problem.layout.variables] = ray / problem.variable_scales
    return full / largest(full)


def has_run_away(problem: ScaledProblem, far: Point, start: Point) -> bool:
    """Whether a point is feasible up to rounding, far out where no bound awaits it, and still improving."""
    step, fall = far.x - start.x, start.objective - far.objective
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
        n, m, pattern = problem.n, problem.m, problem.hessian_pattern()
        assert pattern is not None
        hessian, is_mirrored = problem.hessian(point.x, np.zeros(m)), pattern[0] != pattern[1]
        rows = np.r_[problem.layout.jacobian_pattern[0], m + pattern[0], m + pattern[1][is_mirrored]]
        columns = np.r_[problem.layout.jacobian_pattern[1], pattern[1], pattern[0][is_mirrored]]
        entries = np.r_[point.jacobian, hessian, hessian[is_mirrored]]
        self.jacobian_pattern, self._matrix = (rows, columns), Sparsity(m + n, n, rows, columns)
        maxima = self._matrix.row_maxima(entries)
        self._entries = entries / np.where(maxima, maxima, 1.0)[rows]
        self._cost = point.gradient / (largest(point.gradient) or 1.0)
        self.lower, self.upper = -1.0 * np.isinf(problem.lower), 1.0 * np.isinf(problem.upper)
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
