"""What outlasts the attempts of one solve: the user's limits, the history, and the best point seen."""

import math
from collections.abc import Callable
from copy import copy
from time import perf_counter, process_time
from typing import NamedTuple

from alrel._native import largest
from alrel._types import Vector
from alrel.attempts.interrupts import Interrupts
from alrel.options.declared import Options
from alrel.output.log import Log
from alrel.problem.base import Problem
from alrel.problem.row_sizes import assess, relative_violation
from alrel.problem.scaled import Point, ScaledProblem
from alrel.result import Counts, Iteration, Status, Times
from alrel.subproblem import Iterate
from alrel.verdicts.unbounded import FAR

Callback = Callable[[Vector, Iteration], object]
Observer = Callable[[Vector, Iteration, "Candidate"], object]  # the candidate may belong to a variant of the model
CLEARLY_BETTER = 1e-4  # the relative gain by which a feasible point outweighs a solution


class Stop(Exception):  # noqa: N818
    """Ends an attempt."""

    def __init__(self, status: Status, reason: str = "") -> None:
        self.status, self.reason = status, reason


class StopAll(Stop):
    """Ends the solve."""


class Candidate(NamedTuple):
    """A point, with the scaled problem that it belongs to."""

    problem: ScaledProblem
    point: Point
    multipliers: Vector

    @property
    def x(self) -> Vector:
        return self.problem.original_x(self.point.x)

    @property
    def shifts(self) -> Vector:
        return self.problem.shifts(self.point.rows) / self.problem.scales.rows


class Ending(NamedTuple):
    """Of a successful solve."""

    problem: Problem  # the user's. The candidate's may have more variables and rows, and fewer limits.
    candidate: Candidate
    sense: float


class Progress:
    is_apart = False
    last: Candidate | None = None  # the point that the solve returns

    def __init__(self, options: Options, log: Log, interrupts: Interrupts, callback: Observer | None = None) -> None:
        self.options, self.log, self.interrupts, self.callback = options, log, interrupts, callback
        self.counts, self.times = Counts(), Times()
        self.history: list[Iteration] = []
        self.started, self.cpu_started = perf_counter(), process_time()
        self.feasibility_tol = min(options.constr_viol_tol, options.loosest_tol)
        self.sense = 1.0  # times the objective, this is what is minimized
        self.forget_best()

    def begin(self, problem: Problem) -> None:
        self.sense = -1.0 if problem.maximize != (self.options.obj_scaling_factor < 0) else 1.0
        self.forget_best()

    def apart(self, variant: Problem, n: int) -> "Progress":
        """For a variant of the model, whose first n variables are the model's. It has a best point of its own."""
        other = copy(self)
        other.begin(variant)
        other.hide_all_but(n)
        other.is_apart = True
        return other

    def strict(self) -> "Progress":
        """In which only a point within tol counts as feasible."""
        other = copy(self)
        other.feasibility_tol = min(self.feasibility_tol, self.options.tol)
        other.forget_best()
        return other

    def hide_all_but(self, n: int) -> None:
        """The callback sees only the first n variables."""
        if callback := self.callback:
            self.callback = lambda x, line, iterate: callback(x[:n], line, iterate)

    def forget_best(self) -> None:
        self.best: Candidate | None = None
        self.best_feasible: Candidate | None = None  # feasible to tol, and not just acceptably
        self.best_rank = (math.inf, math.inf)  # the violation, or zero if that is small; then the objective

    @property
    def has_feasible_point(self) -> bool:
        return self.best_rank[0] == 0

    def knows_better(self, solution: Candidate) -> bool:
        """Whether a feasible point was seen that is better by more than the tolerances explain."""
        if self.best_feasible is None:
            return False
        problem, point, multipliers = solution
        gain = point.objective - problem.objective_weight * self.best_feasible.point.original_objective
        prices = abs(multipliers).dot(assess(problem, point).terms) + abs(point.gradient).sum()
        return bool(gain > CLEARLY_BETTER * (abs(point.objective) + 1e-2) + self.feasibility_tol * prices)

    def record(self, problem: ScaledProblem, iterate: Iterate, follows_update: bool, seeks_feasibility: bool) -> float:
        """Returns the iterate's violation relative to the rows' sizes."""
        point, step = iterate.point, iterate.step
        violation = relative_violation(problem, point)
        absolute_violation = assess(problem, point).original_shift
        rank = (violation * (violation > self.feasibility_tol), self.sense * point.original_objective)
        # An infeasible point that has run away is of no use, whatever its violation.
        if rank <= self.best_rank and math.isfinite(rank[1]) and not (rank[0] and self.best and largest(point.x) > FAR):
            self.best, self.best_rank = Candidate(problem, point, iterate.multipliers), rank
        if violation <= self.options.tol and not (
            self.best_feasible and self.sense * self.best_feasible.point.original_objective <= rank[1]
        ):
            self.best_feasible = Candidate(problem, point, iterate.multipliers)

        self.counts.iterations += step.trials > 0
        line = Iteration(
            self.counts.iterations, point.original_objective, absolute_violation, largest(iterate.residual),
            step.barrier, iterate.subproblem.penalty, step.norm, step.regularization, step.length, step.trials,
            follows_update, seeks_feasibility or self.is_apart or step.is_restoring,
        )  # fmt: skip
        self.history.append(line)
        self.log.iteration(line)
        if self.callback and self.callback(
            problem.original_x(point.x).copy(), line, Candidate(problem, point, iterate.multipliers)
        ):
            raise StopAll(Status.INTERRUPTED, "The callback asked to stop.")
        return violation

    def seconds_left(self) -> float:
        wall, cpu = perf_counter() - self.started, process_time() - self.cpu_started
        return max(0.0, min(self.options.max_wall_time - wall, self.options.max_cpu_time - cpu))

    def check_limits(self) -> None:
        options = self.options
        if self.interrupts.count:
            raise StopAll(Status.INTERRUPTED)
        if self.counts.iterations >= options.max_iter:
            raise StopAll(Status.ITERATION_LIMIT, "Raise max_iter, or solve again from this point.")
        if perf_counter() - self.started >= options.max_wall_time:
            raise StopAll(Status.TIME_LIMIT, "Raise max_wall_time, or solve again from this point.")
        if options.max_cpu_time < math.inf and process_time() - self.cpu_started >= options.max_cpu_time:
            raise StopAll(Status.TIME_LIMIT, "Raise max_cpu_time, or solve again from this point.")
