"""The structure that the algorithms work on: the problem without its fixed variables and free constraints."""

from typing import Any

import numpy as np

from alrel._native import Frame, Sparsity
from alrel.model.problem import Problem, Scales
from alrel.runtime.arrays import Indices, Pattern, Vector, irregular_signs
from alrel.runtime.lazy import cached


class Layout:
    """Holds all that depends on the sparsity alone, so that a re-solve can keep it."""

    hessian_sparsity: Sparsity  # comes with `hessian`

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.variables, self.constraints = _kept(problem)
        self.n, self.m = len(self.variables), len(self.constraints)
        self.has_all_variables = self.n == len(problem.lower)
        self.has_all_constraints = self.m == len(problem.constraint_lower)
        self._variable_position = _positions(self.variables, len(problem.lower))
        row_position = _positions(self.constraints, len(problem.constraint_lower))
        restricted = _restrict(problem.jacobian_pattern, row_position, self._variable_position)
        self.jacobian_pattern, self.jacobian_entries = _by_rows(*restricted)
        self.jacobian = Sparsity(self.m, self.n, *self.jacobian_pattern)
        self.frame = Frame(
            self.jacobian,
            len(problem.lower),
            None if self.has_all_variables else self.variables,
            len(problem.constraint_lower),
            None if self.has_all_constraints else self.constraints,
            len(problem.jacobian_pattern[0]),
            _listed(self.jacobian_entries),
        )
        self.ones = np.ones(self.n)
        self.no_scales = Scales(1.0, np.ones(self.m))
        self.solvers: list[tuple[Pattern, Any]] = []  # linalg keeps its analyses here, by the Hessian's pattern
        self.last_factors: Any = None  # and the factors that it has made last

    def fits(self, problem: Problem) -> bool:
        """Tells whether the problem's present bounds leave the same variables and constraints."""
        is_same = problem.jacobian_pattern is self.problem.jacobian_pattern  # also in a copy with other bounds
        return is_same and all(map(np.array_equal, _kept(problem), (self.variables, self.constraints)))

    @cached
    def hessian(self) -> tuple[Pattern, Indices | slice] | None:
        """Returns the Hessian's pattern, and which of the problem's entries it keeps."""
        whole = self.problem.hessian_pattern()
        if whole is None:
            return None
        pattern, kept = self.restricted_hessian(whole)
        self.hessian_sparsity = Sparsity(self.n, self.n, *pattern)
        self.frame.set_hessian(self.hessian_sparsity, len(whole[0]), _listed(kept))
        return pattern, kept

    def restricted_hessian(self, pattern: Pattern) -> tuple[Pattern, Indices | slice]:
        return _restrict(pattern, self._variable_position, self._variable_position)

    @cached
    def irregular_signs(self) -> Vector:
        return irregular_signs(self.n)

    @cached
    def degrees(self) -> tuple[int, int]:
        """Returns the objective's degree, and the highest degree of a constraint."""
        objective, constraints = self.problem.degrees()
        return objective, int(constraints.max(initial=0))

    @cached
    def is_quadratic_program(self) -> bool:
        return self.degrees[0] <= 2 and self.degrees[1] <= 1


def _kept(problem: Problem) -> tuple[Indices, Indices]:
    is_bounded = (problem.constraint_lower > -np.inf) | (problem.constraint_upper < np.inf)
    return (problem.lower < problem.upper).nonzero()[0], is_bounded.nonzero()[0]


def _positions(kept: Indices, size: int) -> Indices:
    positions = np.full(size, -1, np.int32)
    positions[kept] = np.arange(len(kept))
    return positions


def _restrict(pattern: Pattern, row_position: Indices, column_position: Indices) -> tuple[Pattern, Indices | slice]:
    keeps_all = row_position.min(initial=0) == 0 and column_position.min(initial=0) == 0
    if keeps_all:
        return (pattern[0].astype(np.int32, copy=False), pattern[1].astype(np.int32, copy=False)), slice(None)
    rows, columns = row_position[pattern[0]], column_position[pattern[1]]
    kept = ((rows >= 0) & (columns >= 0)).nonzero()[0]
    return (rows[kept], columns[kept]), kept


def _by_rows(pattern: Pattern, kept: Indices | slice) -> tuple[Pattern, Indices | slice]:
    rows, columns = pattern
    if (rows[:-1] <= rows[1:]).all():
        return pattern, kept
    order = np.argsort(rows, kind="stable")
    entries = order if isinstance(kept, slice) else kept[order]
    return (rows[order], columns[order]), entries


def _listed(kept: Indices | slice) -> Indices | None:
    return None if isinstance(kept, slice) else kept
