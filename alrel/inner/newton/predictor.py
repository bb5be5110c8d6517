"""Mehrotra's predictor and corrector: a step that lowers mu as far as the step to mu = 0 shows to be possible.

It is taken only if the line search accepts it at once. Otherwise all goes on as without it. Only in a quadratic
program, where the prediction is exact, may it also raise mu.
"""

from alrel._native import largest
from alrel.inner.newton.barrier_rule import LARGE_MULTIPLIER, BarrierRule
from alrel.inner.newton.line_search import FilterSearch, Found
from alrel.inner.newton.primal_dual import Direction, PrimalDual

LEAST_CENTERING = 1e-3
ERROR_SHARE = 1e-3  # mu stays above this share of the error that the predictor leaves


def corrected_step(model: PrimalDual, predictor: Direction, rule: BarrierRule, search: FilterSearch) -> Found | None:
    """`predictor` is the step to mu = 0, from the present factors."""
    state, old_mu, old_filter = model.state, model.mu, list(model.filter)
    primal, dual, mean, reached = model.barrier.predict(model.z, state.distances, predictor.primal)
    error = max(largest(model.y) / max(1.0, model.z.mean() / LARGE_MULTIPLIER), largest(state.e))
    wanted = mean * max(LEAST_CENTERING, min(1.0, reached / mean) ** 3)
    highest = max(old_mu, mean) if model.problem.layout.is_quadratic_program else old_mu
    model.aim_at(min(highest, max(wanted, rule.final(), ERROR_SHARE * (1 - primal) * min(error, 1.0))))
    direction = model.corrected(predictor, min(primal, dual))
    if direction and direction.longest >= primal / 2 and (found := search.try_once(direction, model.slope(direction))):
        return found
    model.aim_at(old_mu)
    model.filter[:] = old_filter
    return None
