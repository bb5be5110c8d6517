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
    """Moves the current point, and tells whether that was possible.

    It meets the constraints as if there were no bounds, and then backs off from each by as much as that crossed any.
    """
    workspace = barrier.workspace
    problem = barrier.state.problem
    lower, upper = problem.primal_bounds
    old = workspace.current
    old_z = workspace.z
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
    distances = np.minimum(distances, abs(z).max())  # a bound far beyond the step must not set the shifts
    first_shift = max(0.0, -1.5 * distances.min())
    first_z_shift = max(0.0, -1.5 * z.min())
    positive_distances = distances + first_shift
    positive_z = z + first_z_shift
    half_gap = positive_distances.dot(positive_z) / 2
    shift = first_shift + half_gap / positive_z.sum()
    z_shift = first_z_shift + half_gap / positive_distances.sum()

    room = np.minimum(settings.shift_share * shift, settings.box_share * (upper - lower))
    mu = z_shift * room[np.isfinite(lower) | np.isfinite(upper)].mean()
    if not 0 < mu < np.inf:
        return False
    primal = clip(target, lower + room, upper - room)
    point = problem.differentiated(primal[: problem.n])
    if point is None:
        return False
    barrier.set(float(mu))
    workspace.current = workspace.place(point, primal, None, old.multipliers + step.multipliers)
    workspace.center()
    workspace.measure()
    return True
