"""Starts for the variables that were given none, from the equations that define them.

Most equations of a model define one variable by earlier ones. Evaluating them in order simulates the model.
"""

import numpy as np

from alrel._native import Sparsity, defining_order
from alrel.model.bounds import push_inside
from alrel.model.nl.functions import CompiledFunctions
from alrel.model.problem import Problem
from alrel.runtime.arrays import Mask, Vector, clip

CLEARLY_LESS = 0.5  # of the violation at zero, what a start from the equations may leave


def lacks_starts(model: Problem) -> bool:
    return isinstance(model, CompiledFunctions) and bool(_unknowns(model).any())


def first_start(model: Problem, push: float) -> Vector | None:
    """Returns a start in the place of the model's own, or None if that is as good. `push` is the option bound_push.

    The variables that no equation defines stay at zero, unless the model is undefined there.
    """
    given = push_inside(model.start, model.lower, model.upper, push)
    x, is_defined = _simulated(model, given, push, is_linear=True)
    before = _violation(model, given)
    # Equations that are solved for the wrong variable, as in a collocation, can make a start far worse.
    if is_defined.any() and _violation(model, x) < CLEARLY_LESS * before:
        return np.where(is_defined, x, model.start)
    return None if before < np.inf else second_start(model, push)


def second_start(model: Problem, push: float) -> Vector:
    """Returns a start at which the variables that no equation defines are 1, or 1 from a bound, and not zero."""
    lower, upper = model.lower, model.upper
    room = np.minimum((upper - lower) / 2, 1.0)
    ones = clip(np.ones(len(lower)), lower + room, upper - room)
    given = np.where(_unknowns(model), ones, push_inside(model.start, lower, upper, push))
    return np.where(_unknowns(model), _simulated(model, given, push, is_linear=False)[0], model.start)


def _unknowns(model: Problem) -> Mask:
    return (model.lower < model.upper) & (False if model.lacks_start is None else model.lacks_start)


def _simulated(model: Problem, x: Vector, push: float, is_linear: bool) -> tuple[Vector, Mask]:
    """Returns x with the unknowns that the equations define, and tells which those are.

    With `is_linear`, an equation defines only a variable that stands in it as a linear term.
    """
    assert isinstance(model, CompiledFunctions)
    lower, upper = model.lower, model.upper
    rows, columns = model.jacobian_pattern
    slopes = abs(model.file.linear_slopes())
    is_equation = (model.constraint_lower == model.constraint_upper)[rows]
    may_define = is_equation & _unknowns(model)[columns] & ((slopes > 0) | (not is_linear))
    # A defined variable as a rule is a linear term, has few bounds, and has the factor 1.
    open_sides = np.isinf(lower).astype(int) + np.isinf(upper)
    preferences = may_define * (1.0 + (slopes > 0) * (1 + 2 * open_sides[columns] + (slopes == 1)))

    is_open = np.bincount(columns, may_define, len(x)) > 0
    is_kept = is_equation & is_open[columns]
    rows, columns = rows[is_kept], columns[is_kept]
    order = defining_order(Sparsity(len(model.constraint_lower), len(x), rows, columns), preferences[is_kept])
    equations, variables = rows[order], columns[order]
    least = np.where(np.isinf(lower), lower, push_inside(lower, lower, upper, push))
    most = np.where(np.isinf(upper), upper, push_inside(upper, lower, upper, push))
    simulated = model.file.defined_in_order(x, equations, variables, model.constraint_lower[equations], least, most)
    return simulated, simulated != x


def _violation(model: Problem, x: Vector) -> float:
    """Returns the sum of the constraints' violations, or infinity where the model is undefined."""
    objective, constraints = model.values(x)
    total = abs(constraints - clip(constraints, model.constraint_lower, model.constraint_upper)).sum()
    return float(total) if np.isfinite(objective + total) else np.inf
