"""A function of a long sum has a dense Hessian. Here each such sum is a variable, defined by a constraint.

That borders the Newton matrix with the sums' gradients, so time and memory stay linear in their length.
"""

from typing import NamedTuple

import numpy as np

from alrel._native import NlFile
from alrel.model.nl.functions import CompiledFunctions
from alrel.model.problem import Problem
from alrel.reformulation.base import Extended
from alrel.runtime.arrays import Indices, Pattern, Vector, clip

LEAST_LENGTH = 500
MOST_SHARE = 0.25  # with more sums than this share of the variables, the dense Hessian is the smaller matrix
DEEPEST = 10  # nesting of sums, for a warm start


class Lifting(NamedTuple):
    """What a re-solve can keep."""

    source: NlFile
    sums: Indices
    file: NlFile
    jacobian_pattern: Pattern


def find_lifting(file: NlFile, n: int) -> Lifting | None:
    sums = file.long_intermediates(LEAST_LENGTH) if n >= LEAST_LENGTH else np.empty(0, int)
    if not 0 < len(sums) <= MOST_SHARE * n:
        return None
    lifted = NlFile(file, sums)
    return Lifting(file, sums, lifted, lifted.jacobian_pattern())


def lifted(problem: CompiledFunctions) -> "Lifted | None":
    """The same model with a sparse Hessian, if long sums make this one's dense."""
    if not problem.liftings:
        problem.liftings.append(find_lifting(problem.file, len(problem.lower)))
    return Lifted(problem, problem.liftings[0]) if problem.liftings[0] else None


class Lifted(CompiledFunctions, Extended):
    def __init__(self, original: Problem, lifting: Lifting) -> None:
        count, zeros = len(lifting.sums), np.zeros(len(lifting.sums))
        super().__init__(original, count, count, is_hidden=True)
        self.file, self.jacobian_pattern = lifting.file, lifting.jacobian_pattern
        self.lower, self.upper = np.r_[original.lower, zeros - np.inf], np.r_[original.upper, zeros + np.inf]
        self.constraint_lower = np.r_[original.constraint_lower, zeros]
        self.constraint_upper = np.r_[original.constraint_upper, zeros]
        sums = lifting.source.quantities(clip(original.start, original.lower, original.upper), lifting.sums)
        self.start = np.r_[original.start, np.where(np.isfinite(sums), sums, 0.0)]
        if original.start_duals is not None:
            self.start_duals = self._completed(original.start_duals)
        if original.start_bound_duals is not None:
            self.start_bound_duals = np.r_[original.start_bound_duals, zeros]

    def _completed(self, duals: Vector) -> Vector:
        """A definition's dual makes the Lagrangian stationary in its sum."""
        gradient, jacobian = self.derivatives(clip(self.start, self.lower, self.upper))
        duals = np.r_[duals, np.zeros(self.more_constraints)]
        for _ in range(DEEPEST):
            duals[self.m :] -= (gradient - self.transposed_jacobian_times(jacobian, duals))[self.n :]
        return np.nan_to_num(duals, posinf=0.0, neginf=0.0)

    def variable_name(self, index: int) -> str:
        return self.original.variable_name(index) if index < self.n else f"long sum {index - self.n + 1}"

    def constraint_name(self, index: int) -> str:
        return self.original.constraint_name(index) if index < self.m else f"long sum {index - self.m + 1}"
