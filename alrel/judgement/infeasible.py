"""Certificates that the constraints cannot be met, and that a shift of them is the smallest."""

from collections.abc import Iterator, Sequence

import numpy as np

from alrel._native import bound_distances
from alrel.judgement.residuals import LEFT_OVER, KktResiduals
from alrel.runtime.arrays import ROUNDING, TINY, Vector, largest
from alrel.scaling.feasibility import assess, is_residue
from alrel.scaling.scaled import Point, ScaledProblem

STUCK = 1e-2  # a reachable share of the violation that points to a conflict
CERTIFIED = 1e-5  # the largest error of a certificate: what may be left of a slope, relative to its terms


def certificate_error(problem: ScaledProblem, point: Point, multipliers: Vector, tol: float) -> float:
    """How far the point is from a certificate, in a measure that no units change. `problem` gives f no weight.

    A certificate is a weighted sum of the constraints that is violated here, and that no move within the bounds makes
    less so. With linear constraints that is Farkas's, and a proof. scope.py tells how far it holds with others.
    """
    least = np.inf
    for error, _ in weights_to_try(problem, point, multipliers, tol, LEFT_OVER[::-1]):
        if (least := min(least, error)) <= tol:
            break
    return least


def weights_to_try(
    problem: ScaledProblem, point: Point, multipliers: Vector, tol: float, levels: Sequence[float]
) -> Iterator[tuple[float, Vector]]:
    """Each after its error."""
    for weights in (-problem.shifts(point.constraints), multipliers):
        kept = -1
        for level in levels:
            is_kept = abs(weights) > level * largest(weights)
            if kept != (kept := int(is_kept.sum())):
                yield _error(KktResiduals(problem, point, weights * is_kept), tol), weights * is_kept


def reachable_share(problem: ScaledProblem, point: Point, multipliers: Vector) -> float:
    """The part of the weighted violation that the constraints' slopes could remove, by typical moves."""
    bounds = np.where(multipliers > 0, problem.constraint_upper, problem.constraint_lower)
    weights = np.where(np.isfinite(bounds), multipliers, 0.0)
    if not (margin := weights.dot(np.where(weights, point.constraints - bounds, 0.0))) > 0:
        return np.inf
    z, moves = problem.jacobian.transposed_times(point.jacobian, weights), np.maximum(abs(point.x), 1.0)
    moves = np.minimum(bound_distances(z, point.x, problem.lower, problem.upper, 0 * moves), moves)
    return float(abs(z).dot(moves) / margin)


def _error(at: KktResiduals, tol: float) -> float:
    problem, point, weights, moves = at.problem, at.point, at.multipliers, at.distances
    bounds = np.where(weights > 0, problem.constraint_upper, problem.constraint_lower)
    margin = weights.dot(np.where(weights, point.constraints - bounds, 0.0))
    residues = np.where(is_residue(problem, point, bounds), 2 * abs(bounds), 0.0)
    if not margin > at.abs_multipliers.dot(tol * assess(problem, point).terms + at.constraint_noise + residues):
        return np.inf
    # A slope is harmless if it cancels, or if a bound or curvature stops the variable before the sum falls by much.
    if problem.layout.degrees[1] > 1:
        moves = np.fmin(moves, at.abs_z / np.maximum(at.curvature.diagonal, 0.0))
    decreases, cancellations = np.where(at.abs_z > 0, at.abs_z * moves, 0.0) / margin, at.abs_z / (at.terms + TINY)
    is_spent = np.where(decreases < cancellations, decreases, at.abs_z * at.abs_x / margin).sum() > 0.5
    return np.inf if is_spent else largest(np.minimum(decreases, cancellations))


def shift_error(problem: ScaledProblem, point: Point, change: Vector) -> float:
    """Chiche and Gilbert's (2.39): how far the shift is from being the smallest, relative to its size.

    Newton's `change` t is the negative shift too, and has less of the rounding that steep constraints magnify.
    """
    shifts = problem.shifts(point.constraints)
    error, mismatch = _stationarity(problem, point, shifts), largest(shifts + change) / (largest(shifts) + TINY)
    return min(error, max(mismatch, _stationarity(problem, point, -change))) if mismatch < error / 10 else error


def _stationarity(problem: ScaledProblem, point: Point, shifts: Vector) -> float:
    slopes, x, jacobian = abs(point.jacobian), abs(point.x), problem.jacobian
    z = -jacobian.transposed_times(point.jacobian, shifts)
    noise = jacobian.transposed_times(slopes, ROUNDING * (abs(point.constraints) + jacobian.times(slopes, x)))
    distances = np.minimum(bound_distances(z, point.x, problem.lower, problem.upper, ROUNDING * x), 1.0)
    terms = np.maximum(jacobian.transposed_times(slopes, abs(shifts)), min(largest(shifts), shifts.dot(shifts)) or 1.0)
    return largest(np.maximum(abs(z) - noise, 0.0) * distances / terms)
