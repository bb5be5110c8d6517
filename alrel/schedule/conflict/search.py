"""A run of Chiche and Gilbert's revised algorithm (section 4.2): exact subproblems, penalty (4.4), test (2.39)."""

import numpy as np

from alrel.inner.newton.interior import InteriorSettings
from alrel.inner.newton.primal_dual import PrimalDualSettings
from alrel.iteration import Phase, Start, Subproblem
from alrel.judgement.goals import Goal
from alrel.judgement.infeasible import STUCK, reachable_share
from alrel.options import DECLARED, Settings
from alrel.run.attempt import Attempt
from alrel.run.best import BestPoints
from alrel.runtime.arrays import Vector, largest
from alrel.scaling.scaled import ScaledProblem


class SearchSettings(Settings):
    most_iterations: int = 400
    least_within_run: int = 200  # iterations for a search that a run pauses for, or as many as the solve has had
    weight: float = 1e6  # the first penalty term, for each bound: it stays above the barrier's terms and rounding
    larger_weight: float = 1e10  # where the objective drags x away from the smallest shift. It is slower.
    barrier_share: float = 0.01  # of that weight, the first mu
    warm_share: float = 1e-4  # times the share of the violation that can be removed, the same where that is small
    damping: float = 0.01  # of the steps in x, on which the shift alone has no unique say
    least: float = 1e-8  # that a violation or that share counts for
    alike: float = 0.9  # of two certificates that agree: their cosine, and the ratio of their violations


def without_objective(problem: ScaledProblem) -> ScaledProblem:
    return problem.with_scales(problem.scales._replace(objective=0.0))


def search(
    goal: type[Goal],
    problem: ScaledProblem,
    x: Vector,
    best: BestPoints,
    weight: float | None = None,
    most_iterations: int | None = None,
) -> Attempt:
    """Returns the attempt that searches from x, with the tolerances of `best`."""
    settings = SearchSettings.of(best.options)
    weight = weight or settings.weight
    point = problem.differentiated(problem.clip(problem.scaled_x(x)))
    shifts = problem.shifts(point.constraints) if point else np.ones(1)
    is_bound = np.r_[np.isfinite(problem.lower), np.isfinite(problem.upper), problem.is_inequality]
    penalty = weight * (1 + np.count_nonzero(is_bound)) / max(shifts.dot(shifts), settings.least**2)

    # An attempt that has ended at a conflict has all but found the smallest shift, and a large barrier would lose it.
    barrier_share = settings.barrier_share
    start = None
    reachable = max(settings.least, reachable_share(problem, point, -shifts)) if point else np.inf
    if point and reachable < STUCK:
        subproblem = Subproblem(np.zeros(problem.m), penalty, point.x)
        multipliers = subproblem.constraint_terms(problem, point.constraints)[1]
        barrier_share = settings.warm_share * reachable
        start = Start(point, multipliers)

    # Where the slopes cannot remove the violation, Gauss and Newton's step is of no use.
    options = InteriorSettings.replaced(best.options, damping=settings.damping, starts_with_estimate=reachable < 1)
    options = PrimalDualSettings.replaced(options, common_steps=0).but(
        method="multipliers",
        inner="newton",
        criterion="exact",
        zeta=None,
        penalty_rule="rate",
        rate=DECLARED["rate"].default,
        penalty_init=penalty,
        mu_init=weight * barrier_share,
        bound_push=min(DECLARED["bound_push"].default, max(largest(shifts), settings.least)),
    )
    most_iterations = most_iterations or settings.most_iterations
    return Attempt(
        problem, options, x, best, goal, phase=Phase.FEASIBILITY, start=start, most_iterations=most_iterations
    )
