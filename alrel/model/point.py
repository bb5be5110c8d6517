"""A point of a problem with its multipliers, and how far it is from the KKT conditions."""

from typing import NamedTuple, Protocol

import numpy as np

from alrel._native import bound_distances, dual_errors, shifts as shifts_to_bounds
from alrel.model.problem import Problem
from alrel.result import Residuals
from alrel.runtime.arrays import ROUNDING, Vector, clip, largest


class KktPoint(NamedTuple):
    """Holds a point and its multipliers, with the meanings and the signs of a Result's fields."""

    x: Vector
    objective: float
    constraints: Vector
    duals: Vector
    lower_duals: Vector
    upper_duals: Vector
    unexplained: Vector  # the part of the Lagrangian's gradient that no bound accounts for
    residuals: Residuals


class HasBounds(Protocol):
    lower: Vector
    upper: Vector
    constraint_lower: Vector
    constraint_upper: Vector


def kkt_point(problem: Problem, x: Vector, duals: Vector, sense: float) -> KktPoint:
    """Computes everything anew from x and the duals. The objective times `sense` is what is minimized."""
    objective, constraints = problem.values(x)
    gradient, jacobian = problem.derivatives(x)
    z = gradient - problem.transposed_jacobian_times(jacobian, duals)
    residuals, unexplained = residuals_at(problem, x, constraints, sense * z, sense * duals)
    lower_duals, upper_duals = bound_duals(problem, x, z, sense)
    return KktPoint(x, float(objective), constraints, duals, lower_duals, upper_duals, sense * unexplained, residuals)


def bound_duals(problem: Problem, x: Vector, z: Vector, sense: float) -> tuple[Vector, Vector]:
    """Returns the duals of the lower and of the upper bounds. A bound that is near takes all of z."""
    distances = bound_distances(sense * z, x, problem.lower, problem.upper, ROUNDING * abs(x))
    taken = np.where((distances < 1) & np.isfinite(z), z, 0.0)
    return np.where(sense * taken > 0, taken, 0.0), np.where(sense * taken < 0, taken, 0.0)


def residuals_at(
    bounds: HasBounds, x: Vector, constraints: Vector, z: Vector, duals: Vector
) -> tuple[Residuals, Vector]:
    """Returns the residuals of a minimization whose Lagrangian has the gradient z, and each variable's own."""
    lower, upper = bounds.constraint_lower, bounds.constraint_upper
    distances = bound_distances(z, x, bounds.lower, bounds.upper, ROUNDING * abs(x))
    slacks = bound_distances(duals, constraints, lower, upper, ROUNDING * abs(constraints))
    z = np.where(distances > 0, z, 0.0)  # by a fixed variable, the derivative need not exist
    every_distance = np.concatenate((distances, slacks))
    dual, complementarity = dual_errors(np.concatenate((z, duals)), None, every_distance, np.ones(len(every_distance)))
    primal = largest(shifts_to_bounds(constraints, lower, upper))
    return Residuals(primal, dual, complementarity), z * np.minimum(distances, 1.0)


def violations(problem: Problem, x: Vector, constraints: Vector) -> Vector:
    """Returns what each constraint lacks. A complementarity lacks the lesser of its two factors."""
    lacking = shifts_to_bounds(constraints, problem.constraint_lower, problem.constraint_upper)
    rows = problem.complementary_constraints
    variables = problem.complementary_variables
    if len(rows):
        paired = x[variables]
        lacking[rows] = clip(paired - constraints[rows], problem.lower[variables], problem.upper[variables]) - paired
    return lacking
