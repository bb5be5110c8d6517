"""Frees an iterate that is jammed against its bounds, in the place of a restoration phase."""

from dataclasses import replace

import numpy as np

from alrel._native import largest
from alrel.inner.newton.primal_dual import PrimalDual

SHORT_STEP, SHORT_STEPS_IN_A_JAM = 0.01, 5
CUT_STEP, CUT_STEPS_IN_A_CRAWL = 0.7, 12
MOST_RESCUES = 3  # of each kind, in one attempt
NEARLY_FEASIBLE = 1e-4
LARGEST_SOFT_MU = 0.1
CRAWLING_MU = 1e-2
SMALL_MU, RECENTERING_GROWTH, LEAST_RECENTERED_MU = 1e-4, 1e3, 1e-7


class Softening:
    def __init__(self, model: PrimalDual, expects_feasibility: bool) -> None:
        self.model = model
        self._softenings_left, self._recenterings_left = MOST_RESCUES * expects_feasibility, MOST_RESCUES
        self._short_steps = self._cut_steps = 0
        self._full_penalty = self._soft_mu = 0.0  # what a softened penalty climbs back to, and the mu it began with

    def resume(self, old: "Softening") -> None:
        self._full_penalty, self._soft_mu = old._full_penalty, old._soft_mu

    @property
    def is_active(self) -> bool:
        return self.model.subproblem.penalty < self._full_penalty

    def note_step(self, length: float) -> None:
        self._short_steps = self._short_steps + 1 if length < SHORT_STEP else 0
        self._cut_steps = self._cut_steps + 1 if length < CUT_STEP else 0

    def free_if_jammed(self) -> None:
        if self._short_steps >= SHORT_STEPS_IN_A_JAM and not self.soften():
            self._recenter(SMALL_MU)
        elif self._cut_steps >= CUT_STEPS_IN_A_CRAWL and largest(self.model.state.r) <= NEARLY_FEASIBLE:
            self._recenter(CRAWLING_MU)  # as after a saddle that showed only once mu had fallen

    def soften(self) -> bool:
        """Restarts from a penalty that is in balance with the barrier."""
        model, state = self.model, self.model.state
        violation = largest(state.r)
        if violation <= NEARLY_FEASIBLE or not self._softenings_left:
            return False
        self._softenings_left -= 1
        self._short_steps = 0
        self._full_penalty = max(self._full_penalty, model.subproblem.penalty)
        mu = self._soft_mu = max(model.mu, min(LARGEST_SOFT_MU, violation))
        penalty = min(model.subproblem.penalty, _balanced_penalty(mu, violation))
        state.multipliers, model.z = penalty * state.r, mu / state.distances
        soft = replace(model.subproblem, multipliers=np.zeros(len(state.r)), penalty=penalty)
        model.change(soft, mu if model.barrier.count else 0.0)
        model.differentiate()
        return True

    def harden(self) -> None:
        """Lets a softened penalty climb back as the violation falls."""
        model = self.model
        if not self.is_active:
            return
        mu = model.mu if model.barrier.count else self._soft_mu
        penalty = min(self._full_penalty, _balanced_penalty(mu, largest(model.state.r)))
        if penalty > 2 * model.subproblem.penalty or penalty == self._full_penalty:
            model.change(replace(model.subproblem, penalty=penalty), model.mu)

    def _recenter(self, largest_mu: float) -> None:
        """A feasible point that takes short steps is jammed against bounds that a larger barrier would keep it from."""
        model = self.model
        if self._recenterings_left and 0 < model.mu < largest_mu:
            self._recenterings_left -= 1
            self._short_steps = self._cut_steps = 0
            mu = max(RECENTERING_GROWTH * model.mu, LEAST_RECENTERED_MU)
            model.change(model.subproblem, min(mu, LARGEST_SOFT_MU))


def _balanced_penalty(mu: float, violation: float) -> float:
    violation = min(max(violation, 1e-20), 1e100)
    return max(100 * mu / violation**2, 1 / violation)
