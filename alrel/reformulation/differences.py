"""Finite differences in the place of the derivatives that a model has, where Ipopt's options ask for that."""

from copy import copy

from alrel.model.functions import Functions, FunctionsProblem
from alrel.model.problem import Problem
from alrel.options import Options

# All that a Problem says of itself, other than by its values and first derivatives
KEPT = (
    "start_duals start_bound_duals integer_variables has_special_ordered_sets complementary_constraints "
    "complementary_variables variable_names constraint_names stated_bounds stated_terms weights "
    "hessian_pattern hessian user_scales degrees immovable failure variable_name constraint_name"
)


def without_approximated(functions: Functions, options: Options) -> Functions:
    functions = copy(functions)
    functions.gradient = functions.gradient if options.gradient_approximation == "exact" else None
    functions.jacobian = functions.jacobian if options.jacobian_approximation == "exact" else None
    return functions


def with_differences(problem: Problem, options: Options) -> Problem:
    if isinstance(problem, FunctionsProblem):
        functions, calls = copy(problem.given), problem.calls
    else:
        functions, calls = _as_functions(problem), None
    wanted = without_approximated(functions, options)
    if wanted.gradient is functions.gradient and wanted.jacobian is functions.jacobian:
        return problem
    wanted.x0 = problem.start
    if wanted.jacobian_structure is None and not (calls and wanted.jacobian):  # the user's own may gain entries
        wanted.jacobian_structure = problem.jacobian_pattern
    differenced = FunctionsProblem(wanted, calls)
    for name in KEPT.split():
        setattr(differenced, name, getattr(problem, name))
    return differenced


def _as_functions(problem: Problem) -> Functions:
    return Functions(
        lambda x: problem.values(x)[0], problem.start, gradient=lambda x: problem.derivatives(x)[0],
        lower=problem.lower, upper=problem.upper, maximize=problem.maximize,
        constraints=(lambda x: problem.values(x)[1]) if len(problem.constraint_lower) else None,
        constraint_lower=problem.constraint_lower, constraint_upper=problem.constraint_upper,
        jacobian=lambda x: problem.derivatives(x)[1],
    )  # fmt: skip
