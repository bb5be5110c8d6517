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
MOST_ROUNDS, WIPED_OUT = 8, 1e-9  # of refinement
VISIBLE = 1e-6  # of a null vector's largest entry, or of a right side's


class Step(NamedTuple):
    """Changes of the stacked values and duals."""

    values: Vector
    duals: Vector
    is_consistent: bool  # otherwise it is huge, along the null space


class ActiveSystem:
    def __init__(self, tangent: Tangent, is_active: Mask, solver: SymmetricSolver, shift: float) -> None:
        frame = self.frame = tangent.frame
        self.is_active, self.solver, self.shift = is_active, solver, shift
        self._is_constraint = frame.is_constraint[frame.unknowns]
        self._is_used = is_active[frame.unknowns] == self._is_constraint
        scales = frame.scales[frame.unknowns] / np.sqrt(frame.weight)
        self._scales = self._is_used * np.where(self._is_constraint, scales, 1 / scales)
        values, matrix = self._entries(tangent), solver.matrix
        for _ in range(EQUILIBRATIONS):  # Ruiz's
            most = matrix.weighted_row_maxima(values, self._scales)
            most = np.maximum(most, matrix.weighted_column_maxima(values, self._scales))
            most *= self._scales
            self._scales /= np.sqrt(np.where(most > 1e-100, most, 1.0))
        self._entry_scales = self._scales[solver.pattern[0]] * self._scales[solver.pattern[1]]

        shifted, size = self._entry_scales * values, len(self._scales)
        curvature = largest(shifted[size : len(shifted) - len(frame.layout.jacobian_pattern[0])]) or 1.0
        shifted[:size] = np.where(self._is_constraint, -1.0, 1.0) * np.where(self._is_used, shift, 1.0)
        shifted[:size][~self._is_constraint] *= curvature
        if (negative := solver.factor_once(shifted)) is None:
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
        self.tangent, self._values = tangent, self._entry_scales * self._entries(tangent)
        self._null, self._refinements, self.growth = self._survivor(self._random(0))
        for name in ("undetermined", "dependent_curvature"):
            vars(self).pop(name, None)

    def _random(self, seed: int) -> Vector:
        draws = np.random.default_rng(seed).uniform(-1, 1, len(self._scales))
        return self._is_used * (draws + np.copysign(0.5, draws))

    def _times(self, vector: Vector) -> Vector:
        return self.solver.matrix.symmetric_times(self._values, vector)

    def _survivor(self, error: Vector) -> tuple[Vector | None, int, float]:
        """What refinement leaves of an error, the rounds that a solve needs, and a round's last or mean factor."""
        first = size = largest(error)
        for rounds in range(MOST_ROUNDS):  # noqa: B007
            removed = self.solver.substitute(self._times(error))
            error = error - removed
            size, growth = largest(error), largest(error) / (size + 1e-300)
            if size <= WIPED_OUT * first:
                return None, rounds, 0.0
            if largest(removed) <= WIPED_OUT * size:
                break
        return error, rounds, max(growth, (size / first) ** (1 / (rounds + 1)))

    @property
    def is_regular(self) -> bool:
        return self._null is None

    @property
    def is_saddle(self) -> bool:
        return self.is_regular and self._has_extra_negatives

    def step(self, given: Vector, noise: float | None = None) -> Step:
        """`given` has the changes of the active bounds' values, and of the others' duals.

        With `noise`, the rounding that the scaled equations may carry, it is the shortest of the steps that there are.
        """
        frame, n = self.frame, self.frame.n
        values, duals = np.where(self.is_active, given, 0.0), np.where(self.is_active, 0.0, given)
        constraints, z = self.tangent.changes(values[:n], duals[n:])
        right_side = self._scales * (given - np.concatenate((z, constraints)))[frame.unknowns]
        solution = self.solver.substitute(right_side)
        for _ in range(self._refinements):
            solution += self.solver.substitute(right_side - self._times(solution))
        is_consistent = True
        if not self.is_regular:
            rounding = 1e-12 * largest(self._scales * self._terms(given, values, duals)) + (noise or 0.0)
            is_consistent = largest(right_side - self._times(solution)) <= VISIBLE * largest(right_side) + rounding
            for _ in range(2 * (is_consistent and noise is not None)):
                if (spare := self._survivor(solution)[0]) is not None:
                    solution -= spare
        return self._completed(values, duals, solution, is_consistent)

    def _terms(self, given: Vector, values: Vector, duals: Vector) -> Vector:
        constraints, z = self.tangent.terms(values[: self.frame.n], duals[self.frame.n :])
        return (abs(given) + np.concatenate((z, constraints)))[self.frame.unknowns]

    def _completed(self, values: Vector, duals: Vector, solution: Vector, is_consistent: bool = True) -> Step:
        n, found = self.frame.n, np.zeros(len(values))
        found[self.frame.unknowns] = self._scales * solution
        values[:n] += found[:n]
        duals[n:] -= found[n:]
        values[n:], z = self.tangent.changes(values[:n], duals[n:])
        np.copyto(duals[:n], z, where=self.is_active[:n])
        return Step(values, duals, is_consistent)

    def null_step(self, seed: int = 0) -> Step:
        """A random one of the steps that need no cause. It is exactly zero in all that is determined."""
        null = self._survivor(self._random(seed))[0] if seed else self._null
        n, zeros = self.frame.n, np.zeros((2, len(self.is_active)))
        if null is None:
            return Step(zeros[0], zeros[1], True)
        step = self._completed(zeros[0], zeros[1], np.where(abs(null) > VISIBLE * min(1.0, largest(null)), null, 0.0))
        every_term = self.tangent.terms(step.values[:n], step.duals[n:])
        for entries, terms in zip((step.values[n:], step.duals[:n]), every_term):
            entries[abs(entries) <= VISIBLE * terms] = 0
        step.values[self.is_active] = 0
        return step

    @cached
    def undetermined(self) -> Step:
        return self.null_step()

    @cached
    def dependent_curvature(self) -> list[Vector]:
        """The Hessian of a combination of constraints whose gradient vanishes, and of one in which nothing cancels."""
        frame, n = self.frame, self.frame.n
        x, weights = self.tangent.values[:n], self.undetermined.duals[n:]
        unequal = abs(weights) * np.random.default_rng(0).uniform(1, 2, frame.m)
        return [np.nan_to_num(frame.problem.hessian(x, 0.0, each), posinf=0, neginf=0) for each in (weights, unequal)]

    @property
    def scales(self) -> Vector:
        """A unit of each stacked unknown in the equilibrated matrix."""
        scales = np.ones(len(self.is_active))
        scales[self.frame.unknowns] = np.where(self._is_used, self._scales, 1.0)
        return scales

    def null_space(self, most: int) -> Vector | None:
        """An orthonormal basis of the equilibrated matrix's, in rows. None if there are over `most`."""
        basis = np.zeros((0, len(self._scales)))
        while not self.is_regular and (null := self._survivor(self._random(len(basis)))[0]) is not None:
            size = min(1.0, largest(null))
            for _ in range(2):
                null = null - (basis @ null) @ basis
            if largest(null) <= 10 * VISIBLE * size:
                break
            if len(basis) == most:
                return None
            basis = np.vstack((basis, null / np.linalg.norm(null)))
        return basis
