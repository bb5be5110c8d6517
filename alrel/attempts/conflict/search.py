"""A run of Chiche and Gilbert's revised algorithm (section 4.2): exact subproblems, penalty (4.4), test (2.39)."""

import numpy as np

from alrel._native import largest
from alrel._types import Vector
from alrel.attempts.attempt import Attempt, Outcome, run_attempt
from alrel.attempts.progress import Progress
from alrel.options.declared import DECLARED
from alrel.problem.scaled import ScaledProblem
from alrel.verdicts.goals import Goal
from alrel.verdicts.infeasible import STUCK, reachable_share

MOST_ITERATIONS = 400
# The first penalty term, for each bound, beside a scaled objective. It stays well above the barrier's terms and
# rounding however far the shift then falls.
PULL = 1e6
BARRIER_SHARE, DAMPING = 0.1, 0.01
WARM_SHARE = 1e-4  # of the violation that can be removed, the barrier's where that is little
LEAST = 1e-8  # that a violation or its reachable share counts for


def without_objective(problem: ScaledProblem) -> ScaledProblem:
    return problem.with_scales(problem.scales._replace(objective=0.0))


def search(
    goal: type[Goal],
    problem: ScaledProblem,
    x: Vector,
    progress: Progress,
    pull: float = PULL,
    most_iterations: int = MOST_ITERATIONS,
) -> Outcome:
    """An attempt that ends at a conflict has all but found the smallest shift, and a large barrier would lose it."""
    point = problem.differentiated(problem.clip(problem.scaled_x(x)))
    shifts = problem.shifts(point.rows) if point else np.ones(1)
    reachable = max(LEAST, reachable_share(problem, point, -shifts)) if point else np.inf
    is_warm = reachable < STUCK
    bounds = 1 + np.count_nonzero(np.r_[np.isfinite(problem.lower), np.isfinite(problem.upper), problem.is_inequality])
    options = progress.options.but(
        method="multipliers",
        inner="newton",
        criterion="exact",
        penalty_rule="rate",
        rate=DECLARED["rate"].default,
        penalty_init=pull * bounds / max(shifts.dot(shifts), LEAST**2),
        mu_init=pull * (WARM_SHARE * reachable if is_warm else BARRIER_SHARE),
        bound_push=min(DECLARED["bound_push"].default, max(largest(shifts), LEAST)),
        zeta=None,
    )
    attempt = Attempt(problem, options, x, goal, may_rescale=False, most_iterations=most_iterations, damping=DAMPING)
    return run_attempt(attempt._replace(is_warm=is_warm), progress, point if is_warm else None)
