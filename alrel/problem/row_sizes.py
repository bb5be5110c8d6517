"""What a variable's move and a row's violation are judged against. tests/step/twins.py has the formulas."""

import numpy as np

from alrel._native import Assessment, Yardsticks
from alrel._types import Mask, Vector
from alrel.problem.scaled import LARGEST_GRADIENT, ROUNDING, SMALL_VARIABLE, Point, ScaledProblem

LEAST_LENGTH = 1e-8  # of the user's unit. Times the default tol, it is what rounding leaves of a computed zero.
RESIDUE = 1e-13  # in the user's units, a smaller number may be what a computation has left of a zero
MOST_NOISE, CONSTANT_SHARE = 1e-4, 1e-12  # of its terms and of its constant: what rounding excuses in a row with one
SWAMPING = 100  # times that. Far enough out, rows that contradict each other are even met exactly, by chance.
# For steering alone
NEARLY_MET = 1e-6
LARGEST_SIZE = 1e4  # in the user's units: the default constr_viol_tol over the default tol
YARDSTICKS = Yardsticks(
    ROUNDING, LEAST_LENGTH, MOST_NOISE, CONSTANT_SHARE, SWAMPING, SMALL_VARIABLE, NEARLY_MET, LARGEST_SIZE
)


def assess(problem: ScaledProblem, point: Point) -> Assessment:
    """No change of units makes its lengths too long, and nor does a distant origin."""
    if (found := point.assessment) is None:
        point.assessment = found = problem.model.assess(point, YARDSTICKS)
    return found


def row_sizes(problem: ScaledProblem, point: Point) -> Vector:
    """The yardstick of the optimality test: a row's terms, or Ipopt's scale for it if that is smaller."""
    slopes = problem.jacobian.weighted_row_maxima(point.jacobian, problem.units) * (problem.stated.rows == 1)
    return np.minimum(assess(problem, point).terms, np.maximum(problem.row_units, slopes / LARGEST_GRADIENT))


def is_residue(problem: ScaledProblem, point: Point, constants: Vector) -> Mask:
    """Whether each row's constant may be what a computation has left of a zero."""
    return abs(constants) < RESIDUE * problem.jacobian.weighted_row_maxima(point.jacobian, problem.columns)


def relative_violation(problem: ScaledProblem, point: Point) -> float:
    """The largest violation of a row, over its size. It steers an attempt, and says which points count as feasible.

    The scales must not flatter a point into being feasible, so a small one is judged in the user's units too.
    """
    found = assess(problem, point)
    if not (violation := found.rough_violation) < NEARLY_MET:
        return violation
    return 1.0 if found.is_swamped else max(violation, found.fine_violation)
