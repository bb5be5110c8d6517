"""A few preconditioned conjugate gradients, for a matrix that is known only by how it differs from its preconditioner.

Each product with that difference costs a gradient of the user's model.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from alrel.runtime.arrays import TINY, Vector, largest


class Solution(NamedTuple):
    step: Vector
    error: Vector  # the difference's product with it
    mode: tuple[Vector, float] | None = None  # a direction whose curvature is not positive, and that curvature


def conjugate_gradients(
    solve: Callable[[Vector], Vector | None],
    error_times: Callable[[Vector], Vector],
    right_side: Vector,
    most_products: int,
    overrating: float,
) -> Solution | None:
    """`solve` applies the preconditioner's inverse. Its results may have further entries, which are carried along.

    It ends once the rest is negligible even if the preconditioner overrates a curvature by that factor.
    """
    n, residual, last, decrease = len(right_side), right_side, np.inf, 0.0
    step = direction = np.zeros(1)
    image, errors = np.zeros(n), np.zeros(n)  # the preconditioner's product with the direction, and the Solution's
    for products in range(most_products + 1):
        if (solved := solve(residual)) is None:
            break
        rest = residual.dot(solved[:n])
        if products == most_products or not overrating * rest > decrease:
            return Solution(step + solved, errors)
        direction, image = solved + rest / last * direction, residual + rest / last * image
        error = error_times(direction[:n])
        curvature = float(direction[:n].dot(image + error))
        length = rest / max(abs(curvature), TINY)
        if not np.isfinite(length * largest(direction) + largest(error)):
            break
        step, errors = step + length * direction, errors + length * error
        if curvature <= 0:
            return Solution(step, errors, (direction, curvature))
        residual, last, decrease = residual - length * (image + error), rest, decrease + length * rest
    return None
