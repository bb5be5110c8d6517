"""Tells a true difference of zero from one that rounding has made, in a model's input or in its output.

A zero is true if a step as long as the variable's scale shows it too. It is also true if the function is smooth at the
end of that step, as it is beyond a hinge. A function that is rounded is flat there as well.
"""

import numpy as np

from alrel.differences.noise import within_bounds
from alrel.differences.stencils import Stencils
from alrel.runtime.arrays import Mask, Vector, irregular_signs

TINY_STEP = 1e-10  # of the long step: a smooth function shows it, and one with under ten digits does not
GROWTH = 2  # from one step that shows no change to the next
SHORTENING = 4  # of a long step that has left the domain, and for the longest step of a difference


def rounded_entries(stencils: Stencils, x: Vector, center: Vector, is_zero: Mask) -> Mask:
    """Tells which of these entries are zero only by rounding."""
    long_moves = _long_moves(stencils, x)
    is_zero = _not_shown_by_rows(stencils, x, center, long_moves, is_zero)
    is_rounded = np.zeros(len(is_zero), bool)
    for variables, entries in stencils.groups:
        entries = entries[is_zero[entries]]
        rows = stencils.rows[entries]
        move = np.zeros(len(x))
        move[variables] = long_moves[variables]
        for _ in range(2 if len(entries) else 0):
            far = stencils.explore(x, move)[rows]
            if np.isfinite(far).all():
                break
            move = within_bounds(x, -move / SHORTENING, stencils.lower, stencils.upper)  # it has left the domain
        if len(entries) and (has_changed := np.isfinite(far) & (far != center[rows])).any():
            is_rounded[entries] = has_changed & (stencils.explore(x, (1 - TINY_STEP) * move)[rows] == far)
    return is_rounded


def visible_steps(stencils: Stencils, x: Vector, center: Vector, steps: Vector, is_rounded: Mask) -> Vector:
    """Lengthens these steps until each rounded entry changes to both sides. For other variables it returns zero."""
    longest = abs(_long_moves(stencils, x)) / SHORTENING
    steps = steps * stencils.variables_of(is_rounded)
    is_short = (steps > 0) & (steps < longest)
    while is_short.any():
        steps = np.where(is_short, GROWTH * steps, steps)
        is_flat = stencils.parabolas(x, center, steps * is_short).is_flat
        is_short &= stencils.variables_of(is_flat & is_rounded) & (steps < longest)
    return steps


def _long_moves(stencils: Stencils, x: Vector) -> Vector:
    signs = irregular_signs(len(x))
    wanted = np.maximum(abs(x), 1.0) * (signs + 3 * np.sign(signs)) / 3.5  # from 1 to 1.3 times the scale
    return within_bounds(x, wanted, stencils.lower, stencils.upper) * 0.99  # off the bounds


def _not_shown_by_rows(stencils: Stencils, x: Vector, center: Vector, long_moves: Vector, is_zero: Mask) -> Mask:
    """One call shows all zeros of one function at once. That is worth it if there are fewer functions than groups."""
    rows = np.unique(stencils.rows[is_zero])
    if len(rows) >= sum(is_zero[entries].any() for _, entries in stencils.groups):
        return is_zero
    is_zero = is_zero.copy()
    for row in rows:
        is_own = is_zero & (stencils.rows == row)
        if stencils.explore(x, long_moves * stencils.variables_of(is_own))[row] == center[row]:
            is_zero[is_own] = False
    return is_zero
