"""The state of a run, and its conversion to other scales."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from alrel.iteration.subproblem import BoundVariables, Iterate, Phase, Subproblem
from alrel.runtime.arrays import TINY, Vector, largest
from alrel.scaling.scaled import Point, ScaledProblem


class Traits(NamedTuple):
    """Holds what the other parts need to know of an inner solver."""

    penalty_growth: float  # the default of that option
    wanted_decrease: float  # of t at an update; with less, the penalty grows
    hard_penalty: float  # one that holds a feasible point in place
    max_iter: int  # the default of that option
    patience: float  # iterations without progress that end a run
    most_failures: int  # subproblems that it may give up in one run
    is_second_order: bool  # then each step is worth a subproblem of another solver, and overshoots any tolerance
    has_cheap_steps: bool = False  # so that the test of optimality costs as much as dozens of them


class Start(NamedTuple):
    """Says where an inner solver begins. The solver chooses what is not given."""

    point: Point
    multipliers: Vector | None = None  # lambda, of a start that all but solves the first subproblem
    primal: Vector | None = None  # x and s
    bounds: BoundVariables | None = None


class Suspended(NamedTuple):
    """Holds the parameters of the regular phase during a restoration."""

    penalty: float
    mu: float
    violation: float  # the regular phase resumes once the violation has fallen to this


@dataclass(slots=True, eq=False)
class State:
    """Holds what the driver and its parts share. The comments say who writes each field after it is made.

    The interior method's current point is not here, but in its workspace. A gradient solver keeps its own too.
    """

    # Nobody writes these two. New scales make a new State.
    problem: ScaledProblem
    start: Start
    # The driver stores the Method's p and the PenaltyRule's c. Within a step of the interior method, the Restoration
    # also replaces the subproblem, by one with p = 0, as it begins and as it ends.
    subproblem: Subproblem
    mu: float  # The Barrier writes it, and keeps a copy in the workspace.
    phase: Phase  # The Restoration enters and leaves its own phase, and WarmInterior turns WARM into REGULAR.
    suspended: Suspended | None = None  # The Restoration writes it.
    damping_factor: float = 1.0  # The Restoration adapts Marquardt's factor, in the other phases too.
    steps: int = 0  # The interior and the active-set method count their steps. The other solvers do not.
    iterate: Iterate | None = None  # The driver stores the inner solver's last iterate, and marks or drops a failure.
    w: Vector | None = None  # The Relative criterion keeps the auxiliary vector of (57).
    filter: list[tuple[float, float]] = field(default_factory=list)  # The LineSearch keeps its pairs of theta and phi.

    def rescaled(self, problem: ScaledProblem) -> "State":
        """Returns a state that starts from the same point, multipliers and phase, in the scales of this problem.

        w and the filter begin anew.
        """
        old = self.problem
        iterate = self.iterate
        assert iterate and iterate.bounds
        weight = problem.objective_ratio(old)
        point = problem.convert(iterate.point, old)
        by_constraint = problem.scales.constraints / old.scales.constraints
        by_variable = problem.variable_scales / old.variable_scales
        by_primal = np.concatenate((by_variable, by_constraint[old.inequalities]))
        by_bound = problem.by_bound(by_primal, by_primal)
        if old.secants is None:
            problem.secants = None
        elif problem.secants:
            problem.secants.take_over(old.secants, by_variable, np.append(by_constraint, weight))

        r = iterate.change + iterate.constraint_error
        mu = weight * self.mu
        distances, z, reach = iterate.bounds
        z = weight * z
        # A barrier that shrank with the objective would be too weak for the way to the constraints.
        least_mu = min(self.mu, largest(by_constraint * r))
        if self.phase is Phase.REGULAR and least_mu > mu:
            mu = least_mu
            z = np.maximum(z, mu / distances)
        bounds = BoundVariables(by_bound * distances, z / by_bound, by_bound * reach)
        start = Start(point, weight / by_constraint * iterate.multipliers, by_primal * iterate.primal, bounds)
        subproblem = Subproblem(weight / by_constraint * self.subproblem.multipliers, self.subproblem.penalty, point.x)
        new = State(problem, start, subproblem, mu, self.phase, None, self.damping_factor, self.steps)
        if regular := self.suspended:  # the violation still has to fall by the same factor
            ratio = largest(by_constraint * r) / (largest(r) + TINY)
            new.suspended = Suspended(regular.penalty, weight * regular.mu, ratio * regular.violation)
        return new
