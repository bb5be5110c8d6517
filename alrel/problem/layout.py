"""The structure that the algorithms work on: the problem without its fixed variables and free rows."""

from functools import cached_property
from typing import Any

import numpy as np

from alrel._native import Sparsity
from alrel._types import Indices, Pattern, Vector
from alrel.problem.base import Problem


class Layout:
    """Holds all that depends on the sparsity alone, so that a re-solve can keep it."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.variables, self.rows = _kept(problem)
        self.n, self.m = len(self.variables), len(self.rows)
        self.has_all_variables, self.has_all_rows = self.n == len(problem.lower), self.m == len(problem.row_lower)
        self._variable_position = _positions(self.variables, len(problem.lower))
        self.jacobian_pattern, self.jacobian_entries = _restrict(
            problem.jacobian_pattern, _positions(self.rows, len(problem.row_lower)), self._variable_position
        )
        self.jacobian = Sparsity(self.m, self.n, *self.jacobian_pattern)
        self.solvers: dict[int, Any] = {}  # linalg keeps its analyses here, by their number of entries

    def fits(self, problem: Problem) -> bool:
        """Whether the problem's present bounds leave the same variables and rows."""
        is_same = problem.jacobian_pattern is self.problem.jacobian_pattern  # also in a copy with other bounds
        return is_same and all(map(np.array_equal, _kept(problem), (self.variables, self.rows)))

    @cached_property
    def hessian(self) -> tuple[Pattern, Indices | slice] | None:
        """The pattern, and which of the problem's entries it keeps."""
        pattern = self.problem.hessian_pattern()
        return None if pattern is None else self.restricted_hessian(pattern)

    def restricted_hessian(self, pattern: Pattern) -> tuple[Pattern, Indices | slice]:
        return _restrict(pattern, self._variable_position, self._variable_position)

    @cached_property
    def hessian_sparsity(self) -> Sparsity:
        assert self.hessian is not None
        return Sparsity(self.n, self.n, *self.hessian[0])

    def hessian_diagonal(self, entries: Vector) -> Vector:
        places, variables = self._diagonal
        return np.bincount(variables, entries[places], self.n).astype(float, copy=False)

    @cached_property
    def _diagonal(self) -> tuple[Indices, Indices]:
        assert self.hessian is not None
        rows, columns = self.hessian[0]
        return (places := np.flatnonzero(rows == columns)), rows[places].astype(np.intp)

    @cached_property
    def irregular_signs(self) -> Vector:
        return irregular_signs(self.n)

    @cached_property
    def degrees(self) -> tuple[int, int]:
        """The objective's, and the highest of a row."""
        objective, rows = self.problem.degrees()
        return objective, int(rows.max(initial=0))

    @property
    def is_quadratic_program(self) -> bool:
        return self.degrees[0] <= 2 and self.degrees[1] <= 1


def irregular_signs(size: int) -> Vector:
    """A fixed direction without symmetry, whose entries are about 1 in size."""
    turns = np.arange(1, size + 1) ** 2.0
    return np.copysign(1 + np.cos(turns) / 2, np.sin(turns))


def _kept(problem: Problem) -> tuple[Indices, Indices]:
    is_bounded = (problem.row_lower > -np.inf) | (problem.row_upper < np.inf)
    return (problem.lower < problem.upper).nonzero()[0], is_bounded.nonzero()[0]


def _positions(kept: Indices, size: int) -> Indices:
    positions = np.full(size, -1, np.int32)
    positions[kept] = np.arange(len(kept))
    return positions


def _restrict(pattern: Pattern, row_position: Indices, column_position: Indices) -> tuple[Pattern, Indices | slice]:
    rows, columns = row_position[pattern[0]], column_position[pattern[1]]
    is_kept = (rows >= 0) & (columns >= 0)
    kept = slice(None) if is_kept.all() else is_kept.nonzero()[0]
    return (rows[kept], columns[kept]), kept
