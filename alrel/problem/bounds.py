"""Points inside the bounds."""

import numpy as np

from alrel._native import push_inside as pushed
from alrel._types import Vector


def clip(values: Vector, lower: Vector | float, upper: Vector | float) -> Vector:
    """np.clip costs several times as much on a short vector."""
    return np.minimum(np.maximum(values, lower), upper)


def push_inside(values: Vector, lower: Vector, upper: Vector, push: float = 1e-2) -> Vector:
    return pushed(values, lower, upper, push)


def random_point(center: Vector, lower: Vector, upper: Vector, random: "np.random.Generator") -> Vector:
    """Uniform within the bounds; where one is missing, within ten times the size of `center`."""
    center = clip(center, lower, upper)
    reach = 10 * np.maximum(1.0, abs(center))
    low, high = np.where(np.isfinite(lower), lower, center - reach), np.where(np.isfinite(upper), upper, center + reach)
    return low + (high - low) * random.random(len(center))
