"""Mehrotra's starting point, for a quadratic program whose first step is cut short by its bounds.

From a start that is close to the bounds beside the way that lies ahead, each step can only gain a few percent.
"""

import numpy as np

from alrel.inner.newton.primal_dual import PrimalDual
from alrel.problem.bounds import clip

JAMMED = 0.05  # a first step that is shorter calls for this start
SHIFT_SHARE = 0.1  # of Mehrotra's shift. Under a quadratic objective, all of it leads too far for the scales.
BOX_SHARE = 0.25  # of a box's width: the most that is kept from either side


def move_to_far_start(model: PrimalDual) -> bool:
    """Meets the rows as if there were no bounds, and then backs off from each bound by as much as that crossed any."""
    state, z, (lower, upper) = model.state, model.z, model.bounds
    model.z = state.distances  # each bound then adds 1 to the diagonal
    model.measure()
    model.linearize()
    step = model.newton_step(0.0) if model.factor(0.0) else None
    model.z = z
    model.measure()
    if step is None:
        return False
    target = state.primal + step.primal
    distances = model.by_bound(target - lower, upper - target)
    forces = state.distances - distances
    distances = np.minimum(distances, abs(forces).max())  # a bound far beyond the step has no say
    shift, force = (max(0.0, -1.5 * each.min()) for each in (distances, forces))
    half_gap = (distances + shift).dot(forces + force) / 2
    shift, force = shift + half_gap / (forces + force).sum(), force + half_gap / (distances + shift).sum()
    room = np.minimum(SHIFT_SHARE * shift, BOX_SHARE * (upper - lower))
    mu = force * room[np.isfinite(lower) | np.isfinite(upper)].mean()
    primal = clip(target, lower + room, upper - room)
    return 0 < mu < np.inf and model.center_at(primal, state.multipliers + step.multipliers, float(mu))
