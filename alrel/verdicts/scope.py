"""How far from its point a certificate of infeasibility holds: as far as its weighted sum of the rows is convex."""

from enum import IntEnum

import numpy as np

from alrel._native import largest
from alrel._types import Vector
from alrel.linalg.symmetric import SymmetricSolver
from alrel.problem.scaled import Point, ScaledProblem
from alrel.verdicts.infeasible import certificates

NOISE_LEVELS = (1e-6, 1e-9, 0.0)
PROBE_RADII = (0.1, 1.0, -1.0, 10.0, -10.0)  # relative to each variable's size
LEAST_PROBES = 2  # at which the rows must be defined
CANCELLED = 1e-5  # what may be left of a slope, relative to its terms


class Scope(IntEnum):
    LOCAL = 0
    CANCELLING = 1  # the sum's gradient is the same at distant points. That is evidence, and no proof.
    CONVEX = 2
    LINEAR = 3


def scope_of(problem: ScaledProblem, point: Point, multipliers: Vector, tol: float) -> Scope:
    """`problem` gives f no weight."""
    if problem.layout.degrees[1] <= 1:
        return Scope.LINEAR
    sparsest_first = certificates(problem, point, multipliers, tol, NOISE_LEVELS)
    weights = next((weights for error, weights in sparsest_first if error <= CANCELLED), None)
    if weights is None:
        return Scope.LOCAL
    degree = problem.original.degrees()[1][problem.layout.rows][weights != 0].max()
    if degree <= 1:
        return Scope.LINEAR
    if degree == 2 and is_convex(problem, problem.hessian(point.x, weights)):
        return Scope.CONVEX
    return Scope.CANCELLING if _is_affine(problem, point, weights) else Scope.LOCAL


def is_convex(problem: ScaledProblem, hessian: Vector) -> bool:
    """Whether these entries make a positive semidefinite matrix, also when its diagonal is scaled to 1."""
    pattern = problem.hessian_pattern()
    assert pattern is not None
    (rows, columns), diagonal = pattern, np.arange(problem.n)
    sizes = np.sqrt(np.maximum(problem.layout.hessian_diagonal(hessian), 0.0))
    entries = np.where(hessian, hessian / (sizes[rows] * sizes[columns]), 0.0)
    if not np.isfinite(largest(entries)):
        return False
    solver = SymmetricSolver(problem.n, np.r_[rows, diagonal], np.r_[columns, diagonal], problem.meter)
    return solver.factor(np.r_[entries, np.full(problem.n, 1e-12)]) == 0


def _is_affine(problem: ScaledProblem, point: Point, weights: Vector) -> bool:
    """Two rows that ask different things of the same expression are the common case."""
    matrix, is_used = problem.jacobian, weights[problem.layout.jacobian_pattern[0]] != 0
    sizes, probes = np.minimum(np.maximum(abs(point.x), 1.0), problem.upper - problem.lower), 0
    for turn, radius in enumerate(PROBE_RADII):
        far = problem.probe(problem.moved(point.x, radius * sizes * np.roll(problem.layout.irregular_signs, turn)))
        slopes = np.where(is_used, far.jacobian, 0.0)
        if np.isfinite(largest(slopes)):
            probes += 1
            terms = matrix.transposed_times(abs(slopes) + abs(point.jacobian), abs(weights))
            if (abs(matrix.transposed_times(slopes - point.jacobian, weights)) > CANCELLED * terms).any():
                return False
    return probes >= LEAST_PROBES
