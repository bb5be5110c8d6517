"""What a solve shows about the best objective. A local optimum bounds it from the outside only in a convex model."""

import math

from pyomo.opt import SolverResults

from alrel.judgement.convexity import is_convex_program
from pyomo_alrel.solvers.runner import Run


def outer_bound(run: Run) -> float | None:
    """Returns a value that no feasible point improves on, or None if none is known."""
    is_turned = run.options.obj_scaling_factor < 0  # then it has found the worst point
    if is_turned or not run.result.success:
        return None
    sense = -1.0 if run.translation.problem.maximize else 1.0
    if run.options.convex or is_convex_program(run.translation.session.solved, sense):
        return run.result.objective
    return None


def outer_bound_or_infinity(run: Run) -> float:
    bound = outer_bound(run)
    if bound is not None:
        return bound
    return math.inf if run.translation.problem.maximize else -math.inf


def report_bounds(results: SolverResults, run: Run) -> None:
    """A feasible point gives the inner bound."""
    inner, outer = "upper_bound", "lower_bound"
    if run.translation.problem.maximize:
        inner, outer = outer, inner
    if run.result.feasible:
        setattr(results.problem, inner, run.result.objective)
    setattr(results.problem, outer, outer_bound_or_infinity(run))
