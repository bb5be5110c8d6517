"""Evidence that the objective improves without end along a curve, which no ray follows.

It is a continuation: feasible points whose objectives fall in a geometric sequence, each corrected from a prediction.
"""

import numpy as np

from alrel._native import distance
from alrel.judgement.unbounded import RAYS, has_run_away
from alrel.linalg.kkt import HELD, KktSystem
from alrel.options import Settings
from alrel.runtime.arrays import EPSILON, Vector, largest
from alrel.scaling.scaled import Point, ScaledProblem


class CurveSettings(Settings):
    growth: float = 2  # of the objective's decrease, from one point to the next
    most_points: int = 400  # enough for the objective to overflow
    further_points: int = 8  # beyond a far one. Under a logarithm, each is some decades from the last.
    most_steps: int = 25  # Gauss-Newton steps to each of them
    longest: float = 0.5  # of such a step, relative to each variable
    slack: float = 0.1  # of its decrease, by which the objective may miss its target


CURVES = CurveSettings.default


def far_point_on_curve(problem: ScaledProblem, start: Point, x: Vector) -> Point | None:
    """Follows the constraints from near x, to a point that shows the model to be unbounded."""
    system = _strict_system(problem)
    point = _corrected(problem, system, x, None, 0.0)
    before = point
    for _ in range(CURVES.most_points):
        if point is None or before is None:
            return None
        if has_run_away(problem, point, start):
            return point if _falls_as_much_again(problem, system, start, point) else None
        decrease = (CURVES.growth - 1) * max(start.objective - point.objective, largest(point.gradient))
        following = _next_point(problem, system, before, point, decrease)
        before, point = point, following
    return None


def shows_unboundedness(problem: ScaledProblem, start: Point, far: Point) -> bool:
    """Tells whether this point has run away from the start, and the objective goes on falling beyond it."""
    return has_run_away(problem, far, start) and _falls_as_much_again(problem, _strict_system(problem), start, far)


def _falls_as_much_again(problem: ScaledProblem, system: KktSystem, start: Point, far: Point) -> bool:
    """Tells whether feasible points further out repeat the objective's decrease from the start.

    A slope says nothing where a constraint bends away, as x y >= 1 does. As on a ray, the later decades of distance
    must each decrease the objective as much as the earlier ones.
    """
    decrease = (start.objective - far.objective) / CURVES.further_points
    points = [far, far]
    for _ in range(CURVES.further_points):
        following = _next_point(problem, system, points[-2], points[-1], decrease)
        if following is None:
            return False
        points.append(following)
    marks = far, points[len(points) // 2], points[-1]
    first_fall, last_fall = -np.diff([each.objective for each in marks])
    first_decades, last_decades = np.diff(np.log10([distance(each.x, start.x) for each in marks]))
    return bool(last_fall * max(first_decades, 1.0) >= RAYS.as_much * first_fall * last_decades)


def _strict_system(problem: ScaledProblem) -> KktSystem:
    system = KktSystem(problem, is_borrowed=True)
    system.solver.pivot_strictly()
    return system


def _next_point(
    problem: ScaledProblem, system: KktSystem, before: Point, point: Point, decrease: float
) -> Point | None:
    # A power of the decrease grows by a constant factor, and its logarithm nearly so.
    is_open = np.isinf(np.where(point.x > before.x, problem.upper, problem.lower))
    prediction = np.where(is_open & (point.x * before.x > 0), point.x * (point.x / before.x), point.x)
    return _corrected(problem, system, prediction, point.objective - decrease, decrease)


def _corrected(
    problem: ScaledProblem, system: KktSystem, x: Vector, target: float | None, decrease: float
) -> Point | None:
    """Returns a point near x that meets the constraints, with about the target as its objective if there is one.

    It takes Gauss-Newton steps with Dikin's affine scaling, under which what is near a bound moves little. The result
    is None if they fail.
    """
    rows, columns = problem.layout.jacobian_pattern
    for _ in range(CURVES.most_steps):
        point = problem.probe(problem.clip(x))
        if not np.isfinite(point.objective + largest(point.gradient) + largest(point.jacobian)):
            return None
        shifts = problem.shifts(point.constraints)
        missing = 0.0 if target is None else target - point.objective
        is_met = abs(shifts) <= RAYS.strict * problem.jacobian.terms(point.jacobian, point.x)
        if is_met.all() and -missing <= CURVES.slack * decrease:
            return point

        sizes = np.maximum(abs(point.x), 1.0)
        units = np.minimum(sizes, np.minimum(point.x - problem.lower, problem.upper - point.x))
        slacks = np.minimum(point.constraints - problem.constraint_lower, problem.constraint_upper - point.constraints)
        maxima = problem.jacobian.weighted_row_maxima(point.jacobian, units)
        weights = 1 / np.where(maxima, maxima, 1.0)
        slopes = point.gradient * units
        system.set_jacobian(point.jacobian * weights[rows] * units[columns])
        if not system.factor(1.0, np.clip(weights * slacks, EPSILON**0.5, HELD**0.5) ** 2):
            return None
        normal = system.solve(np.r_[np.zeros(problem.n), weights * shifts])
        descent = system.solve(np.r_[-slopes / (largest(slopes) or 1.0), np.zeros(problem.m)])
        if normal is None or descent is None:
            return None

        move = normal[: problem.n]
        if target is not None:
            descent = descent[: problem.n]
            slope = slopes.dot(descent)
            if slope < 0:
                move = move + (missing - slopes.dot(move)) / slope * descent
        x = point.x + units * move / max(1.0, largest(units * move / sizes) / CURVES.longest)
    return None
