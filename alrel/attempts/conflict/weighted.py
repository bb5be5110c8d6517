"""The closest feasible problem where the user has marked limits as hard, or given them weights.

Under the paper's algorithm every row takes its share of the shift, so here the shifts are variables.
"""

import numpy as np

from alrel._native import norm
from alrel._types import Vector
from alrel.attempts.attempt import Outcome
from alrel.attempts.conflict.closest import LOCAL, NOT_OPTIMIZED, REASONS, objective_scope, verdict_scope
from alrel.attempts.conflict.evidence import Evidence
from alrel.attempts.conflict.variants import Variants
from alrel.problem.elastic import SquaredElastic
from alrel.problem.limits import excesses, given_weights, is_row
from alrel.result import SOLVED, Status

NOISE = 1e-7  # of the certificate's forces
SMALLEST = "The rows are linear, so no shift is smaller under the given weights."
SMALLEST_NEARBY = "No point nearby needs a smaller shift under the given weights."
HARD_CONFLICT = "The limits that may not move are in conflict among themselves, so there is no shift and no repair."
NO_SHIFT = "No shift was found that keeps to the limits marked hard."


def weighted_closest(variants: Variants, evidence: Evidence, direction: Vector | None) -> Outcome:
    """`direction` is one along which a quadratic objective is unbounded."""
    model, conflict, log = variants.model, evidence.stationary[0], variants.progress.log
    weights = given_weights(model)
    weights = np.where(weights, weights, np.where(is_row(model), 1.0, np.inf))
    is_soft, forces = np.isfinite(weights), evidence.pressures()
    leverage = forces * np.where(np.isfinite(variants.sizes), variants.sizes, 1.0)
    least = None
    if leverage[is_soft].sum() > NOISE * leverage.sum():
        log.note("Looking for the smallest shift under the given weights.")
        # By the certificate, the weighted shift is at least 1 in these units.
        units = np.where(is_soft, 1 / weights, 1.0) / norm((forces / weights).ravel())
        for x, is_cautious in ((conflict.x, False), (variants.start, True)):
            outcome = variants.elastic(SquaredElastic(model, np.where(is_soft, 1.0, np.inf), units, x), is_cautious)
            if least := outcome.candidate if outcome.status in SOLVED else None:
                break
    if least is None:
        log.note("Checking whether the limits that may not move are in conflict.")
        hard = variants.conflict_among(~is_soft, conflict.x)
        reason = f"{HARD_CONFLICT if hard else NO_SHIFT} {verdict_scope(evidence)}"
        return Outcome(Status.INFEASIBLE, hard or conflict, reason, has_shifts=False, may_have_repair=not hard)

    x, is_linear = least.x[: len(variants.start)], conflict.problem.layout.degrees[1] <= 1
    nearby = f"{verdict_scope(evidence)} {SMALLEST_NEARBY}" if evidence.scope in REASONS else LOCAL
    scope = SMALLEST if is_linear else nearby
    log.note("Looking for the best objective under that shift.")
    best = variants.relaxed(np.where(is_soft, np.maximum(excesses(model, x), 0.0), 0.0), x)
    if best.status in SOLVED and best.candidate:
        return Outcome(Status.INFEASIBLE, best.candidate, f"{scope} {objective_scope(best.candidate)}")
    if direction is not None:
        return Outcome(Status.INFEASIBLE_AND_UNBOUNDED, best.candidate, scope, direction=direction)
    return Outcome(Status.INFEASIBLE, best.candidate, f"{scope} {NOT_OPTIMIZED}")
