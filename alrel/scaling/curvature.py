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
        """Returns the most that each entry of the Lagrangian's gradient changes under moves of these lengths."""
        return self.matrix.symmetric_terms(self.entries, moves)


def dense_pattern(n: int) -> Pattern:
    rows, columns = np.tril_indices(n)
    return rows.astype(np.int32), columns.astype(np.int32)


def difference_steps(problem: ScaledProblem, point: Point) -> Vector:
    """Returns the steps for differences of the gradient.

    If the gradient is itself a difference, they follow its own steps, which allow for the function's noise.
    """
    magnitudes = np.maximum(assess(problem, point).magnitudes, SMALL_VARIABLE * np.minimum(problem.units, 1.0))
    steps = STEP * np.nan_to_num(magnitudes, nan=1.0) + ROUNDING / STEP * abs(point.x)
    known = problem.original.difference_steps()
    if noise := problem.noise:
        steps = np.maximum(steps, np.sqrt(noise.blur * np.maximum(magnitudes, noise.blur)))
    if known is None:
        return steps
    inner = problem.scaled_x(known)
    return np.where(inner, OUTER_STEP * inner, steps)


def curvature_at(problem: ScaledProblem, point: Point, multipliers: Vector) -> Curvature:
    layout, n = problem.layout, problem.n
    if problem.has_curvature:
        assert layout.hessian is not None
        entries = problem.hessian(point.x, multipliers)
        return Curvature(layout.hessian[0], layout.hessian_sparsity, entries, layout.hessian_sparsity.diagonal(entries))
    if problem.secants is None:
        return differenced_curvature(problem, point, multipliers)
    model = secant_hessian(problem, point, multipliers)
    if n <= MOST_DENSE:
        pattern = dense_pattern(n)
        dense = model.dense()
        return Curvature(pattern, Sparsity(n, n, *pattern), dense[pattern], dense.diagonal().copy(), model)
    places = np.arange(n, dtype=np.int32)
    added = model.diagonal + model.signs @ model.vectors**2
    pattern = np.concatenate((model.pattern[0], places)), np.concatenate((model.pattern[1], places))
    diagonal = added + model.matrix.diagonal(model.entries)
    return Curvature(pattern, Sparsity(n, n, *pattern), np.concatenate((model.entries, added)), diagonal, model)


def secant_hessian(problem: ScaledProblem, point: Point, multipliers: Vector) -> SecantHessian:
    """Returns the quasi-Newton matrix. Where no step has been taken yet, it learns from a short one."""
    assert problem.secants
    if not problem.secants.pairs:
        move = difference_steps(problem, point) * problem.layout.irregular_signs
        problem.secants.learn(point, problem.probe(problem.moved(point.x, move)))
    return problem.secants.hessian(multipliers)


def differenced_curvature(problem: ScaledProblem, point: Point, multipliers: Vector) -> Curvature:
    n, x = problem.n, point.x
    gradient = problem.lagrangian_gradient(point, multipliers)

    def change(move: Vector) -> tuple[Vector, Vector]:
        """Returns the move that the bounds allow, and the gradient's change over it."""
        near = problem.probe(problem.moved(x, move))
        return near.x - x, problem.lagrangian_gradient(near, multipliers) - gradient

    steps = difference_steps(problem, point)
    if n > MOST_DENSE:
        moves, changes = change(steps * problem.layout.irregular_signs)
        places = np.arange(n, dtype=np.int32)
        diagonal = np.nan_to_num(abs(changes / moves), posinf=0.0)
        return Curvature((places, places), Sparsity(n, n, places, places), diagonal, diagonal)
    dense = np.zeros((n, n))
    for j, move in enumerate(np.diag(steps)):
        ahead, change_ahead = change(move)
        back, change_back = change(-move)
        if ahead[j] == back[j]:  # a bound has turned one of the moves round
            dense[j] = change_ahead / ahead[j]
        else:
            dense[j] = (change_ahead - change_back) / (ahead[j] - back[j])
    dense = np.nan_to_num(dense + dense.T, posinf=0.0, neginf=0.0) / 2
    rows, columns = dense_pattern(n)
    return Curvature((rows, columns), Sparsity(n, n, rows, columns), dense[rows, columns], dense.diagonal().copy())


def hessian_error_times(
    problem: ScaledProblem, point: Point, multipliers: Vector, model: SecantHessian, vector: Vector
) -> Vector:
    """Returns the vector's product with the true Hessian less the model, by one difference of the gradient.

    The secants learn from that difference. Variables that are about on a bound are left to the model, which the bound
    outweighs. If the user gives products, one of those takes the difference's place.
    """
    assert problem.secants
    x = point.x
    if problem.has_products:
        return problem.hessian_product(x, multipliers, vector) - model.times(vector)
    steps = difference_steps(problem, point)
    is_inside = np.minimum(x - problem.lower, problem.upper - x) >= steps
    size = largest(vector * is_inside / steps)
    if not size > 0:
        return np.zeros(problem.n)
    for length in (1 / size, -1 / size):
        if near := problem.differentiated(problem.clip(x + length * vector * is_inside)):
            problem.secants.learn(point, near)
            change = problem.lagrangian_gradient(near, multipliers) - problem.lagrangian_gradient(point, multipliers)
            return (change - model.times(near.x - x)) * is_inside / length
    return np.full(problem.n, np.nan)
