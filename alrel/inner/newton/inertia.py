"""Makes the subproblem locally convex by adding delta to the Hessian's diagonal (Waechter and Biegler, section 3.1)."""

import numpy as np

from alrel._native import Direction
from alrel.inner.newton.primal_dual import PrimalDual
from alrel.options import Settings


class InertiaSettings(Settings):
    """The first four are Ipopt's."""

    first: float = 1e-4
    smallest: float = 1e-20
    largest: float = 1e40
    decrease: float = 3
    growth: float = 4  # Ipopt's 8 overshoots, which shortens every other step along negative curvature
    retry_period: int = 3  # once delta was needed so often in a row, only every third step tries to do without it
    negligible: float = 1e-8  # a smaller one is always tried without


class InertiaCorrection:
    def __init__(self, workspace: PrimalDual, settings: InertiaSettings) -> None:
        self.workspace, self.settings = workspace, settings
        self.delta, self.has_dropped_curvature = 0.0, False  # of the last direction
        self.last_needed, self._run = 0.0, 0

    def gauss_newton_direction(self, most_delta: float = 0.0) -> Direction | None:
        """Newton's if it needs no larger delta. Else without the constraints' curvature, which vanishes with r."""
        workspace, self.has_dropped_curvature = self.workspace, False
        workspace.linearize()
        if direction := self._convexified(most=most_delta):
            return direction
        self.has_dropped_curvature = True
        workspace.system.linearize(workspace.current.point, np.zeros(workspace.problem.m))
        return self._convexified()

    def direction(self, to_zero_mu: bool = False) -> Direction | None:
        self.workspace.linearize()
        return self._convexified(to_zero_mu)

    def _convexified(self, to_zero_mu: bool = False, most: float = np.inf) -> Direction | None:
        workspace, settings, mu = self.workspace, self.settings, 0.0 if to_zero_mu else self.workspace.mu
        is_habit = self._run > settings.retry_period and self._run % settings.retry_period
        delta = self.delta / settings.decrease if is_habit and settings.negligible < self.delta <= most else 0.0
        first = max(settings.smallest, self.last_needed / settings.decrease) if self.last_needed else settings.first
        while delta <= min(most, settings.largest):
            if workspace.factor(delta) and (direction := workspace.newton_step(mu, is_rough=to_zero_mu)):
                self.delta, self.last_needed = delta, delta or self.last_needed
                self._run = self._run + 1 if delta else 0
                return direction
            delta = delta * settings.growth or first
        return None
