"""A subproblem of the method of multipliers, and its iterates. Equation numbers are Eckstein and Silva's."""

import math
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from alrel.runtime.arrays import Vector, clip, norm
from alrel.scaling.scaled import Point, ScaledProblem


class Phase(Enum):
    """Says what the steps are for."""

    REGULAR = auto()
    WARM = auto()  # as REGULAR, but from given multipliers, until the interior method has placed its start
    RESTORATION = auto()  # to lower the violation, after short steps. The regular phase then goes on.
    FEASIBILITY = auto()  # to minimize the violation of constraints that may be infeasible


@dataclass(frozen=True, slots=True, eq=False)
class Subproblem:
    """Minimize f(x) + p.r + c |r|^2 / 2 + weight |x - center|^2 / 2, where r = g(x) - s.

    x and the slacks s keep to their bounds. With no weight and the best s, this is (52).
    """

    multipliers: Vector  # p
    penalty: float  # c
    center: Vector
    proximal_weight: float = 0.0

    def constraint_terms(self, problem: ScaledProblem, values: Vector) -> tuple[float, Vector, Vector]:
        """Returns the terms in r, the multipliers (55)-(56) and their change over c, at the best slacks for g(x)."""
        p = self.multipliers
        c = self.penalty
        slacks = clip(values + p / c, problem.constraint_lower, problem.constraint_upper)
        is_inactive = (problem.constraint_lower < slacks) & (slacks < problem.constraint_upper)
        change = np.where(is_inactive, -p / c, values - slacks)
        terms = float(change.dot(p + c / 2 * change))
        multipliers = np.where(is_inactive, 0.0, p + c * change)
        return terms, multipliers, change

    def proximal_term(self, x: Vector) -> float:
        if not self.proximal_weight:
            return 0.0
        return self.proximal_weight / 2 * norm(x - self.center) ** 2


class Step(NamedTuple):
    """Says how an iterate was reached. A step without trials marks the start of a subproblem."""

    barrier: float = 0.0
    norm: float = 0.0
    regularization: float = 0.0
    length: float = 0.0
    trials: int = 0
    phase: Phase = Phase.REGULAR
    dual_floor: float = 0.0  # what its matrix needed in the place of 1 / c, as the constraints are dependent


class BoundVariables(NamedTuple):
    """Holds what an interior method keeps beside x, s and lambda."""

    distances: Vector  # to each finite bound. Near a large bound, subtraction would lose them.
    multipliers: Vector  # z
    reach: Vector  # half the distance at which each one's barrier is least


class Candidate(NamedTuple):
    """A primal-dual point, with the scaled problem that it belongs to."""

    problem: ScaledProblem
    point: Point
    multipliers: Vector

    @property
    def x(self) -> Vector:
        return self.problem.original_x(self.point.x)

    @property
    def shifts(self) -> Vector:
        return self.problem.shifts(self.point.constraints) / self.problem.scales.constraints


@dataclass(slots=True, eq=False)
class Iterate:
    """An approximate solution of a subproblem."""

    problem: ScaledProblem
    subproblem: Subproblem
    point: Point
    primal: Vector  # what the inner solver moves: x, and then its slacks s if it has any
    multipliers: Vector  # lambda, which an update would take for p
    lagrangian_gradient: Vector  # by x, at lambda
    residual: Vector  # y of (53), as long as `primal`
    change: Vector  # t = (lambda - p) / c
    constraint_error: Vector  # e = r - t, which is zero where lambda = p + c r
    step: Step
    bounds: BoundVariables | None = None
    merit: float = math.inf  # what the inner solver is reducing, if the monitor should know
    at_precision_limit: bool = False  # rounding allows no better solution of this subproblem
    failed: bool = False  # the inner solver gave up here

    @property
    def candidate(self) -> Candidate:
        return Candidate(self.problem, self.point, self.multipliers)
