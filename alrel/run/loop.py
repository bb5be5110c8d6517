"""The driver: one run of the method of multipliers. Equation numbers are those of Eckstein and Silva, section 5."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from alrel.inner.solver import Failure, InnerSolver
from alrel.iteration import Candidate, Iterate, Phase, Start, State, Subproblem
from alrel.judgement.goals import Goal, Optimum
from alrel.judgement.optimality import Optimality
from alrel.multipliers.criteria import CRITERIA
from alrel.multipliers.penalty import PENALTY_RULES, first_penalty
from alrel.options import Options
from alrel.result import Finding, Iis, Repair, Status
from alrel.run import parts
from alrel.run.monitor import Action, Diagnose, Monitor, Polish, Rescale
from alrel.run.progress import Abort, Progress, Stop
from alrel.runtime.arrays import Vector
from alrel.scaling.scaled import ScaledProblem

FOUND_FEASIBLE_POINT = Stop(Status.STALLED, "the search has found a feasible point")


class Attempt(NamedTuple):
    """What one run is to do."""

    problem: ScaledProblem
    options: Options
    x: Vector  # the start, in the user's units
    goal: type[Goal] = Optimum
    monitor: type[Monitor] = Monitor
    duals: Vector | None = None
    solver: type[InnerSolver] | None = None  # if not the one that the options name
    phase: Phase = Phase.REGULAR
    most_iterations: float = np.inf
    diagnose: Callable[[Candidate], bool] | None = None  # searches from there, and says whether the run should end


class Outcome(NamedTuple):
    status: Status
    candidate: Candidate | None
    reason: str = ""
    has_diverged: bool = False
    ergodic_x: Vector | None = None
    penalty: float | None = None
    direction: Vector | None = None
    repairs: Sequence[Repair] = ()
    has_shifts: bool = True  # of an infeasible model: whether the user may take the candidate's violations as shifts
    may_have_repair: bool = True
    test: Optimality | None = None  # that a solution has passed
    findings: Sequence[Finding] = ()
    iis: Iis | None = None
    dual_direction: Vector | None = None


class Driver:
    def __init__(self, attempt: Attempt, solver: type[InnerSolver], start: Start, progress: Progress) -> None:
        problem, options = attempt.problem, attempt.options
        self.attempt, self.solver, self.progress = attempt, solver, progress
        self.is_started = self.follows_update = False
        self.penalty_sum, self.weighted_sum = 0.0, np.zeros(len(attempt.x))  # of the outer iterates
        p = np.zeros(problem.m) if attempt.duals is None else problem.multipliers_of(attempt.duals)
        c = options.penalty_init or first_penalty(problem, start.point, solver.traits, options)
        start = start._replace(multipliers=p) if attempt.phase is Phase.WARM else start
        state = State(problem, start, Subproblem(p, c, start.point.x), options.mu_init, attempt.phase)
        self.goal = attempt.goal(options, solver.traits)
        self.monitor = attempt.monitor(state, self.goal, progress, attempt.most_iterations, bool(attempt.diagnose))
        self._begin(state, estimates=attempt.duals is None)

    def run(self) -> Stop:
        while True:
            state = self.state
            step = self.inner.step()  # toward the subproblem's minimum (52), with the residual y of (53)
            if isinstance(step, Iterate):
                if stop := self._accept(step):
                    return stop
                if self.state is not state:  # it has new scales
                    continue
                if not self.criterion.accepts(step):  # the relative test (54)
                    state.subproblem = self.penalty.after_step(step)
                    continue
            elif step is Failure.NO_STEP and state.iterate:
                step = state.iterate = replace(state.iterate, failed=True)
            else:
                state.iterate = None  # a point that may be a saddle is no result
                return Stop(Status.STALLED, step.value)

            if stop := self._act(self.monitor.check_subproblem(step), step):
                return stop
            self.criterion.advance(step)  # w, by (57)
            state.subproblem = self.method.next_subproblem(step, self.penalty.next_penalty(step))  # p, by (55)-(56)
            self.progress.counts.multiplier_updates += 1
            self.follows_update = True
            self._weigh(step)
            if stop := self.monitor.check_update(step):
                return stop

    def _accept(self, iterate: Iterate) -> Stop | None:
        self.state.iterate, is_repeated = iterate, self.is_started and not iterate.step.trials
        if not is_repeated:
            if stop := self.progress.record(iterate, self.state.phase, self.follows_update):
                return stop
            self.is_started, self.follows_update = True, False
        return self._act(self.monitor.check(iterate, is_repeated), iterate)

    def _act(self, actions: Iterator[Action], iterate: Iterate) -> Stop | None:
        for action in actions:
            match action:
                case Stop():
                    return action
                case Polish() if stop := self._polish(iterate):
                    return stop
                case Diagnose() if self.attempt.diagnose and self.attempt.diagnose(iterate.candidate):
                    return self.progress.limits.reached or Stop(Status.INFEASIBLE, "the constraints are in conflict")
                case Diagnose() if self.progress.has_feasible_point:
                    return FOUND_FEASIBLE_POINT
                case Rescale(problem):
                    self._begin(self.state.rescaled(problem))
        return None

    def _polish(self, iterate: Iterate) -> Stop | None:
        for each in self.inner.polish(iterate):
            stop = self.progress.limits.check() or self.progress.record(each, Phase.REGULAR, False)
            if stop := stop or self.monitor.check_polished(each):
                return stop
        return None

    def _begin(self, state: State, estimates: bool = False) -> None:
        """At the start, and in new scales."""
        options, traits, first = self.attempt.options, self.solver.traits, state.subproblem
        self.state, self.inner = state, self.solver(state, options)
        self.criterion = CRITERIA[options.criterion](state, options, traits)
        self.penalty = PENALTY_RULES[options.penalty_rule](options, traits)
        self.method = parts.method(options.method)(state.problem, options)
        p = self.inner.first_multipliers() if estimates else first.multipliers
        state.subproblem = self.method.subproblem(first.center, p, first.penalty)

    def _weigh(self, iterate: Iterate) -> Vector | None:
        """Adds a subproblem's solution to the ergodic average, Eckstein's (40), and returns that."""
        if not self.attempt.options.ergodic:
            return None
        self.penalty_sum += iterate.subproblem.penalty
        self.weighted_sum += iterate.subproblem.penalty * iterate.candidate.x
        return self.weighted_sum / self.penalty_sum

    def outcome(self, stop: Stop) -> Outcome:
        goal, last, problem = self.goal, self.state.iterate, self.attempt.problem
        self.progress.domain.end_run()
        if stop.ends_solve and not goal.is_reached:
            self.progress.limits.reached, last = stop, None
        if last is None:
            return Outcome(stop.status, None, stop.reason)
        if ray := stop.ray:
            if ray.far is None:
                return Outcome(Status.STALLED, None, stop.reason, direction=ray.direction)
            far = Candidate(problem, ray.far, np.zeros(problem.m))
            return Outcome(Status.UNBOUNDED, far, has_diverged=True, direction=ray.direction)
        if stop.status is Status.STALLED:
            goal.settles_for(last)
        status, end, test = goal.fallback or (stop.status, last, None)
        reason, penalty = "" if goal.fallback else stop.reason, end.subproblem.penalty
        return Outcome(status, end.candidate, reason, stop.has_diverged, self._weigh(last), penalty, test=test)


def run_attempt(attempt: Attempt, progress: Progress, start: Start | None = None) -> Outcome:
    """`start` spares the evaluation at attempt.x, if that needs no moving. After a limit, there is no candidate."""
    problem, options = attempt.problem, attempt.options
    solver = attempt.solver or parts.inner_solver(options.inner)
    if stop := progress.limits.reached:
        return Outcome(stop.status, None, stop.reason)
    progress.counts.attempts += 1
    if not start and (point := problem.differentiated(solver.placed(problem, problem.scaled_x(attempt.x), options))):
        start = Start(point)
    if start is None:
        return Outcome(Status.STALLED, None, "the model is undefined at this start")
    driver = Driver(attempt, solver, start, progress)
    try:
        if (stop := driver.run()) is not FOUND_FEASIBLE_POINT or progress.best is None:
            return driver.outcome(stop)
    except Abort as abort:
        return driver.outcome(abort.stop)
    finally:
        driver.inner.close()
    # The run was stuck where it paused, and its multipliers have grown there. Neither is worth keeping.
    return run_attempt(attempt._replace(x=progress.best.x, duals=None), progress)
