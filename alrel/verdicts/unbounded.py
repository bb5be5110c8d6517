"""The evidence that the objective improves without end. Like that of optimality, it holds in any units."""

from collections.abc import Callable, Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from alrel._native import Sparsity, largest
from alrel._types import EPSILON, TINY, Pattern, Vector
from alrel.linalg.kkt import HELD, KktSystem
from alrel.problem.base import Problem
from alrel.problem.curvature import curvature_at
from alrel.problem.scaled import Point, ScaledProblem
from alrel.verdicts.balance import LEFT_OVER

STRICT = 1e-12  # of the terms that cancel along a ray. With more, the end of a long wedge would pass for none.
LEAST_SLOPE = 1e-8  # of its terms, a slope along a ray that is no error of the direction's
FAR, FARTHEST = 1e12, 1e20  # times a variable's size: how far the objective must fall, and how far that is tried
DRIFT = 1e-3  # of its terms: a row that changes less along a step is one that the ray keeps to
AS_MUCH, LEAST_DECADES = 0.999, 4
OVERFLOWING = 1e100  # times the objective's first size
STEADY = 1e-3  # of its whole fall, the objective must still gain this much when the distance doubles


class Ray(NamedTuple):
    direction: Vector  # in the user's units
    far: Point | None = None  # a feasible point far out on it, where the objective is not quadratic


def unbounded_direction(
    problem: ScaledProblem, point: Point, solve: Callable[[Problem], Vector | None]
) -> Vector | None:
    """A d with g.d < 0, H d = 0 and A d in the bounds' recession cone: Chiche and Gilbert's (1.16).

    For linear rows and a quadratic objective. `solve` returns the solution of a linear program.
    """
    direction = solve(_RecessionProgram(problem, point)) if point.gradient.any() else None
    return None if direction is None else ray_along(problem, point, direction)


def ray_along(problem: ScaledProblem, point: Point, direction: Vector) -> Vector | None:
    """The direction in the user's units, if it satisfies (1.16) once it is cleared of noise."""
    matrix, hessian = problem.jacobian, problem.hessian(point.x, np.zeros(problem.m))
    curvature = problem.layout.hessian_sparsity
    for ray in _cleared(problem, direction):
        changes = matrix.times(point.jacobian, ray)
        violations = changes * np.isfinite(np.where(changes > 0, problem.row_upper, problem.row_lower))
        bends, bend_terms = curvature.symmetric_times(hessian, ray), curvature.symmetric_times(abs(hessian), abs(ray))
        if (
            point.gradient.dot(ray) < -100 * LEAST_SLOPE * abs(point.gradient).dot(abs(ray))
            and (abs(violations) <= STRICT * matrix.times(abs(point.jacobian), abs(ray))).all()
            and (abs(bends) <= STRICT * bend_terms).all()
            and bends.dot(ray) <= EPSILON * bend_terms.dot(abs(ray))
        ):
            return _in_users_units(problem, ray)
    return None


def falls_along(problem: ScaledProblem, feasible: Vector, direction: Vector) -> Ray | None:
    """The ray, if the rows hold on it and the objective keeps falling as far as that can be tried."""
    base = problem.probe(feasible)
    for cleared in _cleared(problem, direction):
        ray: Vector | None = cleared
        if (far := _far_point(problem, base, cleared)) is None and (
            ray := _along_rows(problem, base, cleared)
        ) is not None:
            far = _far_point(problem, base, ray)
        if far and ray is not None:
            return Ray(_in_users_units(problem, ray), far)
    return None


def _along_rows(problem: ScaledProblem, point: Point, ray: Vector) -> Vector | None:
    """A step also drifts between a row's limits. This is the nearest direction that keeps such rows as they are."""
    jacobian = point.jacobian
    changes, terms = problem.jacobian.times(jacobian, ray), problem.jacobian.times(abs(jacobian), abs(ray))
    is_limited = np.isfinite(np.where(changes > 0, problem.row_upper, problem.row_lower))
    if not STRICT < largest(changes * is_limited / (terms + TINY)) < DRIFT:
        return None
    rows, columns = problem.layout.jacobian_pattern
    system = KktSystem(problem, (np.empty(0, np.int32),) * 2)
    system.set_jacobian(jacobian * ray[columns] / (terms[rows] + TINY))  # each entry changes in proportion to itself
    is_bent = curvature_at(problem, point, np.zeros(problem.m)).diagonal != 0  # the objective has steered these
    is_factored = system.factor(np.where(is_bent, 1.0, STRICT), np.where(abs(changes) < DRIFT * terms, EPSILON, HELD))
    solution = system.solve(np.r_[np.zeros(problem.n), -changes / (terms + TINY)]) if is_factored else None
    return None if solution is None else ray * (1 + solution[: problem.n])


