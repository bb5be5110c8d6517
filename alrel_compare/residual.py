"""The KKT residual by which runs are compared. It is in the model's own units, which favour no solver."""

import numpy as np

from alrel._native import largest
from alrel._types import Vector
from alrel.problem.scaled import Point, ScaledProblem
from alrel.verdicts.balance import Balance

TERM_SHARE = 0.01  # of the terms that cancel in a force: huge multipliers must not excuse everything
GAP_SHARE = 50  # the duality gap sums over every limit, so it gets more room than one term


def kkt_residual(unscaled: ScaledProblem, point: Point, multipliers: Vector) -> float:
    balance = Balance(unscaled, point, multipliers)
    row_sizes = np.maximum(np.maximum(abs(point.rows), unscaled.jacobian.row_maxima(point.jacobian)), 1.0)
    primal = largest(np.maximum(balance.violations - np.minimum(balance.row_noise, 1e-7 * row_sizes), 0.0) / row_sizes)
    gaps = np.minimum(np.concatenate((balance.gaps, balance.row_gaps)), 1.0)
    unsupported = np.concatenate((balance.forces, balance.weights)) * gaps
    sizes = np.maximum(TERM_SHARE * np.concatenate((balance.terms, balance.weights)), max(1.0, largest(point.gradient)))
    duality_gap = float(unsupported[gaps < 1].sum()) / max(1.0, abs(point.objective))
    return max(primal, largest(unsupported / sizes), duality_gap / GAP_SHARE)
