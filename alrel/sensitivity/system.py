"""The linearized conditions for one set of active bounds: one factorization, and what it cannot determine.

    [ H  J' ] [  dx     ]      with the free variables and the active constraints.
    [ J  0  ] [ -dduals ]

The matrix K may be singular. M, which is factored, has a tiny shift on its diagonal. Iterative refinement multiplies an
error by I - M⁻¹K, which wipes out all but K's null space. So whatever survives of a random vector is not determined.
If K is then taken at a better point than M was, the same test also finds what rests on the solve's last digits.
"""

from typing import NamedTuple

import numpy as np

from alrel.errors import ModelError
from alrel.linalg.symmetric import SymmetricSolver
from alrel.runtime.arrays import Mask, Vector, largest
from alrel.runtime.lazy import cached
from alrel.sensitivity.tangent import Tangent

EQUILIBRATIONS = 3
MOST_ROUNDS = 8  # of refinement
WIPED_OUT = 1e-9  # the share of an error that counts as none
VISIBLE = 1e-6  # of a null vector's largest entry, or of a right side's


class Step(NamedTuple):
    """Holds changes of the stacked values and duals."""

    values: Vector
    duals: Vector
    is_consistent: bool  # otherwise it is huge, along the null space


class _Refinement(NamedTuple):
    """Describes what iterative refinement does to an error."""

    remainder: Vector | None  # the part in the null space, or None if nothing is left
    rounds: int  # that a solve needs
    growth: float  # the error's factor in the last round, or the mean one if that is larger


