"""The interior method from the solution of a nearby problem, where active-set steps have not sufficed.

Such a start lies on its bounds, which cut the steps unless it is moved off them. The further it is moved, the more of
it is lost. So mu follows how wrong the start is: its duality gap, and how far Newton's steps overshoot the bounds.
"""

import numpy as np

from alrel._native import Direction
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
    growth: float = 3  # the least for which a step is thrown away, and mu is raised
    push: float = 0.3  # times the depth's root: the distance from a bound that has no multiplier


class WarmInterior(InteriorNewton):
    depth, unit = 0.0, 1.0  # the latter is that mean

    def __init__(self, state: State, options: Options) -> None:
        super().__init__(state, options)
        self.warm = WarmStartSettings.of(options)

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
        workspace, count = self.workspace, max(1, self.workspace.bound_count)
        z, distances = workspace.implied_bound_multipliers(point, multipliers)
        self.unit = max(z.sum() / count, self.warm.least_multiplier)
        gap = (z * np.clip(distances, 0.0, 1.0)).sum() / count / self.unit
        self.depth = min(self.warm.most_depth, max(least_depth, gap))
        self.barrier.set_anew(self.unit * self.depth)
        workspace.start_warm(point, multipliers, self.warm.push * np.sqrt(self.depth))
        workspace.measure()
        self.line_search = LineSearch(self.state, workspace, self.options)

    def _newton_step(self, may_restart: bool) -> Trial | None:
        at, settings, trial = self.workspace.current, self.warm, super()._newton_step(may_restart=False)
        is_doubted = trial and (may_restart or trial.length < settings.short_step)
        if not (trial and is_doubted and self.state.mu and self.state.phase is Phase.REGULAR):
            return trial
        depth = min(settings.overshoot * self._overshoot(trial.direction), settings.most_depth)
        if not depth > settings.growth * self.depth:
            return trial
        if may_restart:
            self._center(at.point, at.multipliers, depth)
            return self._newton_step(may_restart)
        # By now the constraints are nearly met, which a push off the bounds would undo. So only mu is raised.
        self.depth = depth
        self.barrier.set(max(self.state.mu, self.unit * depth))
        self.workspace.center()
        self.workspace.measure()
        return super()._newton_step(may_restart=False)

    def _overshoot(self, direction: Direction) -> float:
        """The mean of what the full step makes negative: distances to bounds, and their multipliers over the mean."""
        distances, z, mu = self.workspace.current.distances, self.workspace.z, self.state.mu
        moves = self.problem.by_bound(direction.primal, -direction.primal)
        after = distances + moves, (mu - z * moves) / distances / self.unit
        return float(sum(np.clip(-each, 0.0, 1.0).mean() for each in after))
