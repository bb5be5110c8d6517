"""The closest feasible problem where the user has marked bounds as hard, or given them weights.

Under the paper's algorithm every constraint takes its share of the shift, so here the shifts are variables.
"""

import numpy as np

from alrel.model.bounds import excesses, given_weights, is_constraint
from alrel.reformulation.elastic import SquaredElastic
from alrel.result import SOLVED, Status
from alrel.run.loop import Outcome
from alrel.runtime.arrays import Vector, norm
from alrel.schedule.conflict.certificates import Certificates
from alrel.schedule.conflict.closest import LOCAL, NOT_OPTIMIZED, REASONS, objective_scope, verdict_scope
from alrel.schedule.conflict.variants import Variants

NOISE = 1e-7  # of the certificate's multipliers
SMALLEST = "The constraints are linear, so no shift is smaller{}."
SMALLEST_NEARBY = "No point nearby needs a smaller shift{}."
HARD_CONFLICT = "The bounds that may not move are in conflict among themselves, so there is no shift and no repair."
NO_SHIFT = "No shift was found that keeps to the bounds marked hard."


def weighted_closest(variants: Variants, certificates: Certificates, direction: Vector | None) -> Outcome:
    """`direction` is one along which a quadratic objective is unbounded."""
    model, conflict, progress = variants.model, certificates.found[0], variants.progress
    weights = given_weights(model)
    weights = np.where(weights, weights, np.where(is_constraint(model), 1.0, np.inf))
    is_soft, multipliers = np.isfinite(weights), certificates.multipliers()
    shares = multipliers * np.where(np.isfinite(variants.scales), variants.scales, 1.0)
    least, weighted = None, " under the given weights" * (model.visible().weights is not None)
    if shares[is_soft].sum() > NOISE * shares.sum():
        progress.note(f"Looking for the smallest shift{weighted}.")
        # By the certificate, the weighted shift is at least 1 in these units.
        units = np.where(is_soft, 1 / weights, 1.0) / norm((multipliers / weights).ravel())
        for x, is_cautious in ((conflict.x, False), (variants.start, True)):
            outcome = variants.elastic(SquaredElastic(model, np.where(is_soft, 1.0, np.inf), units, x), is_cautious)
            if least := outcome.candidate if outcome.status in SOLVED else None:
                break
    if least is None:
        progress.note("Checking whether the bounds that may not move are in conflict.")
        hard = variants.conflict_among(~is_soft, conflict.x)
        reason = f"{HARD_CONFLICT if hard else NO_SHIFT} {verdict_scope(certificates)}"
        return Outcome(Status.INFEASIBLE, hard or conflict, reason, has_shifts=False, may_have_repair=not hard)

    x, is_linear = least.x[: len(variants.start)], certificates.first.problem.layout.degrees[1] <= 1
    nearby = (
        f"{verdict_scope(certificates)} {SMALLEST_NEARBY.format(weighted)}" if certificates.scope in REASONS else LOCAL
    )
    scope = SMALLEST.format(weighted) if is_linear else nearby
    progress.note("Looking for the best objective under that shift.")
    best = variants.relaxed(np.where(is_soft, np.maximum(excesses(model, x), 0.0), 0.0), x)
    if best.status in SOLVED and best.candidate:
        return Outcome(Status.INFEASIBLE, best.candidate, f"{scope} {objective_scope(best.candidate)}")
    if direction is not None:
        return Outcome(Status.INFEASIBLE_AND_UNBOUNDED, best.candidate, scope, direction=direction)
    return Outcome(Status.INFEASIBLE, best.candidate, f"{scope} {NOT_OPTIMIZED}")
