"""The evidence that the rows cannot be met, and that a shift of them is the smallest."""

from collections.abc import Iterator, Sequence

import numpy as np

from alrel._native import gaps, largest
from alrel._types import Vector
from alrel.problem.row_sizes import assess, is_residue
from alrel.problem.scaled import ROUNDING, Point, ScaledProblem
from alrel.verdicts.balance import LEFT_OVER, Balance, ratio

STUCK = 1e-2  # a reachable share of the violation that points to a conflict
CERTIFIED = 1e-5  # the largest error of a certificate: what may be left of a slope, relative to its terms


def conflict_error(problem: ScaledProblem, point: Point, multipliers: Vector, tol: float) -> float:
    """How far the point is from a certificate, in a measure that no units change. `problem` gives f no weight.

    A certificate is a weighted sum of the rows that is violated here, and that no move within the bounds makes less so.
    With linear rows that is Farkas's, and a proof. scope.py tells how far it holds with others.
    """
    least = np.inf
    for error, _ in certificates(problem, point, multipliers, tol, LEFT_OVER[::-1]):
        if (least := min(least, error)) <= tol:
            break
    return least


def certificates(
    problem: ScaledProblem, point: Point, multipliers: Vector, tol: float, levels: Sequence[float]
) -> Iterator[tuple[float, Vector]]:
    """The weights worth trying, each after its error."""
    for weights in (-problem.shifts(point.rows), multipliers):
        kept = -1
        for level in levels:
            is_kept = abs(weights) > level * largest(weights)
            if kept != (kept := int(is_kept.sum())):
                yield _error(Balance(problem, point, weights * is_kept), tol), weights * is_kept


def reachable_share(problem: ScaledProblem, point: Point, multipliers: Vector) -> float:
    """The part of the rows' weighted violation that their slopes could remove, by moves of the variables' sizes."""
    limits = np.where(multipliers > 0, problem.row_upper, problem.row_lower)
    weights = np.where(np.isfinite(limits), multipliers, 0.0)
    margin = weights.dot(np.where(weights, point.rows - limits, 0.0))
    if not margin > 0:
        return np.inf
    forces, sizes = problem.jacobian.transposed_times(point.jacobian, weights), np.maximum(abs(point.x), 1.0)
    return float(
        abs(forces).dot(np.minimum(gaps(forces, point.x, problem.lower, problem.upper, 0 * sizes), sizes)) / margin
    )


def _error(balance: Balance, tol: float) -> float:
    problem, weights = balance.problem, balance.multipliers
    limits = np.where(weights > 0, problem.row_upper, problem.row_lower)
    margin = weights.dot(np.where(weights, balance.point.rows - limits, 0.0))
    residues = np.where(is_residue(problem, balance.point, limits), 2 * abs(limits), 0.0)
    if not margin > balance.weights.dot(tol * assess(problem, balance.point).terms + balance.row_noise + residues):
        return np.inf
    # A force is harmless if it cancels, or if a bound or the rows' curvature stops the variable before it gains much.
    moves = balance.gaps
    if problem.layout.degrees[1] > 1:
        moves = np.fmin(moves, balance.forces / np.maximum(balance.curvature.diagonal, 0.0))
    gains = np.where(balance.forces > 0, balance.forces * moves, 0.0) / margin
    cancellations = ratio(balance.forces, balance.terms)
    is_spent = np.where(gains < cancellations, gains, balance.forces * balance.x / margin).sum() > 0.5
    return np.inf if is_spent else largest(np.minimum(gains, cancellations))


def shift_error(problem: ScaledProblem, point: Point, change: Vector) -> float:
    """Chiche and Gilbert's (2.39): how far the shift is from being the smallest, relative to its size.

    Newton's `change` t is the negative shift too, and has less of the rounding that steep rows magnify.
    """
    shifts = problem.shifts(point.rows)
    error, mismatch = _stationarity(problem, point, shifts), largest(shifts + change) / largest(shifts)
    return min(error, max(mismatch, _stationarity(problem, point, -change))) if mismatch < error / 10 else error


def _stationarity(problem: ScaledProblem, point: Point, shifts: Vector) -> float:
    slopes, x = abs(point.jacobian), abs(point.x)
    forces = -problem.jacobian.transposed_times(point.jacobian, shifts)
    noise = problem.jacobian.transposed_times(slopes, ROUNDING * (abs(point.rows) + problem.jacobian.times(slopes, x)))
    distances = np.minimum(gaps(forces, point.x, problem.lower, problem.upper, ROUNDING * x), 1.0)
    terms = problem.jacobian.transposed_times(slopes, abs(shifts))
    floor = min(largest(shifts), shifts.dot(shifts)) or 1.0
    return largest(np.maximum(abs(forces) - noise, 0.0) * distances / np.maximum(terms, floor))
