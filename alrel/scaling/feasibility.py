"""What a variable's move and a constraint's violation are judged against. tests/step/twins.py has the formulas."""

import numpy as np

from alrel._native import Assessment, FeasibilitySettings
from alrel.options import Settings
from alrel.runtime.arrays import ROUNDING, Mask, Vector
from alrel.scaling.scaled import LARGEST_GRADIENT, SMALL_VARIABLE, Point, ScaledProblem

DECREMENT_TOLERANCE = 10  # times tol: the predicted decrease sums over every bound, so it gets more room than one term


class AssessmentSettings(Settings):
    """The first eight are in the order that the compiled `assess` takes them."""

    rounding: float = ROUNDING
    least_magnitude: float = 1e-8  # of the user's unit. Times the default tol, it is what rounding leaves of a zero.
    most_noise: float = 1e-4  # of its terms: what rounding excuses in a constraint with a constant
    constant_share: float = 1e-12  # and of that constant
    lost_in_rounding: float = 100  # times that. Far enough out, even constraints in conflict are met, by chance.
    small_variable: float = SMALL_VARIABLE
    nearly_met: float = 1e-6  # a smaller scaled violation is judged in the user's units too
    largest_scale: float = 1e4  # in those units: the default constr_viol_tol over the default tol
    residue: float = 1e-13  # in those units, a smaller number may be what a computation has left of a zero


SETTINGS = AssessmentSettings.default
_COMPILED = FeasibilitySettings(*list(vars(SETTINGS).values())[:8])


def assess(problem: ScaledProblem, point: Point) -> Assessment:
    """Returns the variables' magnitudes and the constraints' terms, noise and violations, and keeps them in the point.

    No change of units makes the magnitudes too large, and nor does a distant origin.
    """
    found = point.assessment
    if found is None:
        noise = problem.noise
        found = problem.model.assess(point, _COMPILED, noise.constraints if noise else None)
        point.assessment = found
    return found


def constraint_scales(problem: ScaledProblem, point: Point) -> Vector:
    """Returns the scales of the test of optimality: each constraint's terms, or Ipopt's scale if that is smaller."""
    slopes = problem.jacobian.weighted_row_maxima(point.jacobian, problem.units) * (problem.stated.constraints == 1)
    return np.minimum(assess(problem, point).terms, np.maximum(problem.constraint_units, slopes / LARGEST_GRADIENT))


def is_residue(problem: ScaledProblem, point: Point, constants: Vector) -> Mask:
    """Tells whether each constraint's constant may be what a computation has left of a zero."""
    slopes = problem.jacobian.weighted_row_maxima(point.jacobian, problem.variable_scales)
    return abs(constants) < SETTINGS.residue * slopes


def relative_violation(problem: ScaledProblem, point: Point) -> float:
    """Returns the largest violation of a constraint, over its scale.

    It steers a run, and says which points count as feasible. The scales must not make a point seem feasible, so a
    small violation is judged in the user's units too.
    """
    found = assess(problem, point)
    violation = found.scaled_violation
    if not violation < SETTINGS.nearly_met:
        return violation
    return 1.0 if found.is_lost_in_rounding else max(violation, found.strict_violation)
