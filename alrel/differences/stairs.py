"""Finds rounded inputs that no difference of zero betrays, since the function also has a smooth part.

A simulator's misfit plus a penalty on x is such a function. Short steps see only the penalty. A long move then changes
the function by far more than they explain, and it does so in jumps.
"""

import numpy as np

from alrel.differences.noise import within_bounds
from alrel.differences.stencils import Stencils
from alrel.runtime.arrays import ROUNDING, Vector, irregular_signs

LONG_MOVE = 0.02  # of each variable's scale
HALVINGS = 30  # of that move, after which any change that is left is a jump
LEAST_JUMP = 1e-6  # of the change over the whole move
LONGEST_GRAIN = 0.3  # of the move


def hidden_grains(stencils: Stencils, x: Vector, center: Vector, slopes: Vector, is_free: Vector) -> Vector | None:
    """Returns about the stairs' width for each variable, or None if there are none. As a rule that takes two calls."""
    wanted = 2 * LONG_MOVE * np.maximum(abs(x), 1.0) * irregular_signs(len(x)) * is_free
    move = within_bounds(x, wanted, stencils.lower, stencils.upper) / 2
    one, two = (stencils.explore(x, times * move) - center for times in (1, 2))
    terms = slopes * move[stencils.columns]
    missed = abs(2 * one - two / 2 - np.bincount(stencils.rows, terms, len(center)))  # which is exact for a parabola
    explained = abs(two - 2 * one) + np.bincount(stencils.rows, abs(terms), len(center)) / 2 + ROUNDING * abs(center)
    is_differenced = np.bincount(stencils.rows, minlength=len(center)) > 0
    suspects = np.flatnonzero(is_differenced & (missed > explained) & (one != 0))
    if not len(suspects):
        return None
    row = suspects[np.argmax(missed[suspects] / explained[suspects])]
    share = _largest_jump(stencils, x, move, row, center[row], center[row] + one[row]) / abs(one[row])
    return abs(move) * min(LONGEST_GRAIN, share * np.count_nonzero(move)) if share > LEAST_JUMP else None


def _largest_jump(stencils: Stencils, x: Vector, move: Vector, row: int, first: float, last: float) -> float:
    """Halves the move again and again, and keeps the half over which the function changes more."""
    begin, end = 0.0, 1.0
    for _ in range(HALVINGS):
        middle = (begin + end) / 2
        value = stencils.explore(x, middle * move)[row]
        if abs(value - first) > abs(last - value):
            end, last = middle, value
        else:
            begin, first = middle, value
    return abs(last - first)
