"""The errors by which Eckstein and Silva stop, and raise the penalty."""

import numpy as np

from alrel._native import largest
from alrel.problem.scaled import ScaledProblem
from alrel.subproblem import Iterate


def paper_errors(problem: ScaledProblem, iterate: Iterate, tolerance: float) -> tuple[float, float, float]:
    """Their (64)-(66)."""
    point, multipliers = iterate.point, iterate.multipliers
    slack = np.where(multipliers > 0, problem.row_upper - point.rows, point.rows - problem.row_lower)
    return (
        largest(problem.projected_gradient(point.x, iterate.lagrangian_gradient)),
        largest(problem.shifts(point.rows)),
        largest(multipliers[(slack >= tolerance) & problem.is_inequality]),
    )
