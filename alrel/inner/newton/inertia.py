"""Makes the subproblem locally convex by adding delta to the Hessian's diagonal (Waechter and Biegler, section 3.1)."""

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

    def direction(self, to_zero_mu: bool = False) -> Direction | None:
        model = self.model
        model.linearize()
        residual = model.gradient if to_zero_mu else model.stationarity
        delta = self.delta / DECREASE if self.delta > NEGLIGIBLE and model.steps % RETRY_PERIOD else 0.0
        while delta < LARGEST:
            if model.factor(delta) and (direction := model.solve(residual, model.state.e, is_rough=to_zero_mu)):
                self.delta, self._last_needed = delta, delta or self._last_needed
                return direction
            if delta:
                delta *= GROWTH if self._last_needed else FIRST_GROWTH
            else:
                delta = max(SMALLEST, self._last_needed / DECREASE) if self._last_needed else FIRST
        return None
