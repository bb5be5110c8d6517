"""Mehrotra's starting point, for a quadratic program whose first step is cut short by its bounds.

From a start that is close to the bounds beside the way that lies ahead, each step can only go a few percent of it.
"""

import numpy as np

from alrel.inner.newton.barrier import Barrier
from alrel.options import Settings
from alrel.runtime.arrays import clip


class MehrotraStartSettings(Settings):
    short_step: float = 0.05  # a first step that is shorter calls for this start
    shift_share: float = 0.1  # of Mehrotra's shift. Under a quadratic objective, all of it is too far for the scales.
    box_share: float = 0.25  # of a box's width: the most that is kept from either side


def move_to_mehrotras_start(barrier: Barrier, settings: MehrotraStartSettings) -> bool:
    """Meets the constraints as if there were no bounds, and then backs off from each by as much as that crossed any."""
    workspace, problem = barrier.workspace, barrier.state.problem
    old, old_z, (lower, upper) = workspace.current, workspace.z, problem.primal_bounds
    workspace.z = old.distances  # each bound then adds 1 to the diagonal
    workspace.measure()
    workspace.linearize()
    step = workspace.newton_step(0.0) if workspace.factor(0.0) else None
    workspace.z = old_z
    workspace.measure()
    if step is None:
        return False
    target = old.primal + step.primal
    distances = problem.by_bound(target - lower, upper - target)
    z = old.distances - distances
    distances = np.minimum(distances, abs(z).max())  # a bound far beyond the step has no say
    shift, z_shift = (max(0.0, -1.5 * each.min()) for each in (distances, z))
    half_gap = (distances + shift).dot(z + z_shift) / 2
    shift, z_shift = shift + half_gap / (z + z_shift).sum(), z_shift + half_gap / (distances + shift).sum()
    room = np.minimum(settings.shift_share * shift, settings.box_share * (upper - lower))
    mu = z_shift * room[np.isfinite(lower) | np.isfinite(upper)].mean()
    primal = clip(target, lower + room, upper - room)
    if not (0 < mu < np.inf and (point := problem.differentiated(primal[: problem.n]))):
        return False
    barrier.set(float(mu))
    workspace.current = workspace.place(point, primal, None, old.multipliers + step.multipliers)
    workspace.center()
    workspace.measure()
    return True
