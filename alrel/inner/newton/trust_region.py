"""Levenberg and Marquardt's steps for a sum of squares, where Newton's matrix is not positive definite.

The least delta that mends such a matrix leaves it nearly singular. Its step is long, and often leaps onto a plateau.
Gauss and Newton's matrix leaves out the residuals' curvature, and a damping keeps its step within a region that the
last steps have given reason to trust. That region is measured relative to each variable's size.
"""

import numpy as np

from alrel.inner.newton.primal_dual import PrimalDual
from alrel.options import Options, Settings
from alrel.runtime.arrays import largest


class TrustRegionSettings(Settings):
    is_on: bool = True
    first: float = 1.0  # the damping, over the largest curvature so far
    widening: float = 5  # after a step that the line search has not cut
    narrowing: float = 4  # after one that it has
    most: float = 1e6
    violation: float = 1e-6  # above this, the damping would hold back the steps toward the constraints
    near: float = 1e-5  # below this error the true Hessian takes over, so that a saddle shows
    # Beside a saddle these steps creep. So Newton's comes next if one with less damping has gained a smaller share.
    wide: float = 1e-4
    slow: float = 0.1


class TrustRegion:
    def __init__(self, workspace: PrimalDual, floor: float, settings: TrustRegionSettings) -> None:
        """`floor` is the objective's constant."""
        self.workspace = workspace
        self.floor = floor
        self.settings = settings
        self.factor = settings.first
        self.curvatures = np.zeros(workspace.n)  # the largest so far, of each variable
        self.is_in_use = False
        self.is_resting = False
        self.squares = 0.0  # their sum before the step

    @property
    def is_due(self) -> bool:
        workspace, settings = self.workspace, self.settings
        is_on_constraints = workspace.current.violation <= settings.violation
        return is_on_constraints and workspace.largest_y > settings.near and not self.is_resting

    def enter(self) -> None:
        """Puts Gauss and Newton's matrix and the damping in the Newton system."""
        workspace, problem, at = self.workspace, self.workspace.problem, self.workspace.current
        entries = problem.gauss_newton(at.point.x, at.multipliers)
        workspace.system.set_hessian(entries)
        self.curvatures = np.maximum(self.curvatures, problem.layout.hessian_sparsity.diagonal(entries))
        workspace.damping = self.factor * largest(self.curvatures * np.maximum(at.point.x**2, 1.0))
        self.squares = self._squares()
        self.is_in_use = True

    def leave(self) -> None:
        if self.is_in_use:
            self.workspace.damping = 0.0
            self.is_in_use = False

    def after_step(self, is_cut: bool) -> None:
        settings = self.settings
        is_slow = self.is_in_use and self._squares() > (1 - settings.slow) * self.squares
        self.is_resting = is_slow and self.factor < settings.wide
        if self.is_in_use and is_cut:
            self.factor = min(settings.most, self.factor * settings.narrowing)
        elif self.is_in_use:
            self.factor /= settings.widening
        self.leave()

    def _squares(self) -> float:
        return abs(self.workspace.current.point.original_objective - self.floor)


def trust_region(workspace: PrimalDual, options: Options) -> TrustRegion | None:
    """Returns one if the objective is a sum of squares of which some are not linear.

    Under nonlinear equations the matrix lacks more than the residuals' curvature, and the steps then get worse.
    """
    problem, settings = workspace.problem, TrustRegionSettings.of(options)
    objective_degree, constraint_degree = problem.layout.degrees
    if not (settings.is_on and objective_degree > 2 and problem.objective_weight and problem.has_curvature):
        return None
    if constraint_degree > 1 and not problem.is_inequality.all():
        return None
    floor = problem.original.floor_of_squares(np.sign(problem.objective_weight))
    return None if floor is None else TrustRegion(workspace, floor, settings)
