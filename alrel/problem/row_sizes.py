"""What a row's violation is judged against."""

import numpy as np

from alrel._native import largest
from alrel._types import TINY, Mask, Vector
from alrel.problem.scaled import LARGEST_GRADIENT, ROUNDING, SMALL_VARIABLE, Point, ScaledProblem

RESIDUE = 1e-13  # in the user's units, a smaller number may be what a computation has left of a zero
MOST_NOISE, CONSTANT_SHARE = 1e-4, 1e-12  # of its terms and of its constant: what rounding excuses in a row with one
SWAMPING = 100  # times that
# For steering alone
NEARLY_MET = 1e-6
LARGEST_SIZE = 1e4  # in the user's units: the default constr_viol_tol over the default tol


def row_terms(problem: ScaledProblem, point: Point) -> Vector:
    """How much each row changes when every variable moves by its length."""
    return problem.jacobian.times(abs(point.jacobian), problem.lengths(point))


def row_sizes(problem: ScaledProblem, point: Point) -> Vector:
    """The yardstick of the optimality test: a row's terms, or Ipopt's scale for it if that is smaller."""
    slopes = problem.jacobian.weighted_row_maxima(point.jacobian, problem.units) * (problem.stated.rows == 1)
    return np.minimum(row_terms(problem, point), np.maximum(problem.row_units, slopes / LARGEST_GRADIENT))


def row_noise(problem: ScaledProblem, point: Point) -> Vector:
    """What rounding x and the row's value would cause, to first order. It must not hide a row's constant."""
    return np.minimum(*_noise_and_cap(problem, point))


def is_swamped(problem: ScaledProblem, point: Point) -> bool:
    """Far enough out, rows that contradict each other are even met exactly, by chance."""
    noise, cap = _noise_and_cap(problem, point)
    is_hidden = noise > SWAMPING * cap
    return bool(is_hidden.any() and (abs(point.rows - problem.nearest_bounds(point.rows)) <= noise)[is_hidden].any())


def _noise_and_cap(problem: ScaledProblem, point: Point) -> tuple[Vector, Vector]:
    if point.noise is None:
        noise = ROUNDING * (problem.jacobian.times(abs(point.jacobian), abs(point.x)) + abs(point.rows))
        limits = abs(problem.nearest_bounds(point.rows))
        cap = MOST_NOISE * np.minimum(row_terms(problem, point), problem.row_units) + CONSTANT_SHARE * limits
        point.noise = noise, np.where(limits, cap, np.inf)
    return point.noise


def is_residue(problem: ScaledProblem, point: Point, constants: Vector) -> Mask:
    """Whether each row's constant may be what a computation has left of a zero."""
    return abs(constants) < RESIDUE * problem.jacobian.weighted_row_maxima(point.jacobian, problem.columns)


def relative_violation(problem: ScaledProblem, point: Point) -> float:
    """The largest violation of a row, over its size. It steers an attempt, and says which points count as feasible."""
    if not problem.m:
        return 0.0
    violations, noise, slopes = abs(problem.shifts(point.rows)), row_noise(problem, point), abs(point.jacobian)
    excess = np.maximum(violations - noise, 0.0)
    sizes = problem.jacobian.times(slopes, np.minimum(abs(point.x), 1.0) + SMALL_VARIABLE) + violations + NEARLY_MET
    if (violation := largest(excess / sizes)) >= NEARLY_MET:
        return violation
    if is_swamped(problem, point):
        return 1.0
    # The scales must not flatter a point into being feasible. A constant is a size of the row's own, however small.
    floors = SMALL_VARIABLE * problem.jacobian.times(slopes, np.minimum(problem.units, 1.0))
    floors += NEARLY_MET * np.minimum(problem.row_units, 1.0)
    sizes = row_terms(problem, point) + floors * (problem.nearest_bounds(point.rows) == 0)
    return max(violation, largest(excess / (np.minimum(sizes, LARGEST_SIZE * problem.row_units) + violations + TINY)))
