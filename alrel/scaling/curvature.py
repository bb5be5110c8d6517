"""The Lagrangian's Hessian at a point: the model's own, or else differences of its gradient."""

from typing import NamedTuple

import numpy as np

from alrel._native import Sparsity
from alrel.runtime.arrays import ROUNDING, Pattern, Vector, largest
from alrel.scaling.feasibility import assess
from alrel.scaling.scaled import SMALL_VARIABLE, Point, ScaledProblem
from alrel.secants.hessian import SecantHessian

MOST_DENSE = 100  # variables. With more, only the diagonal is estimated.
STEP = 1e-5  # of a variable's magnitude
OUTER_STEP = 3.0  # times the step of a gradient that is itself a difference


class Curvature(NamedTuple):
    pattern: Pattern  # of the lower triangle
    matrix: Sparsity
    entries: Vector
    diagonal: Vector
    model: SecantHessian | None = None  # a quasi-Newton matrix. With many variables, the entries are only part of it.

    def over(self, moves: Vector) -> Vector:
        """The most that each entry of the Lagrangian's gradient changes under moves of these lengths."""
        return self.matrix.symmetric_terms(self.entries, moves)


def dense_pattern(n: int) -> Pattern:
    rows, columns = np.tril_indices(n)
    return rows.astype(np.int32), columns.astype(np.int32)


def difference_steps(problem: ScaledProblem, point: Point) -> Vector:
    """For differences of the gradient. If that is itself a difference, its steps know the function's noise."""
    magnitudes = np.maximum(assess(problem, point).magnitudes, SMALL_VARIABLE * np.minimum(problem.units, 1.0))
    steps = STEP * np.nan_to_num(magnitudes, nan=1.0) + ROUNDING / STEP * abs(point.x)
    known = problem.original.difference_steps()
    return steps if known is None else np.where(inner := problem.scaled_x(known), OUTER_STEP * inner, steps)


def curvature_at(problem: ScaledProblem, point: Point, multipliers: Vector) -> Curvature:
    layout, n, x = problem.layout, problem.n, point.x
    if problem.has_curvature:
        assert layout.hessian is not None
        entries = problem.hessian(x, multipliers)
        return Curvature(layout.hessian[0], layout.hessian_sparsity, entries, layout.hessian_sparsity.diagonal(entries))
    if problem.secants is None:
        return differenced_curvature(problem, point, multipliers)
    model = secant_hessian(problem, point, multipliers)
    if n <= MOST_DENSE:
        pattern, dense = dense_pattern(n), model.dense()
        return Curvature(pattern, Sparsity(n, n, *pattern), dense[pattern], dense.diagonal().copy(), model)
    places, added = np.arange(n, dtype=np.int32), model.diagonal + model.signs @ model.vectors**2
    pattern = np.concatenate((model.pattern[0], places)), np.concatenate((model.pattern[1], places))
    diagonal = added + model.matrix.diagonal(model.entries)
    return Curvature(pattern, Sparsity(n, n, *pattern), np.concatenate((model.entries, added)), diagonal, model)


def secant_hessian(problem: ScaledProblem, point: Point, multipliers: Vector) -> SecantHessian:
    """Where no step has been taken, a short one is tried."""
    assert problem.secants
    if not problem.secants.pairs:
        move = difference_steps(problem, point) * problem.layout.irregular_signs
        problem.secants.learn(point, problem.probe(problem.moved(point.x, move)))
    return problem.secants.hessian(multipliers)


def differenced_curvature(problem: ScaledProblem, point: Point, multipliers: Vector) -> Curvature:
    layout, n, x, gradient = problem.layout, problem.n, point.x, problem.lagrangian_gradient(point, multipliers)

    def change(move: Vector) -> tuple[Vector, Vector]:
        """The move that the bounds allow, and what it does to the gradient."""
        near = problem.probe(problem.moved(x, move))
        return near.x - x, problem.lagrangian_gradient(near, multipliers) - gradient

    steps = difference_steps(problem, point)
    if n > MOST_DENSE:
        moves, changes = change(steps * layout.irregular_signs)
        pattern, entries = (np.arange(n, dtype=np.int32),) * 2, np.nan_to_num(abs(changes / moves), posinf=0.0)
        return Curvature(pattern, Sparsity(n, n, *pattern), entries, entries)
    dense = np.zeros((n, n))
    for j, move in enumerate(np.diag(steps)):
        (ahead, more), (back, less) = change(move), change(-move)
        dense[j] = more / ahead[j] if ahead[j] == back[j] else (more - less) / (ahead[j] - back[j])
    dense = np.nan_to_num(dense + dense.T, posinf=0.0, neginf=0.0) / 2
    rows, columns = dense_pattern(n)
    return Curvature((rows, columns), Sparsity(n, n, rows, columns), dense[rows, columns], dense.diagonal().copy())


def hessian_error_times(
    problem: ScaledProblem, point: Point, multipliers: Vector, model: SecantHessian, vector: Vector
) -> Vector:
    """The product with the true Hessian less the model, by one difference of the gradient. The secants learn from it.

    Variables that are about on a bound are left to the model, which the bound outweighs.
    """
    assert problem.secants
    steps, x = difference_steps(problem, point), point.x
    is_inside = np.minimum(x - problem.lower, problem.upper - x) >= steps
    if not (size := largest(vector * is_inside / steps)) > 0:
        return np.zeros(problem.n)
    for length in (1 / size, -1 / size):
        if near := problem.differentiated(problem.clip(x + length * vector * is_inside)):
            problem.secants.learn(point, near)
            change = problem.lagrangian_gradient(near, multipliers) - problem.lagrangian_gradient(point, multipliers)
            return (change - model.times(near.x - x)) * is_inside / length
    return np.full(problem.n, np.nan)
