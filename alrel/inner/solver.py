"""What the driver asks of a subproblem solver."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from enum import Enum
from typing import ClassVar

import numpy as np

from alrel.iteration import Iterate, State, Traits
from alrel.options import Options
from alrel.runtime.arrays import Vector
from alrel.scaling.scaled import ScaledProblem

NEWTON = Traits(
    penalty_growth=100,
    wanted_decrease=0.25,
    hard_penalty=1e14,
    max_iter=10_000,
    patience=100,
    most_failures=1,  # it fails only where another subproblem would not help
    is_second_order=True,
)
GRADIENT = Traits(
    penalty_growth=10,
    wanted_decrease=0.5,
    hard_penalty=1e4,
    max_iter=1_000_000,
    patience=math.inf,
    most_failures=30,  # it also fails at the limit of its precision, and the next subproblem may go better
    is_second_order=False,
)


class Failure(Enum):
    """Says why a step has no iterate."""

    NO_STEP = "no acceptable step was found"
    SADDLE = "it may be at a saddle point"  # and the solver can neither tell nor leave


class InnerSolver(ABC):
    traits: ClassVar[Traits] = NEWTON
    equation_solver: ClassVar["type[InnerSolver] | None"] = None  # goes first if the constraints decide the model
    # These go first, in turn, when the start brings multipliers. They are named as in INNER_SOLVERS, and loaded then.
    warm_solvers: ClassVar[tuple[str, ...]] = ()
    needs_hard_penalty: ClassVar[bool] = False  # as its few steps leave no room for a multiplier update

    def __init__(self, state: State, options: Options) -> None:
        self.state = state
        self.problem = state.problem
        self.options = options

    @abstractmethod
    def step(self) -> Iterate | Failure:
        """Returns the next iterate of the state's subproblem, or its start if the state has no iterate yet."""

    @staticmethod
    def placed(problem: ScaledProblem, x: Vector, options: Options) -> Vector:
        """Returns the point near x from which this solver starts."""
        return problem.clip(x)

    def polish(self, iterate: Iterate) -> Iterator[Iterate]:
        """Yields steps from near a solution right onto its active set. They leave the state as it is."""
        return iter(())

    def first_multipliers(self) -> Vector:
        return np.zeros(self.problem.m)

    def close(self) -> None:  # noqa: B027
        """Releases what the solver holds, once the run is over."""
