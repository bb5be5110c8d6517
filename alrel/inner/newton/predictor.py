"""Mehrotra's predictor and corrector: a step that lowers mu as far as the step to mu = 0 shows to be possible.

It is taken only if the line search accepts it at once. Otherwise all goes on as without it.
"""

from alrel._native import Direction
from alrel.inner.newton.barrier_rule import BarrierRule
from alrel.inner.newton.line_search import FilterSearch, Found
from alrel.inner.newton.primal_dual import PrimalDual


def corrected_step(
    model: PrimalDual, predictor: Direction, rule: BarrierRule, search: FilterSearch, seems_convex: bool
) -> Found | None:
    """`predictor` is the step to mu = 0, from the present factors."""
    old_mu, old_filter = model.mu, model.filter  # a new mu gets a new filter
    primal, dual, mean, reached = model.predict(predictor)
    model.aim_at(rule.predicted(mean, reached, seems_convex))
    direction = model.newton_step(model.mu, model.corrections(predictor, min(primal, dual)))
    if direction and direction.longest >= primal / 2 and (found := search.try_once(direction, model.slope(direction))):
        return found
    model.aim_at(old_mu)
    model.filter = old_filter
    return None
