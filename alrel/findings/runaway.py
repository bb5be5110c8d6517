"""Names the variables that have grown while the objective levelled off, as where it only tends to its infimum."""

import numpy as np

from alrel._native import shifts
from alrel.findings.diagnosis import finding, largest_first
from alrel.judgement.runaway import SETTINGS, far_variables, is_unbounded_toward
from alrel.model.problem import Problem
from alrel.result import Finding
from alrel.runtime.arrays import ROUNDING, Vector

FOUND = "these variables have run away while the objective levelled off: {values}.\n"
CAUSES = "A constraint or a bound may be missing, or the start may be poor."


def runaway_at_solution(model: Problem, values: Vector) -> Finding | None:
    """`values` is zero but for those variables."""
    return _named(f"Warning: {FOUND}Only the tolerance has stopped them. {CAUSES}", model, values)


def runaway_at_failure(problem: Problem, x: Vector) -> Finding | None:
    """Names the variables that have run away to a feasible point at which a solve has failed.

    The derivatives there may be lost in rounding. So the test is that a point twice as far out is just as good.
    """
    is_open = is_unbounded_toward(x, problem.lower, problem.upper)
    is_far = far_variables(problem, x)
    if problem.calls or not is_far.any():  # nobody has asked for more calls of Python code
        return None
    sense = -1 if problem.maximize else 1
    bounds = problem.constraint_lower, problem.constraint_upper
    objective, constraints = problem.values(x)
    objective_before, _ = problem.values(np.where(is_far, problem.start, x))
    decrease = sense * (objective_before - objective)
    noise = ROUNDING * max(abs(objective), decrease)
    for is_doubled in (is_far, is_open):
        far_objective, far_constraints = problem.values(np.where(is_doubled, 2 * x, x))
        allowed = 2 * abs(shifts(constraints, *bounds)) + SETTINGS.negligible * abs(far_constraints - constraints)
        is_level = -noise <= sense * (objective - far_objective) < SETTINGS.negligible * decrease
        if is_level and (abs(shifts(far_constraints, *bounds)) <= allowed).all():
            return _named(f"There seems to be no optimum, since {FOUND}{CAUSES}", problem, x * is_far)
    return None


def _named(text: str, model: Problem, values: Vector) -> Finding | None:
    chosen = largest_first(values, 0.0)
    return finding("runaway", text, chosen, model.variable_name, values) if len(chosen) else None
