"""A function of a long sum has a dense Hessian. Here each such sum is a hidden variable, defined by a constraint.

That borders the Newton matrix with the sums' gradients, so time and memory stay linear in their length.
"""

from typing import NamedTuple

import numpy as np

from alrel._native import NlFile
from alrel.model.nl.functions import CompiledFunctions
from alrel.model.problem import Guess, Problem
from alrel.reformulation.base import Places, Reformulation
from alrel.runtime.arrays import Indices, Pattern, Vector, clip

LEAST_LENGTH = 500
MOST_SHARE = 0.25  # with more sums than this share of the variables, the dense Hessian is the smaller matrix
DEEPEST = 10  # nesting of sums, for a warm start


class Lifting(NamedTuple):
    """The compiled functions with the sums as variables, which a re-solve can keep."""

    source: NlFile
    sums: Indices
    file: NlFile
    jacobian_pattern: Pattern


def find_lifting(file: NlFile, n: int) -> Lifting | None:
    if n < LEAST_LENGTH:
        return None
    sums = file.long_intermediates(LEAST_LENGTH)
    if not 0 < len(sums) <= MOST_SHARE * n:
        return None
    lifted = NlFile(file, sums)
    return Lifting(file, sums, lifted, lifted.jacobian_pattern())


def with_sums_as_variables(problem: CompiledFunctions) -> Problem:
    """Returns the problem itself, unless long sums make its Hessian dense."""
    if not problem.liftings:
        problem.liftings.append(find_lifting(problem.file, len(problem.lower)))
    lifting = problem.liftings[0]
    return WithSumsAsVariables(problem, lifting) if lifting else problem


class WithSumsAsVariables(CompiledFunctions, Reformulation):
    def __init__(self, original: Problem, lifting: Lifting) -> None:
        variables = Places.appending(len(original.lower), len(lifting.sums))
        constraints = Places.appending(len(original.constraint_lower), len(lifting.sums))
        super().__init__(original, variables, constraints)
        self.lifting = lifting
        self.file = lifting.file
        self.jacobian_pattern = lifting.jacobian_pattern
        self.set_bounds(of_variables=(-np.inf, np.inf), of_constraints=(0.0, 0.0))
        self.start_from(original.guess)

    def forward(self, guess: Guess) -> Guess:
        inside = clip(guess.x, self.original.lower, self.original.upper)
        sums = self.lifting.source.quantities(inside, self.lifting.sums)
        x = self.variables.joined(guess.x, np.where(np.isfinite(sums), sums, 0.0))
        duals = None if guess.duals is None else self._completed(x, guess.duals)
        bound_duals = None if guess.bound_duals is None else self.variables.joined(guess.bound_duals, 0.0)
        return Guess(x, duals, bound_duals)

    def _completed(self, x: Vector, duals: Vector) -> Vector:
        """Adds a dual for each definition, which makes the Lagrangian stationary in its sum."""
        gradient, jacobian = self.derivatives(clip(x, self.lower, self.upper))
        duals = self.constraints.joined(duals, 0.0)
        for _ in range(DEEPEST):
            residuals = gradient - self.transposed_jacobian_times(jacobian, duals)
            duals[self.constraints.hidden] -= residuals[self.variables.hidden]
        return np.nan_to_num(duals, posinf=0.0, neginf=0.0)

    def hidden_variable_name(self, index: int) -> str:
        return "a long sum"

    def hidden_constraint_name(self, index: int) -> str:
        return "a long sum"
