"""Levenberg and Marquardt's damping, for the steps after one that the line search has cut far back.

A nearly singular matrix gives a huge step along its flattest direction. Halving that step loses all the rest of it.
A damping shortens only the part that is too long.
"""

import numpy as np

from alrel.inner.newton.line_search import Trial
from alrel.inner.newton.primal_dual import PrimalDual
from alrel.iteration import Phase
from alrel.options import Settings
from alrel.runtime.arrays import TINY


class DampingSettings(Settings):
    halvings: float = 3  # so many call for it
    share: float = 0.3  # of the curvature that would have made the step as short as the line search did
    increase: float = 4  # at least, after another such step
    decrease: float = 10  # after a step without a halving
    most_steps: int = 4  # of those in a row. Then it ends, so that the convergence is Newton's.


class Damping:
    def __init__(self, workspace: PrimalDual, settings: DampingSettings) -> None:
        self.workspace = workspace
        self.settings = settings
        self.weight = 0.0
        self._whole_steps = 0  # in a row
        self._phase: Phase | None = None

    def weight_in(self, phase: Phase) -> float:
        """Returns the weight for the next step. A restoration is another subproblem, so it begins without one."""
        if phase is not self._phase:
            self._phase = phase
            self.weight = 0.0
        return self.weight

    def adapt(self, trial: Trial) -> None:
        """Follows a trial that the line search has accepted, before the workspace moves there."""
        settings = self.settings
        self._whole_steps = self._whole_steps + 1 if trial.number == 1 else 0
        if trial.number > settings.halvings and trial.length < 1:
            self.weight = max(settings.increase * self.weight, settings.share * self._missing_curvature(trial))
        elif self._whole_steps > settings.most_steps:
            self.weight = 0.0
        elif self._whole_steps:
            self.weight /= settings.decrease

    def _missing_curvature(self, trial: Trial) -> float:
        workspace, direction = self.workspace, trial.direction
        moves = direction.primal[: workspace.n] / np.maximum(abs(trial.point.point.x), 1.0)
        curvature = abs(workspace.slope(direction)) / (moves.dot(moves) + TINY)
        return float(curvature * direction.max_length / trial.length)
