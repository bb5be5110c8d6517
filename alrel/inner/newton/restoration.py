"""The one answer to a jam: a subproblem whose penalty term is in balance with the barrier, and outweighs the objective.

Steps jam where the penalty is so hard beside the barrier that they aim far beyond the bounds, or beyond where the rows
are linear. The balanced subproblem is in effect a sum of squared violations, so its steps are Levenberg and
Marquardt's. Once the violation has fallen to a third, the old penalty and barrier return. Where it does not fall, the
multiplier loop raises the penalty as ever, and the multipliers become a certificate of infeasibility.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from alrel._native import largest
from alrel._types import Vector
from alrel.inner.newton.primal_dual import PrimalDual
from alrel.options.declared import Options
from alrel.problem.scaled import LARGEST_GRADIENT
from alrel.records import GAIN, Record
from alrel.subproblem import NEARLY

SHORT_STEP, SHORT_STEPS = 0.01, 3  # so many in a row are a jam
SLOW_STEPS = 5  # so are as many that hardly lower the violation, under a strain
CUT_STEP, CUT_STEPS = 0.1, 10  # so many shorter ones since the last full step show that mu is too small
STRAIN = 1e7  # a scaled multiplier
BARRIER = 1e3  # mu, over the violation up to mu_init. The objective then has next to no say.
WEIGHT = 10  # the penalty term, over the barrier's terms
FALL = 3  # of the violation. A longer restoration lets the barrier carry the point away.
DAMPING_CHANGE = 3


@dataclass
class Spell:
    """A restoration under way."""

    penalty: float  # to return to
    mu: float
    goal: float = 0.0  # the violation that ends it


class Restoration:
    def __init__(self, model: PrimalDual, options: Options) -> None:
        self.model, self.mu_init, self.tol = model, options.mu_init, options.tol
        self.spell: Spell | None = None
        self.has_recentered = False  # then the predictor has lowered mu too soon, and is not asked again
        self.stiffness = 1.0  # Marquardt's factor on the damping, which a search for a feasible point uses too
        self._short_steps, self._cut_steps, self._violation = 0, 0, Record(GAIN)

    def resume(self, old: "Restoration") -> None:
        """In new scales the predictor is asked again: without it, a long run would crawl."""
        self.spell, self.stiffness = old.spell, old.stiffness

    @property
    def is_jammed(self) -> bool:
        return self._short_steps >= SHORT_STEPS or self._violation.idle >= SLOW_STEPS

    def note_step(self, length: float, trials: int) -> None:
        state = self.model.state
        self._short_steps = self._short_steps + 1 if length < SHORT_STEP else 0
        self._cut_steps = 0 if length == 1 else self._cut_steps + (length < CUT_STEP)
        if largest(state.multipliers) > STRAIN:
            self._violation.beats(state.violation)
        else:
            self._violation.forget()
        if length == 1:
            self.stiffness = max(self.stiffness / DAMPING_CHANGE, 0.0 if self.spell else 1.0)
        elif trials > 1 or (self.spell and length < CUT_STEP):
            self.stiffness *= DAMPING_CHANGE + 1

    def begin(self) -> bool:
        """False where the violation is too small to be what jams the steps. A jam within a spell balances it anew."""
        model, state, violation = self.model, self.model.state, self.model.state.largest_r
        self._violation.forget()
        if violation <= (self.tol if self._short_steps >= SHORT_STEPS else NEARLY):
            return False
        self._short_steps = 0
        if self.spell is None:
            self.spell, self.stiffness = Spell(model.subproblem.penalty, model.mu), 1.0
        self.spell.goal = violation / FALL
        mu = max(self.spell.mu, BARRIER * min(self.mu_init, max(violation, NEARLY)))
        balanced = WEIGHT * mu * max(1, model.count) / state.r.dot(state.r)
        penalty = min(model.subproblem.penalty, max(balanced, LARGEST_GRADIENT / violation))
        model.z = mu / state.distances
        self._change(penalty, mu if model.count else 0.0, penalty * state.r)
        self._damp()
        return True

    def recenter(self) -> bool:
        """Where the rows are met, steps are cut by bounds that a larger barrier would keep the point from."""
        model = self.model
        if is_due := self._cut_steps >= CUT_STEPS and 0 < model.mu < NEARLY and model.state.largest_r < NEARLY:
            self._cut_steps, self.has_recentered = 0, True
            model.aim_at(math.sqrt(model.mu))
        return is_due

    def go_on(self) -> None:
        """Before each step of a spell."""
        model, state, spell = self.model, self.model.state, self.spell
        if spell is None:
            return
        if model.subproblem.penalty >= spell.penalty:  # the loop has brought it back
            self.spell, model.damping = None, 0.0
        elif (violation := state.largest_r) <= spell.goal:
            self.spell, model.damping = None, 0.0
            mu = min(model.mu, max(spell.mu, min(self.mu_init, violation)))
            model.z = model.z * (mu / (model.mu or 1.0))
            self._change(spell.penalty, mu, np.zeros(len(state.r)))
        else:
            self._damp()

    def _damp(self) -> None:
        model = self.model
        model.damping = self.stiffness * (model.mu or BARRIER * self.mu_init) * min(1.0, model.state.largest_r)

    def _change(self, penalty: float, mu: float, multipliers: Vector) -> None:
        model = self.model
        model.change(
            replace(model.subproblem, multipliers=np.zeros(len(multipliers)), penalty=penalty), mu, multipliers
        )
        model.measure()
