"""The KKT residual by which runs are compared. It is in the model's own units, which favour no solver."""

import numpy as np

from alrel.judgement.residuals import KktResiduals
from alrel.runtime.arrays import Vector, largest
from alrel.scaling.scaled import Point, ScaledProblem

TERM_SHARE = 0.01  # of the terms that cancel in the Lagrangian's gradient: huge multipliers must not excuse everything
GAP_SHARE = 50  # the duality gap sums over every bound, so it gets more room than one term


def kkt_residual(unscaled: ScaledProblem, point: Point, multipliers: Vector) -> float:
    residuals = KktResiduals(unscaled, point, multipliers)
    terms = np.maximum(np.maximum(abs(point.constraints), unscaled.jacobian.row_maxima(point.jacobian)), 1.0)
    primal = largest(
        np.maximum(residuals.violations - np.minimum(residuals.constraint_noise, 1e-7 * terms), 0.0) / terms
    )
    distances = np.minimum(np.concatenate((residuals.distances, residuals.slacks)), 1.0)
    errors = np.concatenate((residuals.abs_z, residuals.abs_multipliers)) * distances
    scales = np.maximum(
        TERM_SHARE * np.concatenate((residuals.terms, residuals.abs_multipliers)), max(1.0, largest(point.gradient))
    )
    duality_gap = float(errors[distances < 1].sum()) / max(1.0, abs(point.objective))
    return max(primal, largest(errors / scales), duality_gap / GAP_SHARE)
