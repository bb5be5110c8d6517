"""Names for the arrays that the engine passes around, and their norms: `largest` is the maximum norm."""

from typing import Any, TypeAlias

import numpy as np

from alrel._native import largest as largest, norm as norm

Vector: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Mask: TypeAlias = np.ndarray[Any, np.dtype[np.bool_]]
Indices: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Pattern: TypeAlias = tuple[Indices, Indices]  # rows and columns; repeated entries add up

EPSILON = 2.0**-52
ROUNDING = 16 * EPSILON  # the relative error that a computed value is taken to have
TINY = 1e-300  # keeps a ratio defined


def clip(values: Vector, lower: Vector | float, upper: Vector | float) -> Vector:
    """np.clip costs several times as much on a short vector."""
    return np.minimum(np.maximum(values, lower), upper)


def irregular_signs(size: int) -> Vector:
    """A fixed direction without symmetry, whose entries are about 1 in size."""
    turns = np.arange(1, size + 1) ** 2.0 / np.pi
    turns -= 2 * np.rint(turns / 2)  # a sine of a large angle is slow
    return np.copysign(1 + np.cos(np.pi * turns) / 2, turns)
