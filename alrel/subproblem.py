"""What the outer loop and an inner solver say to each other."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from alrel._native import norm
from alrel._types import Vector
from alrel.options.declared import Options
from alrel.problem.bounds import clip
from alrel.problem.scaled import Point, ScaledProblem

NEARLY = 1e-4  # a scaled error that is no longer what holds the steps back
TRUSTED = 1e-2  # at a larger violation, a lower value may only have been bought with it
WARM_PENALTY = 1e12  # so large that steps from near a solution seldom need a multiplier update
GAIN_ALLOWANCE = 10  # times tol: the gain sums over every bound, so it gets more room than one term


@dataclass(frozen=True, slots=True, eq=False)
class Subproblem:
    """Minimize f(x) + p.r + c |r|^2 / 2 + weight |x - center|^2 / 2, where r = g(x) - s.

    x and the slacks s keep to their bounds. With no weight and the best s, this is equation (52).
    """

    multipliers: Vector  # p
    penalty: float  # c
    center: Vector
    proximal_weight: float = 0.0

    def row_terms(self, problem: ScaledProblem, rows: Vector) -> tuple[float, Vector, Vector]:
        """At the best slacks: the rows' share of the value, the multipliers (55)-(56), and their change over c."""
        p, c = self.multipliers, self.penalty
        slacks = clip(rows + p / c, problem.row_lower, problem.row_upper)
        is_inactive = (problem.row_lower < slacks) & (slacks < problem.row_upper)
        change = np.where(is_inactive, -p / c, rows - slacks)
        return float(change.dot(p + c / 2 * change)), np.where(is_inactive, 0.0, p + c * change), change

    def proximal_term(self, x: Vector) -> float:
        return self.proximal_weight and self.proximal_weight / 2 * norm(x - self.center) ** 2

    def add_proximal_gradient(self, gradient: Vector, x: Vector) -> Vector:
        return gradient + self.proximal_weight * (x - self.center) if self.proximal_weight else gradient


class Step(NamedTuple):
    """How an iterate was reached. With no trials, it is where a subproblem starts."""

    barrier: float = 0.0
    norm: float = 0.0
    regularization: float = 0.0
    length: float = 0.0
    trials: int = 0
    is_restoring: bool = False  # taken for feasibility's sake, after a jam


@dataclass(slots=True, eq=False)
class Iterate:
    """An approximate solution of a subproblem."""

    subproblem: Subproblem
    point: Point
    primal: Vector  # what the inner solver moves: x, and then its slacks if it has any
    multipliers: Vector  # lambda, which an update would take for p
    lagrangian_gradient: Vector  # by x, at lambda
    residual: Vector  # y of (53), as long as `primal`
    change: Vector  # t = (lambda - p) / c
    row_error: Vector  # e = r - t, which is zero where lambda = p + c r
    step: Step
    merit: float = math.inf  # what the inner solver is reducing, if the watch should know
    at_precision_limit: bool = False  # rounding allows no better solution of this subproblem
    failed: bool = False  # the inner solver gave up here


class Traits(NamedTuple):
    """What the loop and the attempts need to know of an inner solver."""

    theta: float  # the weight of y in the relative test
    penalty_growth: float  # the default of that option
    wanted_decrease: float  # of t at an update; with less, the penalty grows
    hard_penalty: float  # one that holds a feasible point in place
    max_iter: int  # the default of that option
    patience: float  # iterations without a gain that end an attempt
    most_failures: int  # subproblems that it may give up in one attempt
    is_second_order: bool  # then each step is worth a subproblem of another solver, and overshoots any tolerance
    needs_quadratic_kernel: bool = False


class Setup(NamedTuple):
    """What an inner solver is built from."""

    problem: ScaledProblem
    start: Point
    options: Options
    expects_feasibility: bool = True
    damping: float = 0.0  # times mu: holds x in place where only the barrier would move it
    is_warm: bool = False  # the start all but solves the first subproblem
    resumes: "InnerSolver | None" = None  # one of the same class, that has come to this start in other scales


class Undecided(Exception):  # noqa: N818
    """An inner solver has a point that may be stationary without being a minimum, and it cannot tell or leave."""


class InnerSolver(ABC):
    traits: ClassVar[Traits]
    can_resume: ClassVar[bool] = False
    equation_solver: ClassVar["type[InnerSolver] | None"] = None  # goes first if the rows alone decide the model

    def __init__(self, setup: Setup) -> None:
        self.problem, self.point = setup.problem, setup.start

    @abstractmethod
    def solve(self, subproblem: Subproblem, accepts: Callable[[Iterate], bool]) -> Iterate:
        """Goes on from the last iterate, and shows each new one to `accepts`, until it agrees or the solver fails."""

    @staticmethod
    @abstractmethod
    def first_penalty(problem: ScaledProblem, start: Point) -> float:
        """The default of penalty_init."""

    @classmethod
    def warm_solvers(cls) -> list[type["InnerSolver"]]:
        """They go first, in turn, when the start brings multipliers."""
        return []

    @staticmethod
    def placed(problem: ScaledProblem, x: Vector, options: Options) -> Vector:
        """Where it starts from x."""
        return problem.clip(x)

    def landing(self, iterate: Iterate) -> Iterator[Iterate]:
        """Steps from near a solution right onto its active limits. They leave this solver as it is."""
        return iter(())

    def first_multipliers(self) -> Vector:
        return np.zeros(self.problem.m)
