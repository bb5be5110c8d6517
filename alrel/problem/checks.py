"""Refuses a model that is not a continuous program with numbers for its data."""

from copy import copy

import numpy as np

from alrel._types import Indices
from alrel.errors import ModelError
from alrel.problem.base import Problem


def check_model(problem: Problem, relax_integrality: bool) -> None:
    for name, is_bad, what in (
        (problem.variable_name, ~np.isfinite(problem.start), "start that is not a finite number"),
        (problem.variable_name, np.isnan(problem.lower) | np.isnan(problem.upper), "bound that is not a number"),
        (problem.row_name, np.isnan(problem.row_lower) | np.isnan(problem.row_upper), "bound that is not a number"),
    ):
        if is_bad.any():
            raise ModelError(f"{name(int(is_bad.argmax()))} has a {what}")
    if not relax_integrality and (discrete := _discrete_parts(problem)):
        raise ModelError(
            f"alrel solves continuous models, but this one has {discrete}. "
            "Fix their variables, or set relax_integrality=yes to solve the relaxation."
        )


def relaxation_label(problem: Problem) -> str:
    discrete = _discrete_parts(problem)
    return discrete and f"This is the continuous relaxation of a model with {discrete}."


def _discrete_parts(problem: Problem) -> str:
    integers: Indices = problem.integer_variables
    integers = integers[problem.lower[integers] < problem.upper[integers]]
    if len(integers):
        more = f" and {len(integers) - 5} more" if len(integers) > 5 else ""
        return f"integer variables ({', '.join(map(problem.variable_name, integers[:5]))}{more})"
    return "special ordered sets" if problem.has_special_ordered_sets else ""


def without_huge_bounds(problem: Problem, lowest: float, highest: float) -> Problem:
    """The problem, or a copy of it in which the bounds beyond these are infinite. Equalities stay."""
    changes = {}
    for prefix in ("", "row_"):
        lower, upper = getattr(problem, prefix + "lower"), getattr(problem, prefix + "upper")
        for side, values, is_huge, infinity in (
            ("lower", lower, lower <= lowest, -np.inf),
            ("upper", upper, upper >= highest, np.inf),
        ):
            if (is_huge := is_huge & (values != infinity) & (lower < upper)).any():
                changes[prefix + side] = np.where(is_huge, infinity, values)
    if changes:
        problem = copy(problem)
        vars(problem).update(changes)
    return problem
