"""A soft penalty for constraints that leave no room between themselves and the bounds, as x y <= 0 and x, y >= 0 do.

Under a hard penalty each step must stay in that set, so the bounds cut it, and the multipliers grow as the barrier
pushes against them. Under a soft one the point may cross from one axis to the other. The relative test, the
multiplier updates and Algencan's rule then lead it back.
"""

import numpy as np

from alrel.inner.newton.barrier import Barrier
from alrel.iteration import MODERATE_VIOLATION, Phase
from alrel.multipliers import penalty
from alrel.options import Settings
from alrel.runtime.arrays import largest


class SofteningSettings(Settings):
    is_on: bool = True
    cut_step: float = 0.3  # a step that the bounds cut to less is examined
    large_multiplier: float = 1e3  # times the objective's largest slope
    violated_share: float = 0.9  # of the inequalities with such multipliers
    penalty: float = 10


class Softening:
    """It acts once, and only where alrel has chosen the penalty and the updates may raise it again."""

    def __init__(self, barrier: Barrier) -> None:
        options = barrier.options
        self.barrier = barrier
        self.state = barrier.state
        self.workspace = barrier.workspace
        self.settings = SofteningSettings.of(options)
        is_curved = self.state.problem.layout.degrees[1] > 1
        is_automatic = options.penalty_init is None and options.method == "multipliers"
        self.is_open = self.settings.is_on and is_curved and is_automatic and options.penalty_rule == "algencan"
        self.is_due = False

    def follow_cut(self, length: float) -> None:
        """Looks at the point after a step that the bounds have cut to this length."""
        is_examined = self.is_open and length < self.settings.cut_step and self.state.phase is Phase.REGULAR
        self.is_due = is_examined and self._lacks_interior()

    def before_step(self) -> None:
        if not self.is_due:
            return
        state, workspace = self.state, self.workspace
        self.is_open = self.is_due = False
        self.barrier.set(max(state.mu, self.barrier.options.mu_init))
        penalty.restart(state, self.settings.penalty)
        workspace.adopt(state.subproblem, self.settings.penalty * workspace.current.r)
        workspace.center()
        workspace.measure()

    def _lacks_interior(self) -> bool:
        """Tells whether nearly met inequalities have large multipliers, stay violated, and press on the bounds."""
        problem, at, settings = self.state.problem, self.workspace.current, self.settings
        large = settings.large_multiplier * max(1.0, largest(at.point.gradient))
        if at.largest_r > MODERATE_VIOLATION or largest(self.workspace.lagrangian_gradient) < large:
            return False
        is_large = problem.is_inequality & (abs(at.multipliers) > large)
        violated = np.count_nonzero(problem.shifts(at.point.constraints)[is_large])
        return bool(violated > settings.violated_share * np.count_nonzero(is_large))
