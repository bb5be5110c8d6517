"""A few preconditioned conjugate gradients, for a matrix that is known only by how it differs from its preconditioner.

Each product with that difference costs a gradient of the user's model, or a product with its Hessian.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from alrel.runtime.arrays import TINY, Vector, largest


class Solution(NamedTuple):
    step: Vector
    error: Vector  # the difference's product with the step
    mode: tuple[Vector, float] | None = None  # a direction whose curvature is not positive, and that curvature


def conjugate_gradients(
    solve: Callable[[Vector], Vector | None],
    error_times: Callable[[Vector], Vector],
    right_side: Vector,
    most_products: int,
    overrating: float,
    decrease: float = 0.0,
) -> Solution | None:
    """Returns an approximate solution, or None if a solve fails or a value is not finite.

    `solve` applies the preconditioner's inverse. Its results may have further entries, which are carried along.
    The iteration ends once the rest is negligible even if the preconditioner overstates a curvature by `overrating`.
    `decrease` is that of an earlier step, which this one corrects.
    """
    n = len(right_side)
    residual = right_side
    last_rest = np.inf
    step = np.zeros(1)  # this and the next are broadcast to the length of a solve's result
    direction = np.zeros(1)
    image = np.zeros(n)  # the preconditioner's product with the direction
    step_error = np.zeros(n)
    for products in range(most_products + 1):
        solved = solve(residual)
        if solved is None:
            break
        rest = residual.dot(solved[:n])
        if products == most_products or not overrating * rest > decrease:
            return Solution(step + solved, step_error)
        beta = rest / last_rest
        direction = solved + beta * direction
        image = residual + beta * image
        error = error_times(direction[:n])
        curvature = float(direction[:n].dot(image + error))
        length = rest / max(abs(curvature), TINY)
        if not np.isfinite(length * largest(direction) + largest(error)):
            break
        step = step + length * direction
        step_error = step_error + length * error
        if curvature <= 0:
            return Solution(step, step_error, (direction, curvature))
        residual = residual - length * (image + error)
        last_rest = rest
        decrease = decrease + length * rest
    return None
