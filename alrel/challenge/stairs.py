"""Looks for a step down right beside a solution, in a model with floor, ceil, round or mod.

Such a function has no slope, so a solution may lie on its jump by chance, as x^2 + floor(x) has it at zero.
"""

import numpy as np

from alrel.challenge.incumbent import Incumbent
from alrel.runtime.arrays import Vector, irregular_signs

MOVES = 1e-9, 1e-7  # of a variable's size. The first leaves the equations within their tolerance.
MOST_SINGLE = 200  # variables that are also moved one at a time: those nearest to a whole number


def across_stairs(incumbent: Incumbent) -> Vector | None:
    """Returns a clearly better point, or None."""
    x = incumbent.point.x
    sizes = np.maximum(abs(x), 1.0) * irregular_signs(len(x))
    singles = np.argsort(abs(x - np.rint(x)), kind="stable")[:MOST_SINGLE]
    for length in MOVES:
        for chosen in (slice(None), *singles):
            move = np.zeros(len(x))
            move[chosen] = length * sizes[chosen]
            for near in (x + move, x - move):
                if incumbent.gain_at(near):
                    return near
    return None
