"""The Newton system with a limited-memory BFGS matrix for H, for models without second derivatives.

H = scale I - W M^-1 W' is the compact form of Byrd, Nocedal and Schnabel (1994). Only scale I enters
the sparse factorization; the rest comes in through the Sherman-Morrison-Woodbury formula.
"""

from collections import deque

import numpy as np

from alrel.linalg.kkt import KktSystem
from alrel.options import Settings
from alrel.problem.curvature import MOST_DENSE, curvature_at, dense_pattern
from alrel.problem.scaled import Point, ScaledProblem
from alrel.runtime.arrays import Vector, largest


class QuasiNewtonSettings(Settings):
    first_step: float = 0.01  # of a variable's scale. With no curvature known, a long step may end on a plateau.
    steps_per_variable: int = 10  # after so many, differences take over
    damping: float = 0.2  # Powell's: the least share of its old curvature that an update leaves along the step


SETTINGS = QuasiNewtonSettings.default


def newton_system(problem: ScaledProblem, hessian_approximation: str) -> KktSystem:
    pattern = problem.hessian_pattern() if hessian_approximation == "exact" else None
    return QuasiNewtonSystem(problem) if pattern is None else KktSystem(problem, pattern)


class DifferencedSystem(KktSystem):
    """With differences of the gradient for H. That is dear, but sees a narrow valley and converges fast."""

    def __init__(self, problem: ScaledProblem) -> None:
        super().__init__(problem, dense_pattern(problem.n))

    def linearize(self, point: Point, multipliers: Vector) -> None:
        self._hessian[:] = curvature_at(self.problem, point, multipliers).entries
        self.set_jacobian(point.jacobian)


def successor(system: KktSystem, steps: int) -> KktSystem:
    """The system to go on with. Differences take over once the steps have cost as much as several Hessians would."""
    is_due = system.n <= MOST_DENSE and steps > SETTINGS.steps_per_variable * (system.n + 2)
    return DifferencedSystem(system.problem) if is_due and isinstance(system, QuasiNewtonSystem) else system


class QuasiNewtonSystem(KktSystem):
    def __init__(self, problem: ScaledProblem) -> None:
        super().__init__(problem)
        # Each pair costs two substitutions an iteration.
        self._pairs: deque[tuple[Vector, Vector]] = deque(maxlen=25 if self.n + self.m <= 2000 else 8)
        self._last: Point | None = None
        self._scale, self._w, self._m = 1.0, np.zeros((self.n, 0)), np.zeros((0, 0))

    def linearize(self, point: Point, multipliers: Vector) -> None:
        self.set_jacobian(point.jacobian)
        if self._last is None:
            self._scale = max(1.0, largest(point.gradient) / SETTINGS.first_step)
        else:
            gradient = self.problem.lagrangian_gradient
            self._learn(point.x - self._last.x, gradient(point, multipliers) - gradient(self._last, multipliers))
        self._last = point

    def _learn(self, step: Vector, change: Vector) -> None:
        try:
            predicted = self._scale * step - self._w @ np.linalg.solve(self._m, step @ self._w)
        except np.linalg.LinAlgError:
            predicted = self._scale * step
            self._pairs.clear()
        expected, found = step @ predicted, step @ change
        if not expected > 0:
            return
        if found > 0:
            self._scale = min(max(float(found / (step @ step)), 1e-8), 1e8)
        if found < SETTINGS.damping * expected:
            share = (1 - SETTINGS.damping) * expected / (expected - found)
            change = share * change + (1 - share) * predicted
        length = np.sqrt(step @ step)
        self._pairs.append((step / length, change / length))
        steps, changes = (np.array(vectors) for vectors in zip(*self._pairs))
        products = steps @ changes.T
        lower = np.tril(products, -1)
        self._w = np.concatenate((self._scale * steps, changes)).T
        self._m = np.block([[self._scale * steps @ steps.T, lower], [lower.T, -np.diag(products.diagonal())]])

    def factor(self, primal: Vector | float, dual: Vector | float) -> bool:
        if not super().factor(primal + self._scale, dual):
            return False
        self._solved = np.zeros((self._w.shape[1], self.n + self.m))
        for row, column in zip(self._solved, self._w.T):
            row[: self.n] = column
            solution = super().solve(row)
            if solution is None:
                return False
            row[:] = solution
        self._capacitance = self._m - self._solved[:, : self.n] @ self._w
        return True

    def solve(self, right_side: Vector, is_rough: bool = False) -> Vector | None:
        solution = super().solve(right_side, is_rough)
        if solution is None:
            return None
        try:
            return solution + np.linalg.solve(self._capacitance, solution[: self.n] @ self._w) @ self._solved
        except np.linalg.LinAlgError:
            return solution
