"""The decrease that Newton's step from a point predicts. No change of units or of origin alters that.

Each bound adds |z| / distance to the diagonal, as in Coleman and Li's affine scaling. So a variable that only a bound
stops adds its complementarity, and one that only curvature stops adds Newton's decrement. Unlike any single dual
residual, the step also sees a long, narrow valley.

    [ H + diag(|z| / distance)           J'           ] [ dx      ]   [         -z         ]
    [            J             -diag(slack / |lambda|) ] [ dlambda ] = [ sign(lambda) slack ]
"""

from typing import NamedTuple

import numpy as np

from alrel._native import bound_distances
from alrel.judgement.products import solve_by_products
from alrel.judgement.residuals import KktResiduals
from alrel.linalg.kkt import HELD, newton_solver
from alrel.runtime.arrays import EPSILON, ROUNDING, Mask, Vector, largest

NEAR = 1e-8  # to a bound, in the scales


class NewtonStep(NamedTuple):
    dx: Vector
    multipliers: Vector  # after it
    hessian_dx: Vector
    decrease: float
    unbounded: float  # its part that no curvature ends, over a move as long as x
    release: float  # the further decrease where a multiplier changes its sign, so that its bound is not active


def newton_step(at: KktResiduals, regularization: float) -> NewtonStep | None:
    """Returns the step, or None if the matrix is singular. `regularization` is added to the constraints' diagonal."""
    problem, multipliers, curvature = at.problem, at.multipliers, at.curvature
    n = problem.n
    far = np.maximum(at.abs_x, problem.units)  # a long move of each variable
    sigma = at.abs_z / at.distances
    is_held = ~(sigma < HELD) & (at.distances < NEAR)  # further from its bound, a variable only has a huge slope
    sigma[is_held] = HELD
    is_free = problem.is_inequality & (multipliers == 0)
    dual = np.where(is_free, HELD, np.fmin(at.slacks / at.abs_multipliers, HELD)) * problem.is_inequality
    right_side = np.concatenate((np.where(is_held, 0.0, -at.z), dual * multipliers))
    solve = solve_by_products if curvature.model else _solve
    # A direction without curvature gets as much as rounding could hide: in its own terms, or else in the largest.
    moves = np.where(at.distances < ROUNDING * far, at.abs_x, far)  # on a bound, a huge multiplier rounds nothing
    for terms in (at.terms, largest(at.terms * moves) / far):
        least = ROUNDING * (abs(curvature.diagonal) + terms / far)
        primal = sigma + np.where(least, least, EPSILON**2)
        found = solve(at, primal, dual + regularization, right_side)
        if found is None:
            continue
        step, hessian_dx = found
        dx = step[:n]
        after = np.where(is_free, 0.0, multipliers + step[n:])
        decrease = abs((dual * multipliers).dot(after) - at.z.dot(dx))
        flat = least.dot(dx * dx)
        unbounded = flat / min(1.0, largest(dx / far)) if flat > decrease / 2 else 0.0
        release = _release(at, after, hessian_dx, sigma > 0, far)
        return NewtonStep(dx, after, hessian_dx, float(decrease), unbounded, release)
    return None


def _solve(at: KktResiduals, primal: Vector, dual: Vector, right_side: Vector) -> tuple[Vector, Vector] | None:
    """Returns the step and the Hessian's product with its part in x, or None if the matrix is singular."""
    problem, curvature = at.problem, at.curvature
    solver = newton_solver(problem.layout, curvature.pattern, problem.meter).borrowed()
    step = solver.solve_once(np.concatenate((primal, -dual, curvature.entries, at.point.jacobian)), right_side)
    if step is None:
        return None
    return step, curvature.matrix.symmetric_times(curvature.entries, step[: problem.n])


def _release(at: KktResiduals, after: Vector, hessian_dx: Vector, is_bounded: Mask, far: Vector) -> float:
    """Returns the decrease that multipliers of the wrong sign promise over a long move off their bounds.

    `after` are the multipliers after the step.
    """
    problem, point = at.problem, at.point
    z = problem.lagrangian_gradient(point, after) + hessian_dx
    room = np.minimum(bound_distances(z, point.x, problem.lower, problem.upper, 0 * far), far)
    constraint_room = np.minimum(at.slacks_under(after), problem.jacobian.terms(point.jacobian, far))
    of_bounds = (_reversal(z, at.z, ROUNDING * at.terms) * is_bounded).dot(room)
    of_constraints = (_reversal(after, at.multipliers, 0.0) * problem.is_inequality).dot(constraint_room)
    return float(of_bounds + of_constraints)


def _reversal(after: Vector, before: Vector, noise: Vector | float) -> Vector:
    """Returns how much each multiplier that has changed its sign has grown in magnitude, beyond the noise."""
    return np.maximum(abs(after) - abs(before) - noise, 0.0) * (after * before <= 0)
