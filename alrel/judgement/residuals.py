"""The residuals of the KKT conditions at a point."""

import numpy as np

from alrel._native import bound_distances
from alrel.runtime.arrays import ROUNDING, Vector
from alrel.runtime.lazy import cached
from alrel.scaling.curvature import Curvature, curvature_at
from alrel.scaling.feasibility import assess
from alrel.scaling.scaled import Point, ScaledProblem

# Relative to the largest, the levels below which a weight or an entry of a ray may be left over from the iteration
LEFT_OVER = (*np.geomspace(1e-3, 1e-12, 4).tolist(), 0.0)


class KktResiduals:
    """The Lagrangian's gradient z stands for the bound multipliers. Its sign says which bound a variable's is."""

    def __init__(self, problem: ScaledProblem, point: Point, multipliers: Vector) -> None:
        self.problem = problem
        self.point = point
        self.multipliers = multipliers
        self.abs_x = abs(point.x)
        self.abs_multipliers = abs(multipliers)
        self.constraint_noise = assess(problem, point).noise
        self.violations = abs(problem.shifts(point.constraints))
        self.z = problem.lagrangian_gradient(point, multipliers)
        self.abs_z = abs(self.z)
        self.terms = abs(point.gradient) + problem.jacobian.transposed_terms(point.jacobian, multipliers)  # of z
        self.distances = bound_distances(self.z, point.x, problem.lower, problem.upper, ROUNDING * self.abs_x)
        self.slacks = self.slacks_under(multipliers)

    def slacks_under(self, multipliers: Vector) -> Vector:
        """Returns the distance from each constraint to the bound that its multiplier belongs to."""
        lower, upper = self.problem.constraint_lower, self.problem.constraint_upper
        return bound_distances(-multipliers, self.point.constraints, lower, upper, self.constraint_noise)

    @cached
    def curvature(self) -> Curvature:
        return curvature_at(self.problem, self.point, self.multipliers)
