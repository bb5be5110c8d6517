"""The best point of the failed attempts may be a solution after all. It has to pass the same test of optimality."""

import numpy as np

from alrel.iteration import Candidate
from alrel.judgement.optimality import Optimality, OptimalitySettings
from alrel.result import Status
from alrel.run.attempt import Outcome
from alrel.run.best import BestPoints


def without_multipliers(failed: Outcome, best: BestPoints) -> Outcome | None:
    """Where constraints degenerate, an attempt's multipliers may diverge although the solution needs none.

    The attempt must have ended at that objective. If it went lower, the point may be a saddle that it has left.
    """
    seen, end, options = best.strictly_feasible, failed.candidate, best.options
    if seen is None or end is None or failed.has_diverged or not seen.problem.objective_weight:
        return None
    if abs(seen.problem.objective_weight * end.point.original_objective - seen.point.objective) > options.tol:
        return None
    candidate = seen._replace(multipliers=np.zeros(seen.problem.m))
    test = Optimality(*candidate, options)
    if test.holds():
        return Outcome(Status.OPTIMAL, candidate)
    if test.holds(is_lenient=True):
        return Outcome(Status.ACCEPTABLE, candidate)
    return None


def in_stated_units(best: BestPoints) -> Candidate | None:
    """A user who gives scaling factors has said what is small, even where a constraint's own terms are smaller."""
    seen, options = best.overall, best.options
    if seen is None or options.nlp_scaling_method != "user-scaling":
        return None
    if (seen.problem.stated.constraints == 1).all() or not seen.problem.objective_weight:
        return None
    test = Optimality(*seen, OptimalitySettings.replaced(options, least_scale=options.tol / options.acceptable_tol))
    return seen._replace(multipliers=test.multipliers) if test.holds(is_lenient=True) else None
