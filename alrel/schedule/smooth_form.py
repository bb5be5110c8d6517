"""The reformulations that every smooth problem gets before it is solved."""

from alrel.model.nl.functions import CompiledFunctions
from alrel.model.problem import Problem
from alrel.options import Options
from alrel.reformulation.long_sums import with_sums_as_variables
from alrel.run.parts import takes_hessian


def smooth_form(problem: Problem, options: Options) -> Problem:
    """Applies those reformulations that need no choice, in the order in which they stack."""
    if isinstance(problem, CompiledFunctions) and takes_hessian(options):
        problem = with_sums_as_variables(problem)
    if len(problem.complementary_constraints):
        from alrel.reformulation.complementarity import WithProducts  # start-up time

        problem = WithProducts(problem)
    return problem