class ActiveSystem:
    def __init__(self, tangent: Tangent, is_active: Mask, solver: SymmetricSolver, shift: float) -> None:
        frame = tangent.frame
        self.frame = frame
        self.is_active = is_active
        self.solver = solver
        self.shift = shift
        self._is_constraint = frame.is_constraint[frame.unknowns]
        self._is_used = is_active[frame.unknowns] == self._is_constraint  # active constraints and free variables

        scales = frame.scales[frame.unknowns] / np.sqrt(frame.weight)
        self._scales = self._is_used * np.where(self._is_constraint, scales, 1 / scales)
        values = self._entries(tangent)
        matrix = solver.matrix
        for _ in range(EQUILIBRATIONS):  # Ruiz's
            most = matrix.weighted_row_maxima(values, self._scales)
            most = np.maximum(most, matrix.weighted_column_maxima(values, self._scales))
            most *= self._scales
            self._scales /= np.sqrt(np.where(most > 1e-100, most, 1.0))
        self._entry_scales = self._scales[solver.pattern[0]] * self._scales[solver.pattern[1]]

        shifted = self._entry_scales * values
        size = len(self._scales)
        jacobian_start = len(shifted) - len(frame.layout.jacobian_pattern[0])
        curvature = largest(shifted[size:jacobian_start]) or 1.0
        diagonal = np.where(self._is_constraint, -1.0, 1.0) * np.where(self._is_used, shift, 1.0)
        diagonal[~self._is_constraint] *= curvature
        shifted[:size] = diagonal
        negative = solver.factor_once(shifted)
        if negative is None:
            raise ModelError("the Newton matrix at the solution cannot be factored")
        self._has_extra_negatives = negative > frame.layout.m
        self.aim_at(tangent)

    def _entries(self, tangent: Tangent) -> Vector:
        layout = self.frame.layout
        assert layout.hessian is not None
        diagonal = np.zeros(len(self._scales))
        return np.concatenate((diagonal, tangent.hessian[layout.hessian[1]], tangent.jacobian[layout.jacobian_entries]))

    def aim_at(self, tangent: Tangent) -> None:
        """Takes K from another point, and keeps the factors."""
        self.tangent = tangent
        self._values = self._entry_scales * self._entries(tangent)
        self._null, self._refinements, self.growth = self._refine(self._random(0))
        for cached_name in ("undetermined", "dependent_curvature"):
            vars(self).pop(cached_name, None)

    def _random(self, seed: int) -> Vector:
        draws = np.random.default_rng(seed).uniform(-1, 1, len(self._scales))
        return self._is_used * (draws + np.copysign(0.5, draws))

    def _times(self, vector: Vector) -> Vector:
        return self.solver.matrix.symmetric_times(self._values, vector)

    def _refine(self, error: Vector) -> _Refinement:
        first_size = largest(error)
        size = first_size
        for rounds in range(MOST_ROUNDS):
            removed = self.solver.substitute(self._times(error))
            error = error - removed
            last_size = size
            size = largest(error)
            growth = size / (last_size + 1e-300)
            if size <= WIPED_OUT * first_size:
                return _Refinement(None, rounds, 0.0)
            if largest(removed) <= WIPED_OUT * size:
                break
        mean_growth = (size / first_size) ** (1 / (rounds + 1))
        return _Refinement(error, rounds, max(growth, mean_growth))

    @property
    def is_regular(self) -> bool:
        return self._null is None

    @property
    def is_saddle(self) -> bool:
        return self.is_regular and self._has_extra_negatives

    def step(self, given: Vector, noise: float | None = None) -> Step:
        """Returns the step for the `given` changes of the active bounds' values, and of the others' duals.

        With `noise`, the rounding that the scaled equations may carry, it is the shortest of the steps that there are.
        """
        frame = self.frame
        n = frame.n
        values = np.where(self.is_active, given, 0.0)
        duals = np.where(self.is_active, 0.0, given)
        constraints, z = self.tangent.changes(values[:n], duals[n:])
        right_side = self._scales * (given - np.concatenate((z, constraints)))[frame.unknowns]
        solution = self.solver.substitute(right_side)
        for _ in range(self._refinements):
            solution += self.solver.substitute(right_side - self._times(solution))
        is_consistent = True
        if not self.is_regular:
            rounding = 1e-12 * largest(self._scales * self._terms(given, values, duals)) + (noise or 0.0)
            is_consistent = largest(right_side - self._times(solution)) <= VISIBLE * largest(right_side) + rounding
            if is_consistent and noise is not None:
                for _ in range(2):
                    null_part = self._refine(solution).remainder
                    if null_part is not None:
                        solution -= null_part
        return self._completed(values, duals, solution, is_consistent)

    def _terms(self, given: Vector, values: Vector, duals: Vector) -> Vector:
        constraints, z = self.tangent.terms(values[: self.frame.n], duals[self.frame.n :])
        return (abs(given) + np.concatenate((z, constraints)))[self.frame.unknowns]

    def _completed(self, values: Vector, duals: Vector, solution: Vector, is_consistent: bool = True) -> Step:
        n = self.frame.n
        found = np.zeros(len(values))
        found[self.frame.unknowns] = self._scales * solution
        values[:n] += found[:n]
        duals[n:] -= found[n:]
        constraints, z = self.tangent.changes(values[:n], duals[n:])
        values[n:] = constraints
        np.copyto(duals[:n], z, where=self.is_active[:n])
        return Step(values, duals, is_consistent)

    def null_step(self, seed: int = 0) -> Step:
        """Returns a random step in the null space. It is exactly zero in all that is determined."""
        null = self._refine(self._random(seed)).remainder if seed else self._null
        values = np.zeros(len(self.is_active))
        duals = np.zeros(len(self.is_active))
        if null is None:
            return Step(values, duals, is_consistent=True)
        is_visible = abs(null) > VISIBLE * min(1.0, largest(null))
        step = self._completed(values, duals, np.where(is_visible, null, 0.0))

        n = self.frame.n
        constraint_terms, z_terms = self.tangent.terms(step.values[:n], step.duals[n:])
        _zero_cancelled(step.values[n:], constraint_terms)
        _zero_cancelled(step.duals[:n], z_terms)
        step.values[self.is_active] = 0
        return step

    @cached
    def undetermined(self) -> Step:
        return self.null_step()

    @cached
    def dependent_curvature(self) -> list[Vector]:
        """Returns the Hessians of two combinations of the constraints.

        The gradient of the first vanishes. In the second, nothing cancels.
        """
        frame = self.frame
        x = self.tangent.values[: frame.n]
        weights = self.undetermined.duals[frame.n :]
        unequal = abs(weights) * np.random.default_rng(0).uniform(1, 2, frame.m)
        return [np.nan_to_num(frame.problem.hessian(x, 0.0, each), posinf=0, neginf=0) for each in (weights, unequal)]

    @property
    def scales(self) -> Vector:
        """Returns the unit that each stacked unknown has in the equilibrated matrix."""
        scales = np.ones(len(self.is_active))
        scales[self.frame.unknowns] = np.where(self._is_used, self._scales, 1.0)
        return scales

    def null_space(self, most: int) -> Vector | None:
        """Returns an orthonormal basis of the equilibrated matrix's null space, in rows.

        The result is None if it has more than `most` dimensions.
        """
        basis = np.zeros((0, len(self._scales)))
        if self.is_regular:
            return basis
        while True:
            null = self._refine(self._random(len(basis))).remainder
            if null is None:
                break
            size = min(1.0, largest(null))
            for _ in range(2):
                null = null - (basis @ null) @ basis
            if largest(null) <= 10 * VISIBLE * size:
                break
            if len(basis) == most:
                return None
            basis = np.vstack((basis, null / np.linalg.norm(null)))
        return basis


def _zero_cancelled(sums: Vector, terms: Vector) -> None:
    sums[abs(sums) <= VISIBLE * terms] = 0
