"""The best step for each variable's differences, which depends on its scale and on the function's noise.

Over steps that grow tenfold, the differences agree ever better as noise fades, until curvature parts them again.
"""

from typing import NamedTuple

import numpy as np

from alrel.differences.stencils import Stencils
from alrel.options import Settings
from alrel.runtime.arrays import EPSILON, Mask, Vector


class StepSearchSettings(Settings):
    ratio: float = 10  # of one step to the last
    shortest: float = 1e-9  # this and the next three are relative to the variable, or to 1
    shortest_from_zero: float = 1e-15
    shortest_far_out: float = 1e-14  # of a large variable, whose origin may be all that makes it large
    longest: float = 0.1
    exact_enough: float = 1e-11  # relative to the derivative


SETTINGS = StepSearchSettings.default


class BestSteps(NamedTuple):
    steps: Vector  # for each variable; the rest is for each entry
    slopes: Vector
    curvatures: Vector
    errors: Vector


def best_steps(
    stencils: Stencils, x: Vector, center: Vector, is_chosen: Mask, shortest: Vector | float, deviations: Vector
) -> BestSteps:
    """Searches the steps of the chosen variables, of which there must be one.

    Each variable takes the shortest step that one of its entries prefers. Two differences may agree by chance, so the
    standard `deviations` of the functions' noise count too.
    """
    columns = stencils.columns
    size = len(columns)
    ratio = SETTINGS.ratio
    first = np.maximum(SETTINGS.shortest * np.minimum(abs(x), 1.0), SETTINGS.shortest_far_out * abs(x))
    first = np.maximum(shortest, np.where(abs(x) > SETTINGS.shortest_from_zero, first, SETTINGS.shortest_from_zero))
    longest = np.minimum(SETTINGS.longest * np.maximum(1.0, abs(x)), (stencils.upper - stencils.lower) / 4)
    longest = np.maximum(longest, ratio * first)
    noise = deviations[stencils.rows]

    tried: list[Vector] = []  # for each step: the slopes, the curvatures and the errors
    steps = first
    counts = np.zeros(len(x), int)  # of the steps that each variable has tried
    is_open = is_chosen[columns]  # this and the next three are for each entry
    least_errors = np.full(size, np.inf)
    best = np.zeros(size, int)  # an index into `tried`
    last_disagreement = np.full(size, np.nan)
    now = stencils.parabolas(x, center, steps * is_chosen)
    while True:
        is_open = is_open & (steps <= longest)[columns]
        is_growing = stencils.variables_of(is_open)
        if not is_growing.any():
            break
        following = stencils.parabolas(x, center, ratio * steps * is_growing)
        # Noise is `ratio` times as large at the shorter step, and the error of curvature ratio^2 times at the longer.
        disagreement = abs(following.slopes - now.slopes)
        from_noise = last_disagreement / ratio if tried else disagreement
        errors = np.fmax(from_noise, disagreement / ratio**2) + now.rounding
        errors = np.maximum(errors, noise / stencils.lengths(x, steps)[columns])
        is_better = is_open & (errors < least_errors)
        least_errors[is_better] = errors[is_better]
        best[is_better] = len(tried)
        is_settled = (errors > ratio**3 * least_errors) | (least_errors <= SETTINGS.exact_enough * abs(now.slopes))
        is_open &= ~is_settled & np.isfinite(following.slopes)
        tried.append(np.array([now.slopes, now.curvatures, errors]))
        steps = ratio * steps
        counts[is_growing] += 1
        last_disagreement = disagreement
        now = following

    has_moved = least_errors < np.inf
    chosen = np.full(len(x), len(tried))
    np.minimum.at(chosen, columns[has_moved], best[has_moved])
    chosen = np.where(chosen < len(tried), chosen, counts // 2)
    steps = first * ratio**chosen
    slopes, curvatures, errors = np.array(tried)[chosen[columns], :, np.arange(size)].T
    hidden = has_moved * EPSILON * abs(center[stencils.rows]) / steps[columns]
    return BestSteps(steps, slopes, curvatures, np.where(np.isfinite(errors), errors, hidden))
