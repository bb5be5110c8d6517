"""The closest feasible problem where some bounds are hard, or have weights. Hidden constraints are hard too.

Under the paper's algorithm every constraint takes its share of the shift, so here the shifts are variables.
"""

import numpy as np

from alrel.judgement.scope import Scope
from alrel.model.bounds import excesses, given_weights, is_constraint
from alrel.reformulation.elastic import SquaredElastic
from alrel.runtime.arrays import Vector, norm
from alrel.schedule.conflict.certificates import Certificates
from alrel.schedule.conflict.closest import Shifted, kind_of_optimum
from alrel.schedule.context import Plan
from alrel.schedule.evidence import Infeasible, Shift, ShiftedObjective

NOISE = 1e-7  # of the certificate's multipliers


def weighted_closest(certificates: Certificates, direction: Vector | None) -> Plan[Shifted]:
    """Returns the best point under the smallest weighted shift.

    `direction` is one along which a quadratic objective is unbounded.
    """
    variants, journal = certificates.variants, certificates.journal
    conflict = certificates.found[0]
    problem = variants.problem
    given = given_weights(problem)
    defaults = np.where(is_constraint(problem), 1.0, np.inf)
    weights = np.where(given, given, defaults)
    is_soft = np.isfinite(weights)
    x = yield from _least_shifted_point(certificates, weights)
    if x is None:
        journal.note("Checking whether the bounds that may not move are in conflict.")
        hard = yield from variants.conflict_among(~is_soft, conflict.x)
        if hard:
            return Shifted(hard, Infeasible(Shift.HARD_CONFLICT, certificates.scope))
        return Shifted(conflict, Infeasible(Shift.NOT_FOUND, certificates.scope))

    journal.note("Looking for the best objective under that shift.")
    moves = np.where(is_soft, np.maximum(excesses(problem, x), 0.0), 0.0)
    best = yield from variants.relaxed(moves, x)
    assert best.candidate
    is_linear = certificates.first.problem.layout.degrees[1] <= 1
    evidence = Infeasible(Shift.WEIGHTED, certificates.scope, Scope.LINEAR if is_linear else Scope.LOCAL)
    shifted = Shifted(best.candidate, evidence)
    if best.solution:
        return shifted.with_objective(kind_of_optimum(best.solution))
    if direction is not None:
        return shifted.with_objective(ShiftedObjective.UNBOUNDED, direction)
    return shifted.with_objective(ShiftedObjective.NOT_OPTIMIZED)


def _least_shifted_point(certificates: Certificates, weights: Vector) -> Plan[Vector | None]:
    variants = certificates.variants
    multipliers = certificates.multipliers()
    is_soft = np.isfinite(weights)
    shares = multipliers * np.where(np.isfinite(variants.scales), variants.scales, 1.0)
    if not shares[is_soft].sum() > NOISE * shares.sum():
        return None
    under_weights = "" if variants.chain.model.weights is None else " under the given weights"
    certificates.journal.note(f"Looking for the smallest shift{under_weights}.")
    # By the certificate, the weighted shift is at least 1 in these units.
    units = np.where(is_soft, 1 / weights, 1.0) / norm((multipliers / weights).ravel())
    tries = [(certificates.found[0].x, False), (variants.start, True)]
    for x, is_cautious in tries:
        elastic = SquaredElastic(variants.problem, np.where(is_soft, 1.0, np.inf), units, x)
        outcome = yield from variants.elastic(elastic, is_cautious)
        if outcome.solution:
            return outcome.solution.x[elastic.variables.own]
    return None
