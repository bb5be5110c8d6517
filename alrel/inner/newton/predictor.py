"""Mehrotra's predictor and corrector: a step that lowers mu as far as the step to mu = 0 shows to be possible.

It is taken only if the line search accepts it at once. Otherwise all goes on as without it. Only in a quadratic
program, where the prediction is exact, may it also raise mu.
"""

from alrel._native import Direction
from alrel.inner.newton.barrier_rule import BarrierRule
from alrel.inner.newton.line_search import FilterSearch, Found
from alrel.inner.newton.primal_dual import PrimalDual
from alrel.subproblem import NEARLY

LEAST_CENTERING = 1e-3
EARLY_CENTERING = 1e-2  # far from a solution, a faster fall of mu tends to commit to the nearest local optimum


def corrected_step(
    model: PrimalDual, predictor: Direction, rule: BarrierRule, search: FilterSearch, seems_convex: bool
) -> Found | None:
    """`predictor` is the step to mu = 0, from the present factors."""
    old_mu, old_filter = model.mu, model.filter
    primal, dual, mean, reached = model.predict(predictor)
    is_exact = model.problem.layout.is_quadratic_program
    least = LEAST_CENTERING if is_exact or mean < NEARLY else EARLY_CENTERING
    wanted = mean * max(least, min(1.0, reached / mean) ** 3)
    highest = max(old_mu, mean) if is_exact else old_mu
    if not seems_convex:  # then the prediction says little of where the rows will be met, and mu waits for them
        wanted = max(wanted, LEAST_CENTERING * min(1.0, model.state.row_error))
    model.aim_at(min(highest, max(wanted, rule.final())))
    direction = model.newton_step(model.mu, model.corrections(predictor, min(primal, dual)))
    if direction and direction.longest >= primal / 2 and (found := search.try_once(direction, model.slope(direction))):
        return found
    model.aim_at(old_mu)
    model.filter = old_filter
    return None
