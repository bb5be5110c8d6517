"""The evidence that the rows cannot be met, and that a shift of them is the smallest."""

import numpy as np

from alrel._native import gaps, largest
from alrel._types import Vector
from alrel.linalg.symmetric import SymmetricSolver
from alrel.problem.scaled import ROUNDING, Point, ScaledProblem
from alrel.verdicts.balance import Balance, ratio

NOISE_LEVELS = (0.0, 1e-12, 1e-9, 1e-6, 1e-3)  # below which a row's weight may be left over from the iteration


def conflict_error(problem: ScaledProblem, point: Point, multipliers: Vector, tol: float) -> float:
    """How far the point is from a certificate, in a measure that no units change. `problem` gives f no weight.

    A certificate is a weighted sum of the rows that is violated here, and that no move within the bounds makes less so.
    With linear rows that is Farkas's, and a proof. Otherwise it holds only nearby.
    """
    least = np.inf
    for weights in (-problem.shifts(point.rows), multipliers):
        kept = -1
        for level in NOISE_LEVELS:
            is_kept = abs(weights) > level * largest(weights)
            if kept != (kept := int(is_kept.sum())):
                least = min(least, _error(Balance(problem, point, weights * is_kept), tol))
            if least <= tol:
                return least
    return least


def _error(balance: Balance, tol: float) -> float:
    problem, weights = balance.problem, balance.multipliers
    limits = np.where(weights > 0, problem.row_upper, problem.row_lower)
    margin = weights.dot(np.where(weights, balance.point.rows - limits, 0.0))
    if not margin > balance.weights.dot(tol * balance.row_terms + balance.row_noise):
        return np.inf
    # A force is harmless if it cancels, or if a bound or the rows' curvature stops the variable before it gains much.
    moves = balance.gaps
    if problem.layout.degrees[1] > 1:
        moves = np.fmin(moves, balance.forces / np.maximum(balance.own_curvature, 0.0))
    gains = np.where(balance.forces > 0, balance.forces * moves, 0.0) / margin
    cancellations = ratio(balance.forces, balance.terms)
    is_spent = np.where(gains < cancellations, gains, balance.forces * balance.x / margin).sum() > 0.5
    return np.inf if is_spent else largest(np.minimum(gains, cancellations))


def shift_error(problem: ScaledProblem, point: Point) -> float:
    """Chiche and Gilbert's (2.39): how far the shift is from being the smallest, relative to its size."""
    shifts, slopes, x = problem.shifts(point.rows), abs(point.jacobian), abs(point.x)
    forces = -problem.jacobian.transposed_times(point.jacobian, shifts)
    noise = problem.jacobian.transposed_times(slopes, ROUNDING * (abs(point.rows) + problem.jacobian.times(slopes, x)))
    distances = np.minimum(gaps(forces, point.x, problem.lower, problem.upper, ROUNDING * x), 1.0)
    terms = problem.jacobian.transposed_times(slopes, abs(shifts))
    floor = min(largest(shifts), shifts.dot(shifts)) or 1.0
    return largest(np.maximum(abs(forces) - noise, 0.0) * distances / np.maximum(terms, floor))


def is_convex(problem: ScaledProblem, point: Point) -> bool:
    """Whether a quadratic objective is, so that no point under a shift is better than a stationary one."""
    pattern = problem.hessian_pattern()
    assert pattern is not None
    hessian, diagonal = problem.hessian(point.x, np.zeros(problem.m)), np.arange(problem.n)
    solver = SymmetricSolver(problem.n, np.r_[pattern[0], diagonal], np.r_[pattern[1], diagonal], problem.meter)
    return solver.factor(np.r_[hessian, np.full(problem.n, 1e-12 * largest(hessian) or 1.0)]) == 0
