"""Makes the subproblem locally convex by adding delta to the Hessian's diagonal (Waechter and Biegler, section 3.1)."""

import numpy as np

from alrel._native import Direction
from alrel.inner.newton.primal_dual import PrimalDual
from alrel.inner.newton.trust_region import TrustRegion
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
        self.workspace = workspace
        self.settings = settings
        self.delta = 0.0  # of the last direction
        self.has_dropped_curvature = False  # in the last Gauss-Newton direction
        self.last_needed = 0.0  # the last delta that was not zero
        self._needed_in_a_row = 0

    def gauss_newton_direction(self, most_delta: float = 0.0) -> Direction | None:
        """Returns Newton's direction if that needs no larger delta.

        Otherwise it leaves out the constraints' curvature, which vanishes with r.
        """
        workspace = self.workspace
        self.has_dropped_curvature = False
        workspace.linearize()
        if direction := self._convexified(most=most_delta):
            return direction
        self.has_dropped_curvature = True
        workspace.system.linearize(workspace.current.point, np.zeros(workspace.problem.m))
        return self._convexified()

    def direction(self, to_zero_mu: bool = False, region: TrustRegion | None = None) -> Direction | None:
        """A trust `region` comes before any delta, unless it is the constraints' curvature that needs one."""
        self.workspace.linearize()
        if region and region.is_due:
            region.leave()
            if direction := self._convexified(to_zero_mu, most=0.0):
                return direction
            region.enter()
            if direction := self._convexified(to_zero_mu, most=0.0):
                return direction
            region.leave()
            self.workspace.linearize()
        return self._convexified(to_zero_mu)

    def _convexified(self, to_zero_mu: bool = False, most: float = np.inf) -> Direction | None:
        """Raises delta, up to `most`, until the inertia is right, and returns Newton's direction with it."""
        workspace = self.workspace
        settings = self.settings
        mu = 0.0 if to_zero_mu else workspace.mu
        period = settings.retry_period
        skips_zero = self._needed_in_a_row > period and self._needed_in_a_row % period != 0
        delta = 0.0
        if skips_zero and settings.negligible < self.delta <= most:
            delta = self.delta / settings.decrease
        first_nonzero = settings.first
        if self.last_needed:
            first_nonzero = max(settings.smallest, self.last_needed / settings.decrease)

        while delta <= min(most, settings.largest):
            direction = workspace.newton_step(mu, is_rough=to_zero_mu) if workspace.factor(delta) else None
            if direction:
                self.delta = delta
                if delta:
                    self.last_needed = delta
                    self._needed_in_a_row += 1
                else:
                    self._needed_in_a_row = 0
                return direction
            delta = delta * settings.growth if delta else first_nonzero
        return None
