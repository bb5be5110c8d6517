"""What a plan asks of a run, and what it gets back."""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from alrel.inner.solver import InnerSolver
from alrel.iteration import Candidate, Phase, Start
from alrel.judgement.goals import Goal, Optimum
from alrel.judgement.optimality import Optimality
from alrel.options import Options
from alrel.result import SOLVED, Status
from alrel.run.best import BestPoints
from alrel.run.checks import ArrivalCheck, KinkCheck
from alrel.run.monitor import Monitor
from alrel.runtime.arrays import Vector
from alrel.scaling.scaled import ScaledProblem


class Subject(Enum):
    """What an attempt's problem is to the user."""

    MODEL = auto()  # it has the model's solutions, and the log shows the model's objective
    VARIANT = auto()  # it has other bounds or another objective, and the log shows its own
    AUXILIARY = auto()  # it has other variables, so neither the log nor the callback sees it


class Attempt(NamedTuple):
    """Says what one run is to do."""

    problem: ScaledProblem
    options: Options
    x: Vector  # the start, unscaled
    best: BestPoints  # which the run adds to
    goal: type[Goal] = Optimum
    monitor: type[Monitor] = Monitor
    solver: type[InnerSolver] | None = None  # if not the one that the options name
    phase: Phase = Phase.REGULAR
    duals: Vector | None = None
    start: Start | None = None  # the same x, if it has been placed and evaluated already
    most_iterations: float = np.inf
    may_pause: bool = False  # at the first sign of a conflict
    ends_runaway: bool = False  # once the objective has levelled off
    kinks: KinkCheck | None = None
    arrival: ArrivalCheck | None = None
    subject: Subject = Subject.MODEL


class Pause(NamedTuple):
    """A run that suspects a conflict. A plan hands this back to the scheduler if the run should go on."""

    at: Candidate
    resume: Callable[[], "Outcome"]


class Outcome(NamedTuple):
    """Says how one run has ended."""

    status: Status
    candidate: Candidate | None
    reason: str = ""
    test: Optimality | None = None  # that a solution has passed
    penalty: float | None = None
    ergodic_x: Vector | None = None
    has_diverged: bool = False
    direction: Vector | None = None  # a ray that the iterates have followed
    allowance: float | None = (
        None  # if the objective was levelling off far from the start, a fall that no longer counts
    )
    pause: Pause | None = None

    @property
    def solution(self) -> Candidate | None:
        return self.candidate if self.status in SOLVED else None
