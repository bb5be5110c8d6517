"""Newton's step for the test of optimality, where the model has no Hessian.

A quasi-Newton matrix overrates the curvature along a valley that no step has followed, so it cannot be trusted with a
verdict. It only preconditions conjugate gradients, whose few products with the true Hessian cost a gradient each.
"""

import numpy as np

from alrel.judgement.residuals import KktResiduals
from alrel.linalg.conjugate_gradients import conjugate_gradients
from alrel.linalg.quasi_newton import QuasiNewtonSystem
from alrel.options import Settings
from alrel.runtime.arrays import Vector, largest
from alrel.scaling.curvature import hessian_error_times


class ProductSettings(Settings):
    most_products: int = 5
    overrating: float = 1e6  # the quasi-Newton matrix may overrate a curvature by this factor, and still be found out
    shifts: tuple[float, ...] = (0, 1e-8, 1e-6, 1e-4, 1e-2, 1, 100)  # of its diagonal, that may make the model convex


SETTINGS = ProductSettings.default


def solve_by_products(
    at: KktResiduals, primal: Vector, dual: Vector, right_side: Vector
) -> tuple[Vector, Vector] | None:
    """Returns the step and the Hessian's product with its part in x, or None if the solve fails."""
    problem, point = at.problem, at.point
    model = at.curvature.model
    n = problem.n
    assert model and problem.secants
    system = QuasiNewtonSystem(problem, problem.secants, is_borrowed=True)
    system.set_model(model, point)
    sizes = at.curvature.over(problem.layout.ones)
    for share in SETTINGS.shifts:
        shift = share * (sizes + 1e-3 * largest(sizes))
        if system.factor(primal + shift, dual):
            break
    else:
        return None
    # With the multipliers' step eliminated, the matrix is positive definite at a minimum.
    eliminated = right_side[n:] / dual
    no_error = np.zeros(problem.m)
    found = conjugate_gradients(
        lambda residual: system.solve(np.concatenate((residual, no_error))),
        lambda dx: hessian_error_times(problem, point, at.multipliers, model, dx) - shift * dx,
        right_side[:n] + problem.jacobian.transposed_times(point.jacobian, eliminated),
        SETTINGS.most_products,
        SETTINGS.overrating,
    )
    if found is None:
        return None
    dx = found.step[:n]
    step = np.concatenate((dx, found.step[n:] - eliminated))
    return step, model.times(dx) + shift * dx + found.error
