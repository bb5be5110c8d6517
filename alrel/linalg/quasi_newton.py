"""The Newton system for models without second derivatives, with a quasi-Newton matrix or with differences for H.

In a large model, the matrix's terms of rank one stay out of the sparse factorization. They come in through the
Sherman-Morrison-Woodbury formula.
"""

import numpy as np

from alrel.linalg.conjugate_gradients import conjugate_gradients
from alrel.linalg.kkt import KktSystem
from alrel.options import Settings
from alrel.runtime.arrays import Vector, largest
from alrel.scaling.curvature import MOST_DENSE, curvature_at, dense_pattern
from alrel.scaling.scaled import Point, ScaledProblem
from alrel.secants.hessian import SecantHessian, Secants


class QuasiNewtonSettings(Settings):
    first_step: float = 0.01  # of a variable's scale. With no curvature known, a long step may end on a plateau.
    steps_per_variable: int = 10  # after so many, differences take over
    least_blurs: float = 3  # a shorter step shows only noise, and is taken together with the next
    most_products: int = 50  # with the Hessian, for one step
    forcing: float = 0.02  # the share of that step, in the matrix's norm, that conjugate gradients may leave out


SETTINGS = QuasiNewtonSettings.default


def newton_system(problem: ScaledProblem) -> KktSystem:
    if problem.has_curvature:
        return KktSystem(problem, problem.hessian_pattern())
    if problem.secants:
        return (ProductSystem if problem.has_products else QuasiNewtonSystem)(problem, problem.secants)
    return DifferencedSystem(problem)


class DifferencedSystem(KktSystem):
    """Takes differences of the gradient for H. That is costly, but sees a narrow valley and converges fast."""

    def __init__(self, problem: ScaledProblem) -> None:
        super().__init__(problem, dense_pattern(problem.n))

    def linearize(self, point: Point, multipliers: Vector) -> None:
        self._hessian[:] = curvature_at(self.problem, point, multipliers).entries
        self.set_jacobian(point.jacobian)


def successor(system: KktSystem, steps: int) -> KktSystem:
    """Returns the system to go on with. Differences take over once the steps have cost as much as several Hessians."""
    is_due = system.n <= MOST_DENSE and steps > SETTINGS.steps_per_variable * (system.n + 2)
    if not (is_due and type(system) is QuasiNewtonSystem):
        return system
    system.problem.secants = None
    return DifferencedSystem(system.problem)


class QuasiNewtonSystem(KktSystem):
    def __init__(self, problem: ScaledProblem, secants: Secants, is_borrowed: bool = False) -> None:
        self.secants = secants
        self._is_dense = problem.n <= MOST_DENSE
        self._is_borrowed = is_borrowed
        self._pattern = dense_pattern(problem.n) if self._is_dense else secants.elements.pattern
        self._last: Point | None = None
        super().__init__(problem, self._pattern, is_borrowed)

    def linearize(self, point: Point, multipliers: Vector) -> None:
        last, noise = self._last, self.problem.noise
        if last is None:
            self._last = point
        elif noise is None or (abs(point.x - last.x) > SETTINGS.least_blurs * noise.blur).any():
            self.secants.learn(last, point)
            self._last = point
        model = self.secants.hessian(multipliers)
        if not self.secants.pairs:
            first = max(1.0, largest(point.gradient) / SETTINGS.first_step)
            model = model._replace(diagonal=np.full(self.n, first))
        self.set_model(model, point)

    def set_model(self, model: SecantHessian, point: Point) -> None:
        self.model = model
        if self._is_dense:
            self._hessian[:] = model.dense()[self._pattern]
            self._diagonal = np.zeros(self.n)
            self._vectors = model.vectors[:0]
        else:
            if self._pattern is not model.pattern:
                self._pattern = model.pattern
                super().__init__(self.problem, self._pattern, self._is_borrowed)
            self._hessian[:] = model.entries
            self._diagonal = model.diagonal
            self._vectors = model.vectors
        self._signs = model.signs
        self.set_jacobian(point.jacobian)

    def times(self, vector: Vector) -> Vector:
        product = super().times(vector)
        if not self._is_dense:
            dx = vector[: self.n]
            product[: self.n] += self._diagonal * dx + (self._signs * (self._vectors @ dx)) @ self._vectors
        return product

    def factor(self, primal: Vector | float, dual: Vector | float) -> bool:
        if not super().factor(primal + self._diagonal, dual):
            return False
        if not len(self._vectors):
            return True
        self._solved = np.zeros((len(self._vectors), self.n + self.m))
        for row, vector in zip(self._solved, self._vectors):
            row[: self.n] = vector
            solution = super().solve(row)
            if solution is None:
                return False
            row[:] = solution
        self._capacitance = np.diag(self._signs) + self._solved[:, : self.n] @ self._vectors.T
        if not np.isfinite(self._capacitance).all():
            return False
        # By Haynsworth's formula, the terms keep the inertia exactly when this has that of their signs.
        scales = 1 / np.sqrt(1 + abs(self._capacitance.diagonal()))
        values = np.linalg.eigvalsh(self._capacitance * np.outer(scales, scales))
        return np.count_nonzero(values < 0) == np.count_nonzero(self._signs < 0)

    def solve(self, right_side: Vector, is_rough: bool = False) -> Vector | None:
        solution = super().solve(right_side, is_rough)
        if solution is None or not len(self._vectors):
            return solution
        try:
            weights = np.linalg.solve(self._capacitance, self._vectors @ solution[: self.n])
        except np.linalg.LinAlgError:
            return None
        return solution - weights @ self._solved


class ProductSystem(QuasiNewtonSystem):
    """For a model with Hessian products: conjugate gradients turn the quasi-Newton step into Newton's.

    Their preconditioner has the constraints' own Jacobian, so every iterate keeps to the linearized constraints. Where
    they meet negative curvature, there is no step, and so the caller raises delta.
    """

    def linearize(self, point: Point, multipliers: Vector) -> None:
        super().linearize(point, multipliers)
        self._at = point.x, multipliers

    def solve(self, right_side: Vector, is_rough: bool = False) -> Vector | None:
        solve = super().solve
        first = solve(right_side, is_rough)
        if first is None or is_rough:
            return first
        dx = first[: self.n]
        size = abs(dx.dot(self.model.times(dx))) + (self._upper_diagonal - self._diagonal).dot(dx * dx)
        no_error = np.zeros(self.m)
        found = conjugate_gradients(
            lambda residual: solve(np.concatenate((residual, no_error))),
            self._error_times,
            -self._error_times(dx),
            SETTINGS.most_products,
            1 / SETTINGS.forcing**2,
            size,
        )
        if found is None:
            return first
        return None if found.mode else first + found.step

    def _error_times(self, vector: Vector) -> Vector:
        return self.problem.hessian_product(*self._at, vector) - self.model.times(vector)
