"""Makes the subproblem locally convex by adding delta to the Hessian's diagonal (Waechter and Biegler, section 3.1)."""

import numpy as np

from alrel._types import Vector
from alrel.inner.newton.primal_dual import Direction, PrimalDual

FIRST, SMALLEST, LARGEST = 1e-4, 1e-20, 1e40
FIRST_GROWTH, GROWTH, DECREASE = 100, 8, 3
NEGLIGIBLE = 1e-8
RETRY_PERIOD = 3  # while delta is needed, only every third step spends a factorization on doing without it


class InertiaCorrection:
    def __init__(self, model: PrimalDual) -> None:
        self.model = model
        self.delta = 0.0  # of the last direction
        self._last_needed = 0.0
        self._has_factors = False

    def direction(self, to_zero_mu: bool = False) -> Direction | None:
        model = self.model
        model.linearize()
        residual = model.gradient if to_zero_mu else model.stationarity
        delta = self.delta / DECREASE if self.delta > NEGLIGIBLE and model.steps % RETRY_PERIOD else 0.0
        while delta < LARGEST:
            if model.factor(delta) and (direction := model.solve(residual, model.state.e, is_rough=to_zero_mu)):
                self.delta, self._last_needed = delta, delta or self._last_needed
                self._has_factors = True
                return direction
            if delta:
                delta *= GROWTH if self._last_needed else FIRST_GROWTH
            else:
                delta = max(SMALLEST, self._last_needed / DECREASE) if self._last_needed else FIRST
        return None

    def next_step(self) -> Vector | None:
        """Newton's step against the present dual residual. The last factors serve, unless delta would shorten it,
        or the objective may have a curved valley, where the Hessian changes over the shortest step.
        """
        model = self.model
        if self.delta or not self._has_factors or model.problem.layout.degrees[0] > 2:
            model.linearize()
            if not any(model.factor(share * (self.delta or FIRST)) for share in (0.0, 1e-8, 1e-4, 1.0)):
                return None
        direction = model.solve(model.y, np.zeros(model.problem.m))
        return direction.primal if direction else None
