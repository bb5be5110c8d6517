"""Where a solve has found the model undefined. All that is noted here is in the user's own variables."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from alrel.model.problem import Problem
from alrel.reformulation.chain import Chain
from alrel.runtime.arrays import Vector


class Occasion(Enum):
    START = auto()  # and at every other start that was tried
    ONLY_POINT = auto()  # every variable is fixed
    TRIAL_POINT = auto()
    ITERATE = auto()  # where a derivative is not finite


class Undefined(NamedTuple):
    """Holds the evidence for EVALUATION_ERROR. Without a point, the user's own code has reported the error."""

    occasion: Occasion
    x: Vector | None = None
    variables: list[int] | None = None  # those of a second derivative


class NotEvaluable(Exception):  # noqa: N818
    """Ends the solve from within an evaluation."""

    def __init__(self, evidence: Undefined) -> None:
        self.evidence = evidence


class DomainWatch:
    last_undefined: Vector | None = None  # a trial point since the last iterate
    ahead: Vector | None = None  # such a point, of the first run that has ended with its steps cut short by them
    undefined_curvature: list[int] | None = None  # the variables of the first Hessian entry that was NaN

    def __init__(self, halts: bool = False, checks_derivatives: bool = False) -> None:
        """The arguments are the options halt_on_ampl_error and check_derivatives_for_naninf."""
        self.halts = halts
        self.checks_derivatives = checks_derivatives

    def note_point(self, problem: Problem, x: Vector) -> None:
        """Notes a point at which a value or a first derivative is not finite."""
        self.last_undefined = Chain(problem).of_variables(x)
        if self.halts:
            raise NotEvaluable(Undefined(Occasion.TRIAL_POINT, self.last_undefined))

    def note_slope(self) -> None:
        """Notes that the last such point has finite values, and lies strictly between the bounds."""
        if self.checks_derivatives:
            raise NotEvaluable(Undefined(Occasion.ITERATE, self.last_undefined))

    def note_curvature(self, problem: Problem, x: Vector, pair: tuple[int, int], entry: float) -> None:
        """Notes a second derivative that is not finite."""
        chain = Chain(problem)
        variables = chain.model_variables(np.array(pair)).tolist()
        if self.checks_derivatives:
            raise NotEvaluable(Undefined(Occasion.ITERATE, chain.of_variables(x), variables))
        if np.isnan(entry):
            self.undefined_curvature = variables
