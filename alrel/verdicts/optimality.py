"""Measures how far a point and its multipliers are from the optimality conditions.

Nothing here trusts the inner solver. What remains of the Lagrangian's gradient is a force on each
variable, as a multiplier is on its row. A force is an error unless the bound that it pushes against is close.
"""

from typing import NamedTuple

import numpy as np

from alrel._native import distances, largest
from alrel._types import EPSILON, Vector
from alrel.problem.scaled import Point, ScaledProblem
from alrel.result import Residuals
from alrel.subproblem import GAP_ALLOWANCE

ROUNDING = 16 * EPSILON
TERM_SHARE = 0.01  # of the terms that cancel in a force: huge multipliers must not excuse everything


class Errors(NamedTuple):
    relative: float
    absolute: Residuals


def measure(
    problem: ScaledProblem, point: Point, multipliers: Vector, unit: float, noise: Vector | float = 0.0
) -> Errors:
    """Errors are relative to gradients larger than `unit`. Forces within `noise` count as zero."""
    magnitudes, weights = abs(point.jacobian), abs(multipliers)
    violations = abs(problem.shifts(point.rows))
    row_noise = ROUNDING * problem.jacobian.times(magnitudes, abs(point.x))
    row_sizes = np.maximum(np.maximum(abs(point.rows), problem.jacobian.row_maxima(magnitudes)) / unit, 1.0)
    primal = largest(np.maximum(violations - np.minimum(row_noise, 1e-7 * row_sizes), 0.0) / row_sizes)

    reduced = problem.lagrangian_gradient(point, multipliers)
    terms = abs(point.gradient) + problem.jacobian.transposed_times(magnitudes, weights)
    forces = np.concatenate((np.maximum(abs(reduced) - noise, 0.0), weights))
    row_gaps = distances(
        -multipliers, point.rows + np.copysign(row_noise, multipliers), problem.row_lower, problem.row_upper, ROUNDING
    )
    gaps = np.concatenate((distances(reduced, point.x, problem.lower, problem.upper, ROUNDING), row_gaps))
    unsupported = forces * gaps
    sizes = np.maximum(TERM_SHARE * np.concatenate((terms, weights)), max(1.0, largest(point.gradient) / unit))

    products = unsupported[gaps < 1]
    duality_gap = float(products.sum()) / max(1.0, abs(point.objective))
    relative = max(primal, largest(unsupported / sizes), duality_gap / GAP_ALLOWANCE)
    return Errors(relative, Residuals(largest(violations), largest(unsupported[gaps >= 1]), largest(products)))


def shift_error(problem: ScaledProblem, point: Point) -> float:
    """Chiche and Gilbert's (2.39): how far the shift is from being the smallest, relative to its size."""
    shifts, magnitudes = problem.shifts(point.rows), abs(point.jacobian)
    forces = -problem.jacobian.transposed_times(point.jacobian, shifts)
    row_noise = ROUNDING * (abs(point.rows) + problem.jacobian.times(magnitudes, abs(point.x)))
    noise = problem.jacobian.transposed_times(magnitudes, row_noise)
    unsupported = np.maximum(abs(forces) - noise, 0.0) * distances(
        forces, point.x, problem.lower, problem.upper, ROUNDING
    )
    terms = problem.jacobian.transposed_times(magnitudes, abs(shifts))
    return largest(unsupported / np.maximum(terms, largest(shifts) or 1.0))
