"""Central differences of a noisy function. The steps follow from its noise and its curvature, so no search is needed.

With the noise s and the curvature c over a variable's scale L, the errors of noise and of the third derivative are in
balance at the step (s L / c)^(1/3). See Moré and Wild (2012).
"""

import numpy as np

from alrel.differences.stencils import Parabolas, Stencils
from alrel.options import Settings
from alrel.runtime.arrays import Vector, clip


class NoisyStepSettings(Settings):
    longest: float = 0.1  # of the scale
    most_bend: float = 1e4  # over a step, in multiples of the noise. It limits the step where the scale is too large.
    settled: float = 2  # a step that is within this factor of the best one stays
    most_rounds: int = 5


SETTINGS = NoisyStepSettings.default


def balanced_differences(
    stencils: Stencils, x: Vector, center: Vector, steps: Vector, limits: tuple[Vector, Vector], deviations: Vector
) -> tuple[Vector, Parabolas]:
    """Returns the steps and their differences, from these first steps. `limits` are the least steps and the scales."""
    least, scales = limits
    steps = _decimal(steps)
    found = stencils.parabolas(x, center, steps)
    for _ in range(SETTINGS.most_rounds):
        wanted = _wanted_steps(stencils, x, steps, found.curvatures, scales, deviations)
        wanted = clip(wanted, least, np.maximum(least, SETTINGS.longest * scales)) * (steps > 0)
        is_off = np.maximum(wanted, steps) > SETTINGS.settled * np.minimum(wanted, steps)
        if not is_off.any():
            break
        steps = np.where(is_off, _decimal(wanted), steps)
        again = stencils.parabolas(x, center, steps * is_off)
        found = Parabolas(*(np.where(is_off[stencils.columns], new, old) for new, old in zip(again, found)))
    return steps, found


def errors_of(
    stencils: Stencils, x: Vector, center: Vector, steps: Vector, slopes: Vector, deviations: Vector
) -> Vector:
    """Returns the error of each slope: that of noise, and that of the third derivative, which twice the step shows."""
    from_noise = deviations[stencils.rows] / stencils.lengths(x, steps)[stencils.columns]
    gaps = abs(stencils.parabolas(x, center, 2 * steps).slopes - slopes)
    return np.maximum(from_noise, gaps / 3)


def _decimal(steps: Vector) -> Vector:
    """Rounds up to one digit. If the inputs are rounded to decimals, both ends of such a step are rounded alike."""
    units = 10.0 ** np.floor(np.log10(np.where(steps > 0, steps, 1.0)))
    return units * np.ceil(steps / units - 1e-9)


def _wanted_steps(
    stencils: Stencils, x: Vector, steps: Vector, curvatures: Vector, scales: Vector, deviations: Vector
) -> Vector:
    """Each variable takes the shortest step that a noisy function wants, and keeps its own if it feeds none."""
    noise = deviations[stencils.rows]
    columns = stencils.columns
    bound = abs(curvatures) + noise / stencils.lengths(x, steps)[columns] ** 2  # so much may hide in the noise
    by_entry = np.minimum(np.cbrt(noise * scales[columns] / bound), np.sqrt(SETTINGS.most_bend * noise / bound))
    by_entry = np.where(np.isfinite(curvatures), by_entry, steps[columns] / 10)  # the step has left the domain
    wanted = np.full(len(x), np.inf)
    np.fmin.at(wanted, columns[noise > 0], by_entry[noise > 0])
    return np.where(np.isfinite(wanted), wanted, steps)
