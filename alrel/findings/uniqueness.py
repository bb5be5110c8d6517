"""Finds out whether a solution's variables, or its multipliers, are not unique.

Both show as a null vector of the KKT matrix, which inverse iteration finds with the factors that the solve has left.
Those only make the suggestion. What is reported has been checked on the model's own functions.
"""

import numpy as np

from alrel.iteration import Candidate
from alrel.linalg.factors import last_factors
from alrel.linalg.kkt import HELD, KktSystem
from alrel.options import Settings
from alrel.runtime.arrays import ROUNDING, Mask, Vector, irregular_signs, largest
from alrel.runtime.lazy import cached
from alrel.scaling.feasibility import assess
from alrel.scaling.scaled import Point


class UniquenessSettings(Settings):
    magnified: float = 1e5  # a response to a right side of about 1, in the scales, that is worth a look
    shift: float = 1e-11  # of a singular matrix's diagonal
    rounds: int = 2  # of inverse iteration, after that
    noise: float = 1e-7  # of a null vector's largest entry
    longest_move: float = 0.1  # of a variable's size. Over less, a high power would pass for flat.
    shortest_move: float = 0.01
    most_flat: int = 8  # independent directions that are told apart, such as the shifts and turns of a rigid body
    corrections: int = 8  # chord steps that lead back to the solutions
    same: float = 1e-11  # of their terms: what the objective and the constraints may differ by at another solution
    promising: float = 1e-3  # of its terms, a combination of gradients after the first round
    dependent: float = 1e-10  # and after the last
    dependent_if_certain: float = 1e-5  # as by Walras's law, gradients may cancel only at the exact solution


SETTINGS = UniquenessSettings.default


