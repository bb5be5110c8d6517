"""What a row's violation is judged against."""

import numpy as np

from alrel._native import largest
from alrel._types import Mask, Vector
from alrel.problem.bounds import clip
from alrel.problem.scaled import ROUNDING, Point, ScaledProblem

RESIDUE = 1e-13  # in the user's units, a smaller number may be what a computation has left of a zero
# Iterates that run away must not excuse a conflict. So terms count in full only up to so many times the row's typical
# size, and beyond that by a share that leaves room for rounding. A row with a constant has a last limit too.
FULL_TERMS, SHARE_BEYOND, LAST_LIMIT = 1e2, 1e-6, 1e3
MOST_NOISE, SWALLOWING_NOISE = 1e-4, 1e-2  # of such a row's typical size
NEARLY_MET = 1e-6
FAR_OUT = 1e6  # times a variable's typical size
TYPICAL_SHARE, LEAST_SIZE = 1e-2, 1e-6  # what is left of a row whose terms vanish


def row_terms(problem: ScaledProblem, point: Point, more: Vector | float = 0.0) -> Vector:
    """The size of each row: its value, or its largest term."""
    if point.terms is None:
        point.terms = np.maximum(abs(point.rows), problem.jacobian.weighted_row_maxima(point.jacobian, abs(point.x)))
    terms = point.terms + more
    terms = clip(FULL_TERMS * problem.typical_rows, SHARE_BEYOND * terms, terms)
    return np.minimum(terms, LAST_LIMIT * problem.anchored_rows)


def row_noise(problem: ScaledProblem, point: Point) -> Vector:
    """What rounding x alone would cause. Where that swallows an equation's constant, it counts against the row."""
    noise = ROUNDING * problem.jacobian.times(abs(point.jacobian), abs(point.x))
    is_swallowed = (noise > SWALLOWING_NOISE * problem.typical_rows) & ~problem.is_inequality & (problem.row_lower != 0)
    return np.where(is_swallowed, -noise, np.minimum(noise, MOST_NOISE * problem.anchored_rows))


def typical_row_terms(problem: ScaledProblem, point: Point) -> tuple[Vector, Vector]:
    """With the variables at their typical sizes: the sum of all but each row's largest term, and the largest."""
    if point.typical_terms is None or point.typical_terms[0] is not problem.typical:
        point.typical_terms = problem.typical, *problem.jacobian.row_terms(point.jacobian, problem.typical)
    return point.typical_terms[1:]


def is_residue(problem: ScaledProblem, point: Point, constants: Vector) -> Mask:
    """Whether each row's constant may be what a computation has left of a zero."""
    sizes = abs(constants)
    is_suspect = (sizes > 0) & (sizes < RESIDUE * largest(point.jacobian) * largest(problem.columns))
    if is_suspect.any():
        is_suspect &= sizes < RESIDUE * problem.jacobian.weighted_row_maxima(point.jacobian, problem.columns)
    return is_suspect


def row_constants(problem: ScaledProblem, point: Point) -> Vector:
    """The size of each row's nearest bound. A residue that the variables' bounds rule out is meant as zero."""
    constants = problem.nearest_bounds(point.rows)
    if (is_suspect := is_residue(problem, point, constants)).any():
        rows, columns = problem.layout.jacobian_pattern
        toward = point.jacobian * np.sign(constants[rows])
        can_help = np.where(toward > 0, problem.upper[columns] > 0, problem.lower[columns] < 0) & (toward != 0)
        constants = constants * (~is_suspect | (np.bincount(rows, can_help, problem.m) > 0))
    return abs(constants)


def relative_violation(problem: ScaledProblem, point: Point) -> float:
    """The largest violation of a row, over the row's present size or a small part of its typical one."""
    violations = abs(problem.shifts(point.rows))
    if largest(point.x / problem.typical) > FAR_OUT:
        violations -= np.minimum(row_noise(problem, point), 0.0)
    if not largest(violations):
        return 0.0
    floor = TYPICAL_SHARE * typical_row_terms(problem, point)[1] + LEAST_SIZE
    violation = largest(violations / row_terms(problem, point, floor))
    if violation < NEARLY_MET:  # a constant is a size of the row's own, however small
        is_anchored = row_constants(problem, point) > RESIDUE * typical_row_terms(problem, point)[0]
        violation = largest(violations / row_terms(problem, point, np.where(is_anchored, 0.0, floor) + 1e-300))
    return violation
