"""The symmetric system of a Newton step:

    [ H + diag(primal)        J'      ] [ dx      ]
    [        J          -diag(dual)   ] [ dlambda ]

`dual` is at least 1/c, so the matrix is regular whatever the rank of J. It has one negative
eigenvalue for each constraint exactly when H + diag(primal) + J' diag(1/dual) J is positive definite.
"""

import numpy as np

from alrel.linalg.factors import last_factors
from alrel.linalg.symmetric import SymmetricSolver
from alrel.reformulation.layout import Layout
from alrel.runtime.arrays import Pattern, Vector
from alrel.scaling.meter import Meter
from alrel.scaling.scaled import Point, ScaledProblem

# With dependent constraints, rounding can hide 1/c and give a pivot either sign. These restore it.
DUAL_FLOORS = (1e-12, 1e-8, 1e-6, 1e-4)
HELD = 1e30  # on the diagonal, this stops a variable or a multiplier from moving
MOST_KEPT = 4  # analyses, each for another pattern of H


def newton_solver(layout: Layout, hessian_pattern: Pattern, meter: Meter) -> SymmetricSolver:
    """Returns a solver whose entries are the diagonal, the Hessian's and the Jacobian's, in that order.

    The layout keeps it for the next run.
    """
    solver = next((solver for known, solver in layout.solvers if _is_same(known, hessian_pattern)), None)
    if solver is None:
        size = layout.n + layout.m
        jacobian_rows, jacobian_columns = layout.jacobian_pattern
        diagonal = np.arange(size, dtype=np.int32)
        rows = np.concatenate((diagonal, hessian_pattern[0], jacobian_rows + layout.n))
        columns = np.concatenate((diagonal, hessian_pattern[1], jacobian_columns))
        solver = SymmetricSolver(size, rows, columns, meter)
        layout.solvers = [*layout.solvers, (hessian_pattern, solver)][-MOST_KEPT:]
    solver.report_to(meter, last_factors(layout))
    return solver


def _is_same(first: Pattern, second: Pattern) -> bool:
    return first is second or all(map(np.array_equal, first, second))


class KktSystem:
    dual_floor = 0.0  # the one that the last factorization has needed

    def __init__(
        self, problem: ScaledProblem, hessian_pattern: Pattern | None = None, is_borrowed: bool = False
    ) -> None:
        """Without a pattern, H is zero. A borrowed system is for a few matrices between the steps of a run."""
        if hessian_pattern is None:
            hessian_pattern = np.empty(0, np.int32), np.empty(0, np.int32)
        self.problem = problem
        self.n = problem.n
        self.m = problem.m
        solver = newton_solver(problem.layout, hessian_pattern, problem.meter)
        self.solver = solver.borrowed() if is_borrowed else solver
        self.solver.reset()
        self._values = np.zeros(len(self.solver.pattern[0]))
        hessian_start = self.n + self.m
        jacobian_start = hessian_start + len(hessian_pattern[0])
        self._upper_diagonal = self._values[: self.n]
        self._lower_diagonal = self._values[self.n : hessian_start]
        self._hessian = self._values[hessian_start:jacobian_start]
        self._jacobian = self._values[jacobian_start:]

    def linearize(self, point: Point, multipliers: Vector) -> None:
        self.set_hessian(self.problem.hessian(point.x, multipliers))
        self.set_jacobian(point.jacobian)

    def set_hessian(self, entries: Vector) -> None:
        self._hessian[:] = entries

    def set_jacobian(self, entries: Vector) -> None:
        self._jacobian[:] = entries

    def least_squares(self, point: Point, dual: Vector, right_side: Vector) -> Vector | None:
        """Solves the system that has the identity in the place of H."""
        self._hessian[:] = 0
        self.set_jacobian(point.jacobian)
        if not KktSystem.factor(self, 1.0, dual):  # a subclass would add its own terms to H
            return None
        return KktSystem.solve(self, right_side)

    def factor(self, primal: Vector | float, dual: Vector | float) -> bool:
        """Factors the matrix with these diagonals, and tells whether the subproblem's Hessian is positive definite."""
        self._upper_diagonal[:] = primal
        np.negative(dual, self._lower_diagonal)
        negative = self.solver.factor(self._values, self.m)
        self.dual_floor = 0.0
        if negative == self.m:
            return True
        for floor in DUAL_FLOORS:
            # A singular matrix may as well lack curvature, which no floor mends.
            may_help = floor <= DUAL_FLOORS[1] if negative is None else negative < self.m
            if may_help and self.m and np.min(dual) < floor:
                np.minimum(self._lower_diagonal, -floor, out=self._lower_diagonal)
                negative = self.solver.factor(self._values, self.m)
                self.dual_floor = floor
        return negative == self.m

    def times(self, vector: Vector) -> Vector:
        """Returns the product with [H J'; J 0]."""
        values = self._values.copy()
        values[: self.n + self.m] = 0
        return self.solver.matrix.symmetric_times(values, vector)

    def solve(self, right_side: Vector, is_rough: bool = False) -> Vector | None:
        return self.solver.solve(right_side, is_rough)
