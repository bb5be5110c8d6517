"""The residuals of the optimality conditions at a point.

What remains of the Lagrangian's gradient is a force on each variable, as a multiplier is on its row. A gap is the
distance to the limit that a force pushes against.
"""

import numpy as np

from alrel._native import gaps
from alrel._types import TINY, Vector
from alrel.lazy import cached
from alrel.problem.curvature import Curvature, curvature_at
from alrel.problem.row_sizes import assess
from alrel.problem.scaled import ROUNDING, Point, ScaledProblem

# Relative to the largest, the levels below which a weight or an entry of a ray may be left over from the iteration
LEFT_OVER = (*np.geomspace(1e-3, 1e-12, 4).tolist(), 0.0)


class Balance:
    def __init__(self, problem: ScaledProblem, point: Point, multipliers: Vector) -> None:
        self.problem, self.point, self.multipliers = problem, point, multipliers
        self.x, self.weights, self.row_noise = abs(point.x), abs(multipliers), assess(problem, point).noise
        self.violations = abs(problem.shifts(point.rows))
        self.reduced = problem.lagrangian_gradient(point, multipliers)
        self.forces = abs(self.reduced)
        self.terms = abs(point.gradient) + problem.jacobian.transposed_terms(point.jacobian, multipliers)
        self.gaps = gaps(self.reduced, point.x, problem.lower, problem.upper, ROUNDING * self.x)
        self.row_gaps = gaps(-multipliers, point.rows, problem.row_lower, problem.row_upper, self.row_noise)

    @cached
    def curvature(self) -> Curvature:
        return curvature_at(self.problem, self.point, self.multipliers)


def ratio(errors: Vector, sizes: Vector | float) -> Vector:
    return errors / (sizes + TINY)
