"""How far from its point a certificate of infeasibility holds: as far as its sum of the constraints is convex."""

from enum import IntEnum, auto

import numpy as np

from alrel.judgement.infeasible import CERTIFIED, weights_to_try
from alrel.judgement.residuals import LEFT_OVER
from alrel.linalg.symmetric import SymmetricSolver
from alrel.model.problem import PROBE
from alrel.runtime.arrays import ROUNDING, Vector, largest
from alrel.scaling.scaled import Point, ScaledProblem

PROBE_RADII = (PROBE, 1, -1, 3, -3, 10, -10)  # relative to each variable's scale
LEAST_PROBES = 2  # at which the constraints must be defined


class Scope(IntEnum):
    LOCAL = auto()
    SEEMS_CONVEX = (
        auto()
    )  # at distant points too. That spares other starts, but the verdict is still reported as local.
    CANCELLING = auto()  # the sum's gradient is the same at distant points. That is evidence, and no proof.
    CONVEX = auto()
    LINEAR = auto()


def scope_of(problem: ScaledProblem, point: Point, multipliers: Vector, tol: float) -> Scope:
    """Returns how far the certificate at this point holds. `problem` gives f no weight."""
    if problem.layout.degrees[1] <= 1:
        return Scope.LINEAR
    sparsest_first = weights_to_try(problem, point, multipliers, tol, LEFT_OVER[1:])
    weights = next((weights for error, weights in sparsest_first if error <= CERTIFIED), None)
    if weights is None:
        return Scope.LOCAL
    degrees = problem.original.degrees()[1][problem.layout.constraints]
    degree = degrees[weights != 0].max()
    if degree <= 1:
        return Scope.LINEAR
    is_convex_here = problem.has_curvature and is_convex(problem, problem.hessian(point.x, weights))
    if degree == 2 and is_convex_here:
        return Scope.CONVEX
    distant = _distant_points(problem, point, weights)
    if len(distant) < LEAST_PROBES or not any(far.jacobian.any() for far in distant):  # a plateau shows nothing
        return Scope.LOCAL
    if all(_has_same_slopes(problem, point, far, weights) for far in distant):
        return Scope.CANCELLING
    seems_convex = is_convex_here and all(is_convex(problem, problem.hessian(far.x, weights)) for far in distant)
    return Scope.SEEMS_CONVEX if seems_convex else Scope.LOCAL


def is_convex(problem: ScaledProblem, hessian: Vector) -> bool:
    """Tells whether these entries make a positive semidefinite matrix, also when its diagonal is scaled to 1."""
    pattern = problem.hessian_pattern()
    assert pattern is not None
    rows, columns = pattern
    diagonal = np.arange(problem.n)
    scales = np.sqrt(np.maximum(problem.layout.hessian_sparsity.diagonal(hessian), 0.0))
    entries = np.where(hessian, hessian / (scales[rows] * scales[columns]), 0.0)
    if not np.isfinite(largest(entries)):
        return False
    beside = np.where(rows == columns, 0.0, abs(hessian))
    radii = problem.layout.hessian_sparsity.symmetric_times(beside, np.ones(problem.n))
    if (radii <= (1 + ROUNDING) * scales**2).all():
        return True  # by Gershgorin's theorem
    solver = SymmetricSolver(problem.n, np.r_[rows, diagonal], np.r_[columns, diagonal], problem.meter)
    return solver.factor(np.r_[entries, np.full(problem.n, 1e-12)]) == 0


def _distant_points(problem: ScaledProblem, point: Point, weights: Vector) -> list[Point]:
    """Returns distant points where the weighted constraints are defined, with the others' slopes set to zero."""
    rows, _ = problem.layout.jacobian_pattern
    is_used = weights[rows] != 0
    signs = problem.layout.irregular_signs
    scales = np.minimum(np.maximum(abs(point.x), 1.0), problem.upper - problem.lower)
    moves = (radius * scales * np.roll(signs, turn) for turn, radius in enumerate(PROBE_RADII))
    points = [problem.probe(problem.moved(point.x, move)) for move in moves]
    for far in points:
        far.jacobian = np.where(is_used, far.jacobian, 0.0)
    return [far for far in points if np.isfinite(largest(far.jacobian))]


def _has_same_slopes(problem: ScaledProblem, point: Point, far: Point, weights: Vector) -> bool:
    """Tells whether the weighted sum of the constraints has the same gradient at both points.

    Two constraints that ask different things of the same expression are the common case.
    """
    terms = problem.jacobian.transposed_times(abs(far.jacobian) + abs(point.jacobian), abs(weights))
    change = problem.jacobian.transposed_times(far.jacobian - point.jacobian, weights)
    return bool((abs(change) <= CERTIFIED * terms).all())
