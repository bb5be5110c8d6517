"""What can be proved of a model with linear rows and a quadratic objective."""

from collections.abc import Callable

import numpy as np

from alrel._native import Sparsity, largest
from alrel._types import Pattern, Vector
from alrel.linalg.symmetric import SymmetricSolver
from alrel.problem.base import Problem
from alrel.problem.scaled import Point, ScaledProblem


def is_convex(problem: ScaledProblem, point: Point) -> bool:
    pattern = problem.hessian_pattern()
    assert pattern is not None
    hessian, diagonal = problem.hessian(point.x, np.zeros(problem.m)), np.arange(problem.n)
    solver = SymmetricSolver(problem.n, np.r_[pattern[0], diagonal], np.r_[pattern[1], diagonal], problem.meter)
    return solver.factor(np.r_[hessian, np.full(problem.n, 1e-12 * largest(hessian) or 1.0)]) == 0


def unbounded_direction(
    problem: ScaledProblem, point: Point, solve: Callable[[Problem], Vector | None]
) -> Vector | None:
    """A d with g.d < 0, H d = 0 and A d in the bounds' recession cone: Chiche and Gilbert's (1.16).

    `problem` is unscaled, and `solve` returns the solution of a linear program.
    """
    program = _RecessionProgram(problem, point)
    direction = solve(program) if point.gradient.any() else None
    if direction is None or program.values(direction)[0] > -1e-6:
        return None
    direction[abs(direction) < 1e-8] = 0
    full = np.zeros(len(problem.original.lower))
    full[problem.layout.variables] = direction / largest(direction)
    return full


class _RecessionProgram(Problem):
    """Minimize g.d over the directions of (1.16) within the unit box. Every row is scaled to unit size."""

    def __init__(self, problem: ScaledProblem, point: Point) -> None:
        n, m, pattern = problem.n, problem.m, problem.hessian_pattern()
        assert pattern is not None
        hessian, is_mirrored = problem.hessian(point.x, np.zeros(m)), pattern[0] != pattern[1]
        rows = np.r_[problem.layout.jacobian_pattern[0], m + pattern[0], m + pattern[1][is_mirrored]]
        columns = np.r_[problem.layout.jacobian_pattern[1], pattern[1], pattern[0][is_mirrored]]
        entries = np.r_[point.jacobian, hessian, hessian[is_mirrored]]
        self.jacobian_pattern, self._matrix = (rows, columns), Sparsity(m + n, n, rows, columns)
        sizes = self._matrix.row_maxima(entries)
        self._entries = entries / np.where(sizes, sizes, 1.0)[rows]
        self._cost = point.gradient / (largest(point.gradient) or 1.0)
        self.lower, self.upper = -1.0 * np.isinf(problem.lower), 1.0 * np.isinf(problem.upper)
        self.row_lower = np.r_[np.where(np.isinf(problem.row_lower), -np.inf, 0.0), np.zeros(n)]
        self.row_upper = np.r_[np.where(np.isinf(problem.row_upper), np.inf, 0.0), np.zeros(n)]
        self.start = np.zeros(n)

    def values(self, x: Vector) -> tuple[float, Vector]:
        return float(self._cost.dot(x)), self._matrix.times(self._entries, x)

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        return self._cost, self._entries

    def hessian_pattern(self) -> Pattern:
        return np.empty(0, int), np.empty(0, int)

    def hessian(self, x: Vector, objective_weight: float, row_weights: Vector) -> Vector:
        return np.empty(0)
