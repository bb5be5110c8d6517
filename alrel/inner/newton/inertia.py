"""Makes the subproblem locally convex by adding delta to the Hessian's diagonal (Waechter and Biegler, section 3.1)."""

import numpy as np

from alrel._native import Direction
from alrel.inner.newton.primal_dual import PrimalDual

FIRST, SMALLEST, LARGEST = 1e-4, 1e-20, 1e40
GROWTH, DECREASE = 8, 3
NEGLIGIBLE = 1e-8
RETRY_PERIOD = 3  # once delta was needed so often in a row, only every third step tries to do without it


class InertiaCorrection:
    def __init__(self, model: PrimalDual) -> None:
        self.model = model
        self.delta = 0.0  # of the last direction
        self.last_needed, self._run = 0.0, 0

    def gauss_newton_direction(self) -> Direction | None:
        """Newton's if the subproblem is convex here. Else without the rows' curvature, which vanishes with r."""
        model = self.model
        model.linearize()
        if model.factor(0.0) and (direction := model.newton_step(model.mu)):
            self.delta = 0.0
            return direction
        model.system.linearize(model.state.point, np.zeros(model.problem.m))
        return self._convexified()

    def direction(self, to_zero_mu: bool = False) -> Direction | None:
        self.model.linearize()
        return self._convexified(to_zero_mu)

    def _convexified(self, to_zero_mu: bool = False) -> Direction | None:
        model = self.model
        mu = 0.0 if to_zero_mu else model.mu
        is_habit = self._run > RETRY_PERIOD and self._run % RETRY_PERIOD and self.delta > NEGLIGIBLE
        delta = self.delta / DECREASE if is_habit else 0.0
        while delta < LARGEST:
            if model.factor(delta) and (direction := model.newton_step(mu, is_rough=to_zero_mu)):
                self.delta, self.last_needed = delta, delta or self.last_needed
                self._run = self._run + 1 if delta else 0
                return direction
            delta = delta * GROWTH or (max(SMALLEST, self.last_needed / DECREASE) if self.last_needed else FIRST)
        return None
