"""Where the floor under a variable's magnitude must not count.

The floor lets a computed zero pass, which is wrong by its own size. But a number is no such zero if it is on the scale
that the variable has had all along, or if a function tells it from zero, as a ratio of two traces does.
"""

import numpy as np

from alrel.judgement.residuals import KktResiduals
from alrel.runtime.arrays import Mask, Vector
from alrel.scaling.feasibility import SETTINGS as ASSESSMENT

VISIBLE = 1e-4  # in the user's units, what a variable below the floor must do to a function to count


def without_false_floors(scales: Vector, at: KktResiduals) -> Vector:
    """Returns the constraints' scales with only those floors that stand for computed zeros."""
    problem, jacobian = at.problem, at.point.jacobian
    is_below = (at.abs_x < ASSESSMENT.least_magnitude * problem.units) & (at.abs_x > 0)
    if problem.scales.variables is None and not np.count_nonzero(is_below):
        return scales
    own = np.minimum(at.abs_x, problem.units)
    scales = np.minimum(scales, problem.jacobian.terms(jacobian, own + ASSESSMENT.least_magnitude))
    if not np.count_nonzero(is_below):
        return scales
    is_visible = is_below & _are_visible(at)
    if not is_visible.any():
        return scales
    has_visible = problem.jacobian.terms(jacobian, 1.0 * is_visible) > 0
    return np.where(has_visible, np.minimum(scales, problem.jacobian.terms(jacobian, own)), scales)


def _are_visible(at: KktResiduals) -> Mask:
    """Tells which variables change a function visibly by a move of their own size."""
    problem, point = at.problem, at.point
    of_constraints = problem.jacobian.weighted_column_maxima(point.jacobian, 1 / problem.constraint_units)
    is_visible = of_constraints * at.abs_x > VISIBLE
    if problem.has_objective:
        slopes = abs(point.gradient)
        if problem.has_curvature or problem.secants:  # at a perfect fit, the slopes vanish
            slopes = slopes + abs(at.curvature.diagonal) * at.abs_x
        is_visible |= slopes * at.abs_x > VISIBLE * min(1.0, problem.objective_unit)
    return is_visible
