"""The interior method from the solution of a nearby problem, where active-set steps have not sufficed.

Such a start lies on its bounds, which cut the steps unless it is moved off them. The further it is moved, the more of
it is lost. So mu follows how wrong the start is: its duality gap, and how far Newton's steps overshoot the bounds.
"""

import numpy as np

from alrel._native import Direction
from alrel.inner.newton.barrier import BarrierSettings
from alrel.inner.newton.interior import InteriorNewton
from alrel.inner.newton.line_search import LineSearch, Trial
from alrel.iteration import Iterate, Phase, State, Step
from alrel.options import Options, Settings
from alrel.runtime.arrays import Vector
from alrel.scaling.scaled import Point, ScaledProblem


class WarmStartSettings(Settings):
    """A depth is mu over the mean bound multiplier: how far an ordinary active bound keeps its variable away."""

    least_depth: float = 1e-10
    most_depth: float = 0.1  # about that of a cold start
    least_multiplier: float = 0.1  # for that mean, in the scales
    overshoot: float = 3  # the depth, over the mean distance by which Newton's step passes the bounds
    short_step: float = 0.1  # after the first step, only such a one is examined
    most_short_steps: int = 3  # so many show that the start is no help, and that a cold one costs less
    growth: float = 3  # the least for which a step is thrown away, and mu is raised
    push: float = 0.3  # times the depth's root: the distance from a bound that has no multiplier


class WarmInterior(InteriorNewton):
    short_steps = 0
    depth = 0.0
    mean_z = 1.0

    def __init__(self, state: State, options: Options) -> None:
        # The dual error of such a start is no sign of a corner, so it must not hold mu up.
        super().__init__(state, BarrierSettings.replaced(options, residual_share=0.0))
        self.warm = WarmStartSettings.of(options)
        self.softening.is_open = False  # that would lose the start

    @staticmethod
    def placed(problem: ScaledProblem, x: Vector, options: Options) -> Vector:
        return problem.clip(x)

    def _start(self) -> Iterate:
        state = self.state
        assert state.start.multipliers is not None
        self.workspace.adopt(state.subproblem)
        self._center(state.start.point, state.start.multipliers, self.warm.least_depth)
        state.phase = Phase.REGULAR
        return self._iterate(Step(state.mu))

    def _center(self, point: Point, multipliers: Vector, least_depth: float) -> None:
        """Chooses mu by the point's duality gap, and moves the point off its bounds to match."""
        workspace = self.workspace
        count = max(1, workspace.bound_count)
        z, distances = workspace.implied_bound_multipliers(point, multipliers)
        self.mean_z = max(z.sum() / count, self.warm.least_multiplier)
        gap = (z * np.clip(distances, 0.0, 1.0)).sum() / count / self.mean_z
        self.depth = min(self.warm.most_depth, max(least_depth, gap))
        self.barrier.set_anew(self.mean_z * self.depth)
        workspace.start_warm(point, multipliers, self.warm.push * np.sqrt(self.depth))
        workspace.measure()
        self.line_search = LineSearch(self.state, workspace, self.options)

    def _newton_step(self, may_restart: bool) -> Trial | None:
        settings = self.warm
        at = self.workspace.current
        trial = super()._newton_step(may_restart=False)
        if trial is None:
            return None
        if trial.length < settings.short_step:
            self.short_steps += 1
        if self.short_steps >= settings.most_short_steps:
            return None
        is_examined = may_restart or trial.length < settings.short_step
        if not (is_examined and self.state.mu and self.state.phase is Phase.REGULAR):
            return trial
        depth = min(settings.overshoot * self._overshoot(trial.direction), settings.most_depth)
        if not depth > settings.growth * self.depth:
            return trial
        if may_restart:
            self._center(at.point, at.multipliers, depth)
            return self._newton_step(may_restart)
        # By now the constraints are nearly met, which a push off the bounds would undo. So only mu is raised.
        self.depth = depth
        self.barrier.set(max(self.state.mu, self.mean_z * depth))
        self.workspace.center()
        self.workspace.measure()
        return super()._newton_step(may_restart=False)

    def _overshoot(self, direction: Direction) -> float:
        """Returns the mean by which the full step makes the distances negative, plus that for z over its mean."""
        distances = self.workspace.current.distances
        moves = self.problem.by_bound(direction.primal, -direction.primal)
        new_distances = distances + moves
        new_z = (self.state.mu - self.workspace.z * moves) / distances / self.mean_z
        return float(np.clip(-new_distances, 0.0, 1.0).mean() + np.clip(-new_z, 0.0, 1.0).mean())
