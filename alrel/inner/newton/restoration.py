"""The restoration phase: a subproblem whose penalty term is in balance with the barrier, and outweighs the objective.

Steps get short where the penalty is so large beside the barrier that they aim far beyond the bounds, or beyond where
the constraints are linear. The balanced subproblem is in effect a sum of squared violations, so its steps are Levenberg
and Marquardt's. Once the violation has fallen, the old penalty and barrier return. Where it does not fall, the
multiplier updates raise the penalty as ever, and the multipliers become a certificate of infeasibility.
"""

import numpy as np

from alrel.inner.newton.barrier import Barrier
from alrel.iteration import SMALL_ERROR, SUFFICIENT_DECREASE, Phase, Record, Suspended
from alrel.multipliers import penalty
from alrel.options import Settings
from alrel.runtime.arrays import largest


class RestorationSettings(Settings):
    is_on: bool = True
    short_step: float = 0.05  # a step length that achieves little
    short_steps: int = 3  # so many in a row call for a restoration
    large_multiplier: float = 1e7  # in the scales: it shows constraints that the steps cannot meet
    slow_steps: int = 5  # so many under such a multiplier, that hardly lower the violation, call for one too
    decrease: float = 3  # of the violation, that ends it. A longer restoration lets the barrier carry the point away.
    damping_change: float = 3  # Marquardt's factor after a full step
    least_damping: float = 1e-3  # and its least value, in a search that has an objective
    cut_step: float = 0.1  # a shorter step raises that factor


class Restoration:
    def __init__(self, barrier: Barrier) -> None:
        self.barrier = barrier
        self.state = barrier.state
        self.workspace = barrier.workspace
        self.options = barrier.options
        self.settings = RestorationSettings.of(barrier.options)
        self._short_steps = 0
        self._violation = Record(SUFFICIENT_DECREASE)

    def before_step(self) -> None:
        """Enters or leaves a restoration if that is due."""
        state = self.state
        settings = self.settings
        if self._short_steps >= settings.short_steps or self._violation.idle >= settings.slow_steps:
            self.enter()
        if regular := state.suspended:
            if self.workspace.current.largest_r <= regular.violation or state.subproblem.penalty > regular.penalty:
                self._leave(regular)
            else:
                self._damp()

    def after_step(self, length: float, trials: int) -> None:
        """Counts the steps that are short or slow, and adapts Marquardt's factor."""
        state = self.state
        settings = self.settings
        current = self.workspace.current
        if length < settings.short_step:
            self._short_steps += 1
        else:
            self._short_steps = 0
        if largest(current.multipliers) > settings.large_multiplier:
            self._violation.beats(current.violation)
        else:
            self._violation.forget()

        if length == 1:
            if state.suspended:
                least = 0.0
            elif state.problem.objective_weight:
                least = settings.least_damping
            else:  # without an objective, only the damping makes a search's steps unique
                least = 1.0
            state.damping_factor = max(state.damping_factor / settings.damping_change, least)
        elif trials > 1 or (state.suspended and length < settings.cut_step):
            state.damping_factor *= settings.damping_change + 1

    def enter(self) -> bool:
        """Begins a restoration, or balances the present one anew, and tells whether it has done so.

        It does not where the violation is too small to be what shortens the steps.
        """
        state = self.state
        workspace = self.workspace
        settings = self.settings
        if state.phase not in (Phase.REGULAR, Phase.RESTORATION) or not settings.is_on:
            return False
        self._violation.forget()
        r = workspace.current.r
        violation = workspace.current.largest_r
        negligible = self.options.tol if self._short_steps >= settings.short_steps else SMALL_ERROR
        if violation <= negligible:
            return False

        regular = state.suspended
        if regular is None:
            regular = Suspended(state.subproblem.penalty, state.mu, violation)
            state.damping_factor = 1.0
        state.phase = Phase.RESTORATION
        state.suspended = regular._replace(violation=violation / settings.decrease)
        mu = self.barrier.enter_restoration(regular.mu, violation)
        penalty.soften(state, r, mu, workspace.bound_count, self.options)
        workspace.adopt(state.subproblem, state.subproblem.penalty * r)
        workspace.measure()
        self._short_steps = 0
        self._damp()
        return True

    def _leave(self, regular: Suspended) -> None:
        state = self.state
        workspace = self.workspace
        state.phase = Phase.REGULAR
        state.suspended = None
        workspace.damping = 0.0
        if state.subproblem.penalty <= regular.penalty:  # or else the updates have taken it further
            self.barrier.leave_restoration(regular.mu, workspace.current.largest_r)
            penalty.restart(state, regular.penalty)
            workspace.adopt(state.subproblem, np.zeros(state.problem.m))
            workspace.measure()

    def _damp(self) -> None:
        mu = self.state.mu or self.barrier.settings.in_restoration * self.options.mu_init
        self.workspace.damping = self.state.damping_factor * mu * min(1.0, self.workspace.current.largest_r)