class Uniqueness:
    def __init__(self, solution: Candidate) -> None:
        self.problem, self.point, self.multipliers = solution
        self.n = self.problem.n
        self.factors = last_factors(self.problem.layout)
        size = self.n + self.problem.m
        if not self.factors.fit(size) and self.problem.has_objective:
            self._factor()
        if self.factors.fit(size):
            self.response = self.factors.solve_in_own_scales(irregular_signs(size))
        else:
            self.response = np.zeros(size)

    def _factor(self) -> None:
        """The test of optimality leaves no factors if its matrix is exactly singular."""
        system = KktSystem(self.problem, self.problem.hessian_pattern(), is_borrowed=True)
        system.linearize(self.point, self.multipliers)
        system.solver.pivot_strictly()
        system.factor(np.where(self._is_held, HELD, SETTINGS.shift), np.where(self._is_active, SETTINGS.shift, HELD))

    def free_move(self) -> Vector | None:
        """Returns a move from this solution to another one, or None if none is found."""
        if not self._is_magnified(self.response[: self.n]):
            return None
        direction = self.factors.scaled(self.response)[: self.n]
        if not self._is_flat(direction * SETTINGS.shortest_move / largest(direction / self._sizes)):
            return None
        direction = self._null_vector(slice(self.n))[: self.n] * ~self._is_held
        for signed in (direction, -direction):
            move = self._within_bounds(signed)
            if move is None:
                continue
            shortest = move * SETTINGS.shortest_move / largest(move / self._sizes)  # chord steps follow less of a curve
            if other := self._corrected(self.point.x + move) or self._corrected(self.point.x + shortest):
                return other.x - self.point.x
        return None

    def dependence(self, has_free_move: bool) -> Vector | None:
        """Returns weights under which the gradients of active constraints cancel, or None if none are found."""
        if not self._is_magnified(self.response[self.n :]):
            return None
        is_promising = self._cancels(self.factors.scaled(self.response)[self.n :], SETTINGS.promising)
        if not (is_promising or self._is_magnified(self.response[: self.n])):
            return None
        weights = self._null_vector(slice(self.n, None))[self.n :] * self._is_active
        # The matrix's regularization has perturbed them, which one step of refinement undoes.
        residual = np.r_[self.problem.jacobian.transposed_times(self.point.jacobian, weights), 0 * weights]
        weights = weights - self._solve(residual)[self.n :] * (weights != 0)
        largest_rank = self.n - 1 if has_free_move else self.n  # of the active constraints' Jacobian
        is_certain = np.count_nonzero(self._is_active) > largest_rank
        share = SETTINGS.dependent_if_certain if is_certain else SETTINGS.dependent
        return weights if np.count_nonzero(weights) > 1 and self._cancels(weights, share) else None

    def _solve(self, right_side: Vector) -> Vector:
        return self.factors.scaled(self.factors.solve_in_own_scales(self.factors.scaled(right_side)))

    def _is_magnified(self, part: Vector) -> bool:
        return SETTINGS.magnified < largest(part) < np.inf

    def _null_vector(self, part: slice) -> Vector:
        vector = self.response
        for _ in range(SETTINGS.rounds):
            right_side = np.zeros(len(vector))
            right_side[part] = vector[part] / largest(vector[part])
            vector = self.factors.solve_in_own_scales(right_side)
        return self.factors.scaled(np.where(abs(vector) > SETTINGS.noise * largest(vector[part]), vector, 0.0))

    def _flat_basis(self, move: Vector) -> list[Vector]:
        """Returns orthogonal null vectors in x, relative to the sizes, beginning with this one."""
        basis = [move]
        forces = irregular_signs(SETTINGS.most_flat * self.n).reshape(-1, self.n)
        for vector in forces[1 : self.n]:
            for _ in range(SETTINGS.rounds):
                vector = _without(basis, vector)
                right_side = np.r_[vector / largest(vector) / self._sizes, np.zeros(self.problem.m)]
                vector = _without(basis, self._solve(right_side)[: self.n] * ~self._is_held / self._sizes)
            if not (
                self._is_magnified(vector)
                and self._is_flat(vector * self._sizes * SETTINGS.shortest_move / largest(vector))
            ):
                break
            basis.append(vector / largest(vector))
        return basis

    def _cancels(self, weights: Vector, share: float) -> bool:
        """Tells whether the weighted sum of the constraints' gradients is below this share of its terms."""
        matrix, jacobian = self.problem.jacobian, self.point.jacobian
        terms = matrix.transposed_terms(jacobian, weights) * self._sizes
        nonzero = terms[terms > 0]
        if not len(nonzero):
            return False
        # One steep variable, as under a root near zero, must not hide what the others leave.
        median = np.sort(nonzero)[(len(nonzero) - 1) // 2]
        sums = abs(matrix.transposed_times(jacobian, weights)) * self._sizes
        return bool((sums < share * np.maximum(terms, median)).all())

    @cached
    def _sizes(self) -> Vector:
        return np.maximum(abs(self.point.x), 1.0)

    @cached
    def _is_held(self) -> Mask:
        return np.minimum(self.point.x - self.problem.lower, self.problem.upper - self.point.x) <= abs(self._z)

    @cached
    def _z(self) -> Vector:
        return self.problem.lagrangian_gradient(self.point, self.multipliers)

    @cached
    def _is_active(self) -> Mask:
        slacks = abs(self.point.constraints - self.problem.nearest_bounds(self.point.constraints))
        return ~self.problem.is_inequality | (slacks <= abs(self.multipliers))

    def _allowed_change(self, move: Vector) -> float:
        """Returns how much the objective may change over a move, and still count as the same.

        Variables that stay do not count, or a small cost would pass for none.
        """
        point = self.point
        slopes = abs(point.gradient)
        reach = abs(move) / largest(move / self._sizes)  # at a minimum of zero, rounding shows only in the curvature
        curved = self.problem.layout.hessian_sparsity.symmetric_terms(self._hessian, reach).dot(reach)
        rounded = max(abs(point.objective), slopes.dot(abs(point.x)), curved)
        return float(SETTINGS.same * slopes.dot(abs(move)) + ROUNDING * rounded)

    @cached
    def _hessian(self) -> Vector:
        return self.problem.hessian(self.point.x, self.multipliers)

    def _is_flat(self, move: Vector) -> bool:
        if not self.problem.has_objective:
            return True
        change = self.problem.layout.hessian_sparsity.symmetric_times(self._hessian, move).dot(move) / 2
        return bool(abs(change) <= self._allowed_change(move))

    def _within_bounds(self, direction: Vector) -> Vector | None:
        """Returns a move of at most half the way to any bound, or None if that is too short to tell."""
        problem, point = self.problem, self.point
        direction = direction / largest(direction / self._sizes)
        changes = np.r_[direction, problem.jacobian.times(point.jacobian, direction) * ~self._is_active]
        above = np.r_[problem.upper - point.x, problem.constraint_upper - point.constraints]
        below = np.r_[point.x - problem.lower, point.constraints - problem.constraint_lower]
        ratios = np.where(changes > 0, above, below) / abs(changes)
        to_nearest_bound = np.nanmin(ratios, where=changes != 0, initial=np.inf)
        length = min(SETTINGS.longest_move, to_nearest_bound / 2)
        return length * direction if length >= SETTINGS.shortest_move else None

    def _corrected(self, x: Vector) -> Point | None:
        """Returns a point near x that is as good, and where the active constraints have their old values.

        The set of solutions may be curved, so chord steps lead back to it. The result is None if they fail.
        """
        problem, point = self.problem, self.point
        terms = problem.jacobian.terms(point.jacobian, np.maximum(abs(x - point.x), assess(problem, point).magnitudes))
        allowed = SETTINGS.same * terms + assess(problem, point).noise + abs(problem.shifts(point.constraints))
        move = (x - point.x) / self._sizes
        flat: list[Vector] = []
        for _ in range(SETTINGS.corrections):
            other = problem.probe(x)
            if not other.is_finite:
                return None
            errors = np.where(self._is_active, point.constraints - other.constraints, problem.shifts(other.constraints))
            change = other.objective - point.objective - self.multipliers.dot(errors) if problem.has_objective else 0.0
            if (abs(errors) <= allowed).all() and abs(change) <= self._allowed_change(x - point.x):
                is_still_apart = largest((x - point.x) / self._sizes) > largest(move) / 2
                return other if is_still_apart else None
            slopes = (self._z - problem.lagrangian_gradient(other, self.multipliers)) * ~self._is_held
            flat = flat or self._flat_basis(move)  # along these the matrix is singular, so both sides leave them out
            slopes = _without(flat, slopes * self._sizes) / self._sizes
            if not problem.has_objective:
                slopes *= 0.0
            correction = self._solve(np.r_[slopes, errors])[: self.n] * ~self._is_held
            correction = _without(flat, correction / self._sizes)
            if not largest(correction) < largest(move) / 2:
                return None
            x = problem.clip(x + self._sizes * correction)
        return None


def _without(basis: list[Vector], vector: Vector) -> Vector:
    """Returns the part of the vector that is orthogonal to these orthogonal directions."""
    for direction in basis:
        vector = vector - direction * direction.dot(vector) / direction.dot(direction)
    return vector
