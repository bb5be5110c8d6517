"""Tells which entries of a function jump at a point, as the derivatives of abs and max do at their kinks."""

from collections.abc import Callable

import numpy as np

from alrel.runtime.arrays import Mask, Vector

NEAR, FAR = 1e-10, 1e-8  # of each variable's size, to both sides
KEPT = 0.5  # of the change over the longer move. A smooth entry's shrinks a hundredfold.
VISIBLE = 1e-6  # of the entry


def jumping(function: Callable[[Vector], Vector], x: Vector, direction: Vector) -> Mask:
    move = direction * np.where(x, abs(x), 1.0)
    below, above = function(x - NEAR * move), function(x + NEAR * move)
    further = abs(function(x + FAR * move) - function(x - FAR * move))
    return abs(above - below) > np.maximum(KEPT * further, VISIBLE * np.maximum(abs(below), abs(above)))
