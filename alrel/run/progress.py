"""What outlasts the runs of one solve: the user's limits, the history, and the best point seen."""

import math
from collections.abc import Callable
from copy import copy
from time import perf_counter, process_time
from typing import NamedTuple

from alrel._native import shifts
from alrel.iteration import Candidate, Iterate, Phase
from alrel.judgement.optimality import Optimality
from alrel.judgement.unbounded import RAYS, Ray
from alrel.model.problem import Problem
from alrel.options import Options
from alrel.output.log import Log
from alrel.result import Counts, Iteration, Status, Times
from alrel.runtime.arrays import Vector, largest
from alrel.runtime.interrupts import Interrupts
from alrel.scaling.feasibility import assess, relative_violation
from alrel.scaling.scaled import Meter, Point, ScaledProblem

Callback = Callable[[Vector, Iteration], object]
Observer = Callable[[Vector, Iteration, Candidate], object]  # the candidate may belong to a variant of the model
CLEARLY_BETTER = 1e-4  # the relative decrease by which a feasible point outweighs a solution


class Stop(NamedTuple):
    """The end of a run."""

    status: Status
    reason: str = ""
    ends_solve: bool = False
    has_diverged: bool = False
    ray: Ray | None = None


class Abort(Exception):  # noqa: N818
    """Ends the solve from within one of the user's functions, which cannot be evaluated. It may give a reason."""

    @property
    def stop(self) -> Stop:
        return Stop(Status.EVALUATION_ERROR, str(self), ends_solve=True)


class LimitReached(Abort):
    """Ends it between two calls of those functions, or within a long factorization."""

    @property
    def stop(self) -> Stop:
        return self.args[0]


class Limits:
    """The user's, on all runs together."""

    reached: Stop | None = None  # once this is set, no run begins
    is_lifted = False

    def __init__(self, options: Options, interrupts: Interrupts, counts: Counts) -> None:
        self.options, self.interrupts, self.counts = options, interrupts, counts
        self.started, self.cpu_started = perf_counter(), process_time()

    def seconds_left(self) -> float:
        wall, cpu = perf_counter() - self.started, process_time() - self.cpu_started
        return max(0.0, min(self.options.max_wall_time - wall, self.options.max_cpu_time - cpu))

    def check(self) -> Stop | None:
        if self.counts.iterations >= self.options.max_iter and not self.interrupts.count:
            return Stop(Status.ITERATION_LIMIT, "Raise max_iter, or solve again from this point.", ends_solve=True)
        return self.check_time()

    def enforce(self) -> None:
        """For the work within an iteration. A solve's result and its sensitivities are not held to the limits."""
        if not (self.reached or self.is_lifted):
            self.raise_if_late()

    def raise_if_late(self) -> None:
        if stop := self.check_time():
            raise LimitReached(stop)

    def check_time(self) -> Stop | None:
        options = self.options
        if self.interrupts.count:
            return Stop(Status.INTERRUPTED, ends_solve=True)
        if perf_counter() - self.started >= options.max_wall_time:
            return Stop(Status.TIME_LIMIT, "Raise max_wall_time, or solve again from this point.", ends_solve=True)
        if options.max_cpu_time < math.inf and process_time() - self.cpu_started >= options.max_cpu_time:
            return Stop(Status.TIME_LIMIT, "Raise max_cpu_time, or solve again from this point.", ends_solve=True)
        return None


class DomainWatch:
    """Whether a run has ended with its steps cut short by a function's domain."""

    memory, most = 0.8, 3.0  # the weight of earlier steps; and a count that three of five cut steps keep up
    cuts = 0.0
    last: Vector | None = None
    outside: Vector | None = None  # the last undefined trial point of the first such run

    def note_step(self, meter: Meter) -> None:
        self.cuts = self.memory * self.cuts + (meter.last_undefined is not None)
        self.last = self.last if meter.last_undefined is None else meter.last_undefined
        meter.last_undefined = None

    def end_run(self) -> None:
        if self.outside is None and self.cuts > self.most:
            self.outside = self.last
        self.cuts = 0.0


