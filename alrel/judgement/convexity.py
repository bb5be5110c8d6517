"""Proves that a model is convex, so that each of its local optima is a global one."""

import numpy as np

from alrel.model.nl.functions import CompiledFunctions
from alrel.model.problem import Problem


def is_convex_program(problem: Problem, sense: float) -> bool:
    """Tells whether the model is proved convex within its present bounds.

    `sense` is 1 to minimize, and -1 to maximize.
    """
    if _has_discrete_choices(problem):
        return False
    if isinstance(problem, CompiledFunctions):
        bounds = problem.lower, problem.upper, problem.constraint_lower, problem.constraint_upper
        return problem.file.is_convex_program(*bounds, sense < 0)
    objective_degree, constraint_degrees = problem.degrees()
    is_bounded = (problem.constraint_lower > -np.inf) | (problem.constraint_upper < np.inf)
    return bool(objective_degree <= 1 and (constraint_degrees[is_bounded] <= 1).all())


def _has_discrete_choices(problem: Problem) -> bool:
    if problem.has_special_ordered_sets or len(problem.complementary_constraints):
        return True
    integers = problem.integer_variables
    return bool(len(integers) and (problem.lower[integers] != problem.upper[integers]).any())
