"""The residuals of the optimality conditions at a point, and the terms that they are judged against.

What remains of the Lagrangian's gradient is a force on each variable, as a multiplier is on its row.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from alrel._native import gaps, largest
from alrel._types import Vector
from alrel.problem.row_sizes import row_noise, row_terms
from alrel.problem.scaled import ROUNDING, Point, ScaledProblem

VANISHING = 1e-4  # of a variable's typical size
NEARBY = 0.03  # a short move, relative to each variable
TINY = 1e-100


class Entries(NamedTuple):
    """A number for each row, and one for each variable's force."""

    rows: Vector
    forces: Vector

    @property
    def worst(self) -> float:
        rows, forces = largest(self.rows), largest(self.forces)
        return max(rows, forces) if rows + forces < np.inf else np.inf

    def or_else(self, other: "Entries") -> "Entries":
        return Entries(np.fmin(self.rows, other.rows), np.fmin(self.forces, other.forces))

    def and_also(self, other: "Entries") -> "Entries":
        return Entries(np.maximum(self.rows, other.rows), np.maximum(self.forces, other.forces))


class Balance:
    def __init__(self, problem: ScaledProblem, point: Point, multipliers: Vector) -> None:
        self.problem, self.point, self.multipliers = problem, point, multipliers
        self.slopes, self.x, self.weights = abs(point.jacobian), abs(point.x), abs(multipliers)
        self.row_noise = row_noise(problem, point)
        self.violations = abs(problem.shifts(point.rows))
        self.row_terms = row_terms(problem, point)
        self.reduced = problem.lagrangian_gradient(point, multipliers)
        self.forces = abs(self.reduced)
        self.terms = abs(point.gradient) + problem.jacobian.transposed_times(self.slopes, self.weights)
        self.gaps = gaps(self.reduced, point.x, problem.lower, problem.upper, ROUNDING * self.x)
        self.row_gaps = gaps(-multipliers, point.rows, problem.row_lower, problem.row_upper, self.row_noise)

    def errors(self, row_sizes: Vector, terms: Vector, sizes: Vector) -> Entries:
        """A force is no error if the bound that it pushes against is close, in relation to `sizes`.

        The multiplier of a row that is not close to its bound is an error in each force that it enters.
        """
        slack_weights = self.weights * np.minimum(ratio(self.row_gaps, row_sizes), 1.0)
        unsupported = np.where(self.gaps > 0, self.forces * np.minimum(ratio(self.gaps, sizes), 1.0), 0.0)
        unsupported += self.problem.jacobian.transposed_times(self.slopes, slack_weights)
        return Entries(ratio(np.maximum(self.violations - self.row_noise, 0.0), row_sizes), ratio(unsupported, terms))

    @cached_property
    def sizes(self) -> Vector:
        """The moves over which curvature is taken. Without a Hessian, that takes a move of some length."""
        return self.x + (TINY if self.problem.has_curvature else VANISHING * self.problem.typical)

    @cached_property
    def hessian(self) -> Vector | None:
        return self.problem.hessian(self.point.x, self.multipliers) if self.problem.has_curvature else None

    def curvature_over(self, moves: Vector) -> Vector:
        """The most that each force changes when the variables make moves of these lengths."""
        if self.hessian is None:
            return self.changes_nearby.forces / NEARBY * moves / self.sizes
        return self.problem.layout.hessian_sparsity.symmetric_times(abs(self.hessian), moves)

    @cached_property
    def own_curvature(self) -> Vector:
        """The Hessian's diagonal."""
        if self.hessian is None:
            return self.changes_nearby.forces / NEARBY / self.sizes
        return self.problem.layout.hessian_diagonal(self.hessian)

    @cached_property
    def changes_nearby(self) -> Entries:
        """How much the rows and the forces change over a short move, to whichever side changes them less."""
        problem, x = self.problem, self.point.x
        move = NEARBY * self.sizes * problem.layout.irregular_signs
        changes = Entries(np.full(problem.m, np.nan), np.full(problem.n, np.nan))
        for side in (move, -move):
            near = problem.probe(problem.moved(x, side))
            forces = problem.lagrangian_gradient(near, self.multipliers)
            changes = changes.or_else(Entries(abs(near.rows - self.point.rows), abs(forces - self.reduced)))
        return Entries(*(np.where(np.isfinite(each), each, 0.0) for each in changes))


def ratio(errors: Vector, sizes: Vector | float) -> Vector:
    return errors / (sizes + TINY)
