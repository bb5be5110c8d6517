"""The best point of the failed attempts may be a solution after all. It has to pass the same test of optimality."""

import numpy as np

from alrel.judgement.optimality import Optimality, OptimalitySettings
from alrel.result import Status
from alrel.run.loop import Outcome
from alrel.run.progress import Progress

IN_STATED_UNITS = "The constraints hold to tol in the units of scaling_factor, but not relative to their tiny terms."


def without_multipliers(failed: Outcome, progress: Progress) -> Outcome | None:
    """Where constraints degenerate, an attempt's multipliers may diverge although the solution needs none.

    The attempt must have ended at that objective. If it went lower, the point may be a saddle that it has left.
    """
    best, end, options = progress.best_feasible, failed.candidate, progress.options
    if best is None or end is None or failed.has_diverged or progress.is_over or not best.problem.objective_weight:
        return None
    if abs(best.problem.objective_weight * end.point.original_objective - best.point.objective) > options.tol:
        return None
    candidate = best._replace(multipliers=np.zeros(best.problem.m))
    test = Optimality(*candidate, options)
    if test.holds():
        return Outcome(Status.OPTIMAL, candidate)
    return Outcome(Status.ACCEPTABLE, candidate) if test.holds(is_lenient=True) else None


def in_stated_units(progress: Progress) -> Outcome | None:
    """A user who gives scaling factors has said what is small, even where a constraint's own terms are smaller."""
    best, options = progress.best, progress.options
    if best is None or options.nlp_scaling_method != "user-scaling" or progress.is_over:
        return None
    test = Optimality(*best, OptimalitySettings.replaced(options, least_scale=options.tol / options.acceptable_tol))
    if (best.problem.stated.constraints == 1).all() or not (best.problem.objective_weight and test.holds(True)):
        return None
    return Outcome(Status.ACCEPTABLE, best._replace(multipliers=test.multipliers), IN_STATED_UNITS)
