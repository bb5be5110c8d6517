"""Points inside the bounds."""

import numpy as np

from alrel._types import Vector


def clip(values: Vector, lower: Vector | float, upper: Vector | float) -> Vector:
    """np.clip costs several times as much on a short vector."""
    return np.minimum(np.maximum(values, lower), upper)


@np.errstate(invalid="ignore")
def push_inside(values: Vector, lower: Vector, upper: Vector, push: float = 1e-2) -> Vector:
    """Waechter and Biegler (2006), section 3.6. An infinite bound gives NaN, which fmax and fmin pass over."""
    most = min(push, 0.5) * (upper - lower)
    floor = lower + np.minimum(push * np.maximum(1, abs(lower)), most)
    ceiling = upper - np.minimum(push * np.maximum(1, abs(upper)), most)
    return np.fmin(np.fmax(values, floor), ceiling)


def random_point(center: Vector, lower: Vector, upper: Vector, random: "np.random.Generator") -> Vector:
    """Uniform within the bounds; where one is missing, within ten times the size of `center`."""
    center = clip(center, lower, upper)
    reach = 10 * np.maximum(1.0, abs(center))
    low, high = np.where(np.isfinite(lower), lower, center - reach), np.where(np.isfinite(upper), upper, center + reach)
    return low + (high - low) * random.random(len(center))
