"""Takes a point beside a solution back to the feasible set, by Gauss and Newton's shortest steps."""

import numpy as np

from alrel.linalg.kkt import HELD, KktSystem
from alrel.runtime.arrays import TINY, Mask, Vector, largest
from alrel.scaling.feasibility import assess
from alrel.scaling.scaled import ScaledProblem

MOST_STEPS = 12
REGULARIZATION = 1e-12  # of a constraint's squared slope, since they may be dependent


class Projection:
    def __init__(self, problem: ScaledProblem, constraints: Vector, is_held: Mask, is_kept: Mask) -> None:
        """`constraints` are the solution's. Those that are kept stay at their bounds, as do the held variables."""
        self.problem = problem
        self.is_held = is_held
        self.is_kept = is_kept
        self.targets = problem.nearest_bounds(constraints)
        self.system = KktSystem(problem, is_borrowed=True) if problem.m else None
        if self.system:  # without a Hessian, its factors would replace those that the directions and the findings need
            self.system.solver = self.system.solver.twin()
            self.system.solver.report_to(problem.meter)

    def nearest(self, x: Vector) -> Vector:
        """Returns the last point of the steps, whether or not that is feasible."""
        problem = self.problem
        x = problem.clip(x)
        if self.system is None:
            return x
        is_held = self.is_held
        history = [np.inf, np.inf]
        for _ in range(MOST_STEPS):
            at = problem.probe(x)
            errors = np.where(self.is_kept, self.targets - at.constraints, problem.shifts(at.constraints))
            if not (at.is_finite and np.isfinite(largest(at.jacobian))):
                break
            if (abs(errors) <= assess(problem, at).noise).all():
                break
            if largest(errors) > history[-2] / 2:
                break
            history.append(largest(errors))
            softness = REGULARIZATION * problem.jacobian.row_maxima(at.jacobian) ** 2 + TINY**0.25
            self.system.set_jacobian(at.jacobian)
            dual = np.where(self.is_kept | (errors != 0), softness, HELD)
            step = self.system.solve(np.r_[0 * x, errors]) if self.system.factor(1 + HELD * is_held, dual) else None
            if step is None:
                break
            unclipped = x + step[: problem.n]
            x = problem.clip(unclipped)
            is_held = is_held | (x != unclipped)
        return x
