"""The state of a run, and its conversion to other scales."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from alrel.iteration.subproblem import BoundVariables, Iterate, Phase, Subproblem
from alrel.runtime.arrays import TINY, Vector, largest
from alrel.scaling.scaled import Point, ScaledProblem


class Traits(NamedTuple):
    """What the other parts need to know of an inner solver."""

    theta: float  # the weight of y in the relative test
    penalty_growth: float  # the default of that option
    wanted_decrease: float  # of t at an update; with less, the penalty grows
    hard_penalty: float  # one that holds a feasible point in place
    max_iter: int  # the default of that option
    patience: float  # iterations without progress that end a run
    most_failures: int  # subproblems that it may give up in one run
    is_second_order: bool  # then each step is worth a subproblem of another solver, and overshoots any tolerance


class Start(NamedTuple):
    """Where an inner solver begins. It chooses what is not given."""

    point: Point
    multipliers: Vector | None = None  # lambda, of a start that all but solves the first subproblem
    primal: Vector | None = None  # x and s
    bounds: BoundVariables | None = None


class Suspended(NamedTuple):
    """The regular phase, during a restoration."""

    penalty: float
    mu: float
    violation: float  # at which it goes on


@dataclass(slots=True, eq=False)
class State:
    """Each field has one owner, which alone writes it."""

    problem: ScaledProblem
    start: Start
    subproblem: Subproblem  # p is the Method's, and c is multipliers/penalty.py's
    mu: float  # the Barrier's
    phase: Phase  # the Restoration's, as are the next two
    suspended: Suspended | None = None
    damping_factor: float = 1.0  # Marquardt's
    steps: int = 0  # the inner solver's
    iterate: Iterate | None = None  # x, s, lambda and z: the Driver's
    w: Vector | None = None  # of (57): the Criterion's
    filter: list[tuple[float, float]] = field(default_factory=list)  # the LineSearch's

    def rescaled(self, problem: ScaledProblem) -> "State":
        """The same point, multipliers and phase, to start from in other scales. w and the filter begin anew."""
        old, iterate = self.problem, self.iterate
        assert iterate and iterate.bounds
        weight, point = problem.objective_ratio(old), problem.convert(iterate.point, old)
        by_constraint = problem.scales.constraints / old.scales.constraints
        by_variable = problem.variable_scales / old.variable_scales
        by_primal = np.concatenate((by_variable, by_constraint[old.inequalities]))
        if old.secants is None:
            problem.secants = None
        elif problem.secants:
            problem.secants.take_over(old.secants, by_variable, np.append(by_constraint, weight))
        by_bound, (distances, z, reach) = problem.by_bound(by_primal, by_primal), iterate.bounds
        bounds = BoundVariables(by_bound * distances, weight * z / by_bound, by_bound * reach)
        start = Start(point, weight / by_constraint * iterate.multipliers, by_primal * iterate.primal, bounds)
        subproblem = Subproblem(weight / by_constraint * self.subproblem.multipliers, self.subproblem.penalty, point.x)
        new = State(problem, start, subproblem, weight * self.mu, self.phase, None, self.damping_factor, self.steps)
        if regular := self.suspended:  # the violation still has to fall by the same factor
            r = iterate.change + iterate.constraint_error
            ratio = largest(by_constraint * r) / (largest(r) + TINY)
            new.suspended = Suspended(regular.penalty, weight * regular.mu, ratio * regular.violation)
        return new
