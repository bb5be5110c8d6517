"""Names for the arrays that the engine passes around."""

from typing import Any, TypeAlias

import numpy as np

Vector: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Mask: TypeAlias = np.ndarray[Any, np.dtype[np.bool_]]
Indices: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Pattern: TypeAlias = tuple[Indices, Indices]  # rows and columns; repeated entries add up

EPSILON = 2.0**-52
TINY = 1e-300  # keeps a ratio defined
