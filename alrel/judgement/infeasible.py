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
    """Returns how far the point is from a certificate, in a measure that no units change. `problem` gives f no weight.

    A certificate is a weighted sum of the constraints that is violated here, and that no move within the bounds makes
    less so. With linear constraints that is Farkas's, and a proof. scope.py tells how far it holds with others.
    """
    least = np.inf
    for error, _ in weights_to_try(problem, point, multipliers, tol, LEFT_OVER[::-1]):
        least = min(least, error)
        if least <= tol:
            break
    return least


def weights_to_try(
    problem: ScaledProblem, point: Point, multipliers: Vector, tol: float, levels: Sequence[float]
) -> Iterator[tuple[float, Vector]]:
    """Yields pairs of an error and the weights that have it.

    The weights are the violations and then the multipliers, without the entries below each level of the largest.
    """
    for weights in (-problem.shifts(point.constraints), multipliers):
        last_count = -1
        for level in levels:
            is_kept = abs(weights) > level * largest(weights)
            count = int(is_kept.sum())
            if count != last_count:
                last_count = count
                error = _error(KktResiduals(problem, point, weights * is_kept), tol)
                yield error, weights * is_kept


def reachable_share(problem: ScaledProblem, point: Point, multipliers: Vector) -> float:
    """Returns the part of the weighted violation that the constraints' slopes could remove, by typical moves."""
    bounds = np.where(multipliers > 0, problem.constraint_upper, problem.constraint_lower)
    weights = np.where(np.isfinite(bounds), multipliers, 0.0)
    margin = weights.dot(np.where(weights, point.constraints - bounds, 0.0))
    if not margin > 0:
        return np.inf
    z = problem.jacobian.transposed_times(point.jacobian, weights)
    moves = np.maximum(abs(point.x), 1.0)
    moves = np.minimum(bound_distances(z, point.x, problem.lower, problem.upper, 0 * moves), moves)
    return float(abs(z).dot(moves) / margin)


def _error(at: KktResiduals, tol: float) -> float:
    """Returns the error of the certificate whose weights are the multipliers of `at`."""
    problem, point = at.problem, at.point
    weights = at.multipliers
    bounds = np.where(weights > 0, problem.constraint_upper, problem.constraint_lower)
    margin = weights.dot(np.where(weights, point.constraints - bounds, 0.0))
    residues = np.where(is_residue(problem, point, bounds), 2 * abs(bounds), 0.0)
    if not margin > at.abs_multipliers.dot(tol * assess(problem, point).terms + at.constraint_noise + residues):
        return np.inf
    # A slope is harmless if it cancels, or if a bound or curvature stops the variable before the sum falls by much.
    moves = at.distances
    if problem.layout.degrees[1] > 1:
        moves = np.fmin(moves, at.abs_z / np.maximum(at.curvature.diagonal, 0.0))
    decreases = np.where(at.abs_z > 0, at.abs_z * moves, 0.0) / margin
    cancellations = at.abs_z / (at.terms + TINY)
    total_decrease = np.where(decreases < cancellations, decreases, at.abs_z * at.abs_x / margin).sum()
    if total_decrease > 0.5:
        return np.inf
    return largest(np.minimum(decreases, cancellations))


def shift_error(problem: ScaledProblem, point: Point, change: Vector) -> float:
    """Returns how far the shift is from being the smallest, relative to its size: Chiche and Gilbert's (2.39).

    Newton's `change` t is the negative shift too, and has less of the rounding that steep constraints magnify.
    """
    shifts = problem.shifts(point.constraints)
    error = _stationarity(problem, point, shifts)
    mismatch = largest(shifts + change) / (largest(shifts) + TINY)
    if mismatch < error / 10:
        error_by_change = max(mismatch, _stationarity(problem, point, -change))
        return min(error, error_by_change)
    return error


def _stationarity(problem: ScaledProblem, point: Point, shifts: Vector) -> float:
    """Returns the largest slope of the shifts' sum of squares that no bound or rounding explains, over its terms."""
    jacobian = problem.jacobian
    slopes = abs(point.jacobian)
    abs_x = abs(point.x)
    z = -jacobian.transposed_times(point.jacobian, shifts)
    noise = jacobian.transposed_times(slopes, ROUNDING * (abs(point.constraints) + jacobian.times(slopes, abs_x)))
    distances = np.minimum(bound_distances(z, point.x, problem.lower, problem.upper, ROUNDING * abs_x), 1.0)
    least_terms = min(largest(shifts), shifts.dot(shifts)) or 1.0
    terms = np.maximum(jacobian.transposed_times(slopes, abs(shifts)), least_terms)
    return largest(np.maximum(abs(z) - noise, 0.0) * distances / terms)
