"""Refuses a model that is not a continuous program with numbers for its data, and drops bounds that mean nothing."""

from collections.abc import Callable
from copy import copy

import numpy as np

from alrel.errors import ModelError
from alrel.model.bounds import BAD_WEIGHT, LOWER, OUTWARD, UPPER, bounds_of, owner_name, with_bounds
from alrel.model.problem import AnyProblem, Problem
from alrel.options import Options
from alrel.runtime.arrays import ROUNDING, Indices, Mask, Vector, clip
from alrel.views.names import first_few


def check_model(problem: Problem, relax_integrality: bool) -> None:
    _refuse(~np.isfinite(problem.start), problem.variable_name, "start that is not a finite number")
    _refuse(np.isnan(problem.lower) | np.isnan(problem.upper), problem.variable_name, "bound that is not a number")
    has_bad_bound = np.isnan(problem.constraint_lower) | np.isnan(problem.constraint_upper)
    _refuse(has_bad_bound, problem.constraint_name, "bound that is not a number")
    if problem.weights is not None and not (problem.weights >= 0).all():
        owner = owner_name(problem, int(np.argmin((problem.weights >= 0).all(axis=0))))
        raise ModelError(BAD_WEIGHT.format(owner))
    if relax_integrality:
        return
    if discrete := _discrete_parts(problem):
        raise ModelError(
            f"alrel solves continuous models, but this one has {discrete}. "
            "Fix their variables, or set relax_integrality=yes to solve the relaxation. "
            "If AMPL has made them of piecewise-linear terms, write `option pl_linearize 0;`."
        )


def _refuse(is_bad: Mask, name_of: Callable[[int], str], what: str) -> None:
    if np.count_nonzero(is_bad):
        raise ModelError(f"{name_of(int(is_bad.argmax()))} has a {what}")


def relaxation_label(problem: Problem) -> str:
    discrete = _discrete_parts(problem)
    return f"This is the continuous relaxation of a model with {discrete}." if discrete else ""


def _discrete_parts(problem: Problem) -> str:
    integers: Indices = problem.integer_variables
    integers = integers[problem.lower[integers] < problem.upper[integers]]
    if len(integers):
        return f"integer variables ({first_few([problem.variable_name(j) for j in integers])})"
    return "special ordered sets" if problem.has_special_ordered_sets else ""


def without_huge_bounds(problem: AnyProblem, options: Options) -> AnyProblem:
    """Returns the problem, or a copy in which the bounds beyond the options' limits are infinite. Equalities stay."""
    changes = {}
    for lower_name, upper_name in (("lower", "upper"), ("constraint_lower", "constraint_upper")):
        lower, upper = getattr(problem, lower_name), getattr(problem, upper_name)
        for name, values, is_beyond, infinity in (
            (lower_name, lower, lower <= options.nlp_lower_bound_inf, -np.inf),
            (upper_name, upper, upper >= options.nlp_upper_bound_inf, np.inf),
        ):
            is_huge = is_beyond & (values != infinity)
            if not np.count_nonzero(is_huge):
                continue
            is_dropped = is_huge & (lower < upper)
            if is_dropped.any():
                changes[name] = np.where(is_dropped, infinity, values)
    return _changed(problem, changes) if changes else problem


def with_relaxed_bounds(problem: AnyProblem, options: Options) -> AnyProblem:
    """Applies Waechter and Biegler's (35). Equations, fixed variables and the bounds of a complementarity stay."""
    if not options.bound_relax_factor:
        return problem
    bounds = bounds_of(problem)
    m = len(problem.constraint_lower)
    is_relaxed = bounds[LOWER] < bounds[UPPER]
    is_relaxed[problem.complementary_constraints] = False
    is_relaxed[m + problem.complementary_variables] = False
    moves = np.minimum(options.bound_relax_factor * np.maximum(abs(bounds), 1.0), options.constr_viol_tol)
    return with_bounds(problem, np.where(is_relaxed, bounds + OUTWARD * moves, bounds))


def without_constant_constraints(problem: Problem, options: Options) -> tuple[Problem, float]:
    """Returns the problem without the bounds of the constraints that have no free variable and hold.

    It also returns the largest of their errors that the size of their terms does not excuse.
    """
    rows, columns = problem.jacobian_pattern
    is_constant = np.bincount(rows, (problem.lower < problem.upper)[columns], len(problem.constraint_lower)) == 0
    if not np.count_nonzero(is_constant):
        return problem, 0.0
    x = np.nan_to_num(clip(problem.start, problem.lower, problem.upper))
    values = problem.values(x)[1]
    errors = abs(values - clip(values, problem.constraint_lower, problem.constraint_upper))
    doubted = (is_constant & (errors > options.tol) & np.isfinite(errors)).nonzero()[0]
    if len(doubted):
        terms = np.nan_to_num(problem.constraint_terms(x, doubted), posinf=0.0)
        allowed = np.maximum(ROUNDING * terms, np.minimum(options.tol * terms, options.constr_viol_tol))
        errors[doubted[errors[doubted] <= allowed]] = 0.0
    is_settled = is_constant & (errors <= options.loosest_tol)
    lower = np.where(is_settled, -np.inf, problem.constraint_lower)
    upper = np.where(is_settled, np.inf, problem.constraint_upper)
    error = float(errors[is_settled].max(initial=0.0))
    return _changed(problem, {"constraint_lower": lower, "constraint_upper": upper}), error


def _changed(problem: AnyProblem, bounds: dict[str, Vector]) -> AnyProblem:
    changed = copy(problem)
    vars(changed).update(bounds)
    return changed