def _far_point(problem: ScaledProblem, shown: Point, ray: Vector) -> Point | None:
    """Each tenfold distance must gain as much as the last one, as it just does under a logarithm."""
    base, units = shown.x, np.maximum(problem.units, 1.0)
    # Over a move that is short beside x, any smooth function falls in proportion.
    ray = ray * max(1.0, largest(base * (ray != 0) / units) / largest(ray / units))
    last, last_fall, violations = problem.probe(base + ray), 0.0, abs(problem.shifts(shown.rows))
    for decades in count():
        distance, ray = largest(ray / units), 10 * ray
        if distance >= FARTHEST and decades >= LEAST_DECADES:
            break
        far = problem.probe(base + ray)
        fall, slack = last.objective - far.objective, STRICT * problem.jacobian.times(abs(far.jacobian), abs(far.x))
        if not (abs(problem.shifts(far.rows)) <= slack + violations).all():
            return None
        if fall == np.inf and decades:
            break
        if not AS_MUCH * last_fall < fall < np.inf:  # the fall has an end, unless the direction's error explains that
            is_explained = last_fall - fall <= LEAST_SLOPE * abs(far.gradient).dot(abs(ray))
            return shown if is_explained and distance > FAR and decades >= LEAST_DECADES else None
        if distance <= FAR and not largest(problem.shifts(far.rows)):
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
    full[problem.layout.variables] = ray / problem.columns
    return full / largest(full)


def has_run_away(problem: ScaledProblem, far: Point, start: Point) -> bool:
    """Whether a point is feasible up to rounding, far out where no bound awaits it, and still gaining."""
    step, fall = far.x - start.x, start.objective - far.objective
    noise = STRICT * problem.jacobian.times(abs(far.jacobian), abs(far.x))
    if not fall > 0 or (abs(problem.shifts(far.rows)) > noise + LEAST_SLOPE * abs(far.rows)).any():
        return False
    is_open = np.isinf(np.where(step > 0, problem.upper, problem.lower))
    is_far = largest(step * is_open / np.maximum(problem.units, 1.0)) > FAR
    is_overflowing = fall > OVERFLOWING * max(abs(start.objective), largest(start.gradient))
    return bool((is_far or is_overflowing) and -far.gradient.dot(step * is_open) >= STEADY * fall)


class _RecessionProgram(Problem):
    """Minimize g.d over the directions of (1.16) within the unit box. Every row is scaled to unit size."""

    def __init__(self, problem: ScaledProblem, point: Point) -> None:
        n, m, pattern = problem.n, problem.m, problem.hessian_pattern()
        assert pattern is not None
        hessian, is_mirrored = problem.hessian(point.x, np.zeros(m)), pattern[0] != pattern[1]
        rows = np.r_[problem.layout.jacobian_pattern[0], m + pattern[0], m + pattern[1][is_mirrored]]
        columns = np.r_[problem.layout.jacobian_pattern[1], pattern[1], pattern[0][is_mirrored]]
        entries = np.r_[point.jacobian, hessian, hessian[is_mirrored]]
        self.jacobian_pattern, self._matrix = (rows, columns), Sparsity(m + n, n, rows, columns)
        sizes = self._matrix.row_maxima(entries)
        self._entries = entries / np.where(sizes, sizes, 1.0)[rows]
        self._cost = point.gradient / (largest(point.gradient) or 1.0)
        self.lower, self.upper = -1.0 * np.isinf(problem.lower), 1.0 * np.isinf(problem.upper)
        self.row_lower = np.r_[np.where(np.isinf(problem.row_lower), -np.inf, 0.0), np.zeros(n)]
        self.row_upper = np.r_[np.where(np.isinf(problem.row_upper), np.inf, 0.0), np.zeros(n)]
        self.start = np.zeros(n)

    def values(self, x: Vector) -> tuple[float, Vector]:
        return float(self._cost.dot(x)), self._matrix.times(self._entries, x)

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        return self._cost, self._entries

    def hessian_pattern(self) -> Pattern:
        return np.empty(0, int), np.empty(0, int)

    def hessian(self, x: Vector, objective_weight: float, row_weights: Vector) -> Vector:
        return np.empty(0)
