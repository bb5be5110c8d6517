"""The best step for each variable's differences, which depends on its scale and on the function's noise.

Over steps that grow tenfold, the differences agree ever better as noise fades, until curvature parts them again.
"""

from typing import NamedTuple

import numpy as np

from alrel.differences.stencils import Stencils
from alrel.options import Settings
from alrel.runtime.arrays import EPSILON, Mask, Vector, irregular_signs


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


def best_steps(stencils: Stencils, x: Vector, center: Vector, is_chosen: Mask, shortest: float) -> BestSteps:
    """For the chosen variables, of which there must be one. Each takes the shortest that one of its entries prefers."""
    columns, ratio, size = stencils.columns, SETTINGS.ratio, len(stencils.columns)
    first = np.maximum(SETTINGS.shortest * np.minimum(abs(x), 1.0), SETTINGS.shortest_far_out * abs(x))
    first = np.maximum(shortest, np.where(abs(x) > SETTINGS.shortest_from_zero, first, SETTINGS.shortest_from_zero))
    longest = np.minimum(SETTINGS.longest * np.maximum(1.0, abs(x)), (stencils.upper - stencils.lower) / 4)
    longest = np.maximum(longest, ratio * first)
    # Two differences may agree by chance, so the noise is also measured by itself.
    directions = irregular_signs(2 * len(x)).reshape(2, -1) * ratio * first * is_chosen
    noise = np.maximum(*(stencils.noise(x, center, each) for each in directions))[stencils.rows]

    tried: list[Vector] = []  # for each step: the slopes, the curvatures and the errors
    least, best, disagreement = np.full(size, np.inf), np.zeros(size, int), np.full(size, np.nan)
    steps, is_open, counts = first, is_chosen[columns], np.zeros(len(x), int)
    now = stencils.parabolas(x, center, steps * is_chosen)
    while (is_growing := stencils.variables_of(is_open := is_open & (steps <= longest)[columns])).any():
        following = stencils.parabolas(x, center, ratio * steps * is_growing)
        # Noise is `ratio` times as large at the shorter step, and the error of curvature ratio^2 times at the longer.
        onward = abs(following.slopes - now.slopes)
        errors = np.fmax(disagreement / ratio if tried else onward, onward / ratio**2) + now.rounding
        errors = np.maximum(errors, noise / stencils.lengths(x, steps)[columns])
        is_better = is_open & (errors < least)
        least[is_better], best[is_better] = errors[is_better], len(tried)
        is_settled = (errors > ratio**3 * least) | (least <= SETTINGS.exact_enough * abs(now.slopes))
        is_open &= ~is_settled & np.isfinite(following.slopes)
        tried.append(np.array([now.slopes, now.curvatures, errors]))
        steps, disagreement, counts, now = ratio * steps, onward, counts + is_growing, following

    has_moved, chosen = least < np.inf, np.full(len(x), len(tried))
    np.minimum.at(chosen, columns[has_moved], best[has_moved])
    chosen = np.where(chosen < len(tried), chosen, counts // 2)
    steps, (slopes, curvatures, errors) = first * ratio**chosen, np.array(tried)[chosen[columns], :, np.arange(size)].T
    hidden = has_moved * EPSILON * abs(center[stencils.rows]) / steps[columns]
    return BestSteps(steps, slopes, curvatures, np.where(np.isfinite(errors), errors, hidden))