class Progress:
    is_apart = False
    watch: Callable[[Vector, Iteration], Stop | None] | None = None  # may end a run that seeks an optimum
    shown: Problem | None = None  # whose objective and violation the log has, if not the solved problem's

    def __init__(self, options: Options, log: Log, interrupts: Interrupts, callback: Observer | None = None) -> None:
        self.options, self.log, self.callback = options, log, callback
        self.counts, self.times, self.history = Counts(), Times(), list[Iteration]()
        self.limits = Limits(options, interrupts, self.counts)
        self.feasibility_tol = min(options.constr_viol_tol, options.loosest_tol)
        self.sense = 1.0  # times the objective, this is what is minimized
        self.domain = DomainWatch()
        self.forget_best()

    def begin(self, problem: Problem) -> None:
        self.sense = -1.0 if problem.maximize != (self.options.obj_scaling_factor < 0) else 1.0
        self.domain = DomainWatch()
        self.forget_best()

    def apart(self, variant: Problem, n: int) -> "Progress":
        """For a variant of the model, whose first n variables are the model's. It has a best point of its own."""
        other = copy(self)
        other.begin(variant)
        other.hide_all_but(n)
        other.is_apart, other.shown = True, None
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

    def show_only(self, model: Problem) -> None:
        """For a problem whose functions only bound the model's."""
        self.hide_all_but(len(model.lower))
        self.shown = model

    def forget_best(self) -> None:
        self.best: Candidate | None = None
        self.best_feasible: Candidate | None = None  # feasible to tol, and not just acceptably
        self.best_rank = (math.inf, math.inf)  # the violation, or zero if that is small; then the objective

    @property
    def has_feasible_point(self) -> bool:
        return self.best_rank[0] == 0

    @property
    def is_over(self) -> bool:
        return self.limits.reached is not None

    def note(self, text: str) -> None:
        if not self.is_over:
            self.log.note(text)

    def knows_better(self, solution: Candidate) -> bool:
        """Whether a point was seen that passes for feasible, and is better by more than the tolerances explain."""
        best, options = self.best_feasible, self.options
        if best is None or not Optimality(*best, options).may_be_feasible(options.tol, ""):
            return False
        problem, point, multipliers = solution
        decrease = point.objective - problem.objective_weight * best.point.original_objective
        prices = abs(multipliers).dot(assess(problem, point).terms) + abs(point.gradient).sum()
        return bool(decrease > CLEARLY_BETTER * (abs(point.objective) + 1e-2) + self.feasibility_tol * prices)

    def rank(self, problem: ScaledProblem, point: Point) -> tuple[float, float]:
        violation = relative_violation(problem, point)
        return violation * (violation > self.feasibility_tol), self.sense * point.original_objective

    def consider(self, candidate: Candidate) -> None:
        """Keeps it if it is the best so far."""
        problem, point, _ = candidate
        violation, objective = rank = self.rank(problem, point)
        # An infeasible point that has diverged is of no use, whatever its violation.
        if rank <= self.best_rank and math.isfinite(objective):  # noqa: SIM102
            if not (violation and self.best and largest(point.x) > RAYS.far):
                self.best, self.best_rank = candidate, rank
        is_outdone = self.best_feasible and self.sense * self.best_feasible.point.original_objective <= objective
        if not is_outdone and relative_violation(problem, point) <= self.options.tol:
            self.best_feasible = candidate

    def record(self, iterate: Iterate, phase: Phase, follows_update: bool) -> Stop | None:
        """Logs the iterate, keeps it if it is the best, and shows it to the callback."""
        problem, point, step = iterate.problem, iterate.point, iterate.step
        self.consider(iterate.candidate)
        if step.trials:
            self.domain.note_step(problem.meter)
        self.counts.iterations += step.trials > 0
        objective, violation = point.original_objective, assess(problem, point).original_violation
        if model := self.shown:
            objective, constraints = model.values(problem.original_x(point.x)[: len(model.lower)])
            violation = largest(shifts(constraints, model.constraint_lower, model.constraint_upper))
        line = Iteration(
            self.counts.iterations, objective, violation, largest(iterate.residual),
            step.barrier, iterate.subproblem.penalty, step.norm, step.regularization,
            step.length, step.trials, follows_update,
            phase is Phase.FEASIBILITY or self.is_apart or step.phase is Phase.RESTORATION,
        )  # fmt: skip
        self.history.append(line)
        self.log.iteration(line)
        if self.callback and self.callback(problem.original_x(point.x).copy(), line, iterate.candidate):
            return Stop(Status.INTERRUPTED, "The callback asked to stop.", ends_solve=True)
        is_watched = phase is not Phase.FEASIBILITY and not self.is_apart
        return self.watch(problem.original_x(point.x), line) if self.watch and is_watched else None
