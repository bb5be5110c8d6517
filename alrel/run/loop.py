"""The driver: one run of the method of multipliers. Equation numbers are those of Eckstein and Silva, section 5."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from alrel.inner.solver import Failure, InnerSolver
from alrel.iteration import Candidate, Iterate, Phase, Start, State, Subproblem
from alrel.multipliers.criteria import CRITERIA
from alrel.multipliers.penalty import PENALTY_RULES, first_penalty
from alrel.reformulation.chain import Chain
from alrel.result import Status
from alrel.run import parts
from alrel.run.attempt import Attempt, Outcome, Pause, Subject
from alrel.run.checks import DomainCheck
from alrel.run.journal import Journal
from alrel.run.limits import Limit, LimitReached, Limits
from alrel.run.monitor import Action, Polish, Rescale
from alrel.run.stop import SUSPECTED_CONFLICT, Stop
from alrel.runtime.arrays import Vector
from alrel.scaling.domain import NotEvaluable


def run_attempt(attempt: Attempt, limits: Limits, journal: Journal) -> Outcome:
    """Runs until the attempt ends or pauses. A limit raises LimitReached."""
    problem, options = attempt.problem, attempt.options
    solver = attempt.solver or parts.inner_solver(options.inner)
    journal.counts.attempts += 1
    start = attempt.start
    if start is None:
        point = problem.differentiated(solver.placed(problem, problem.scaled_x(attempt.x), options))
        if point is None:
            return Outcome(Status.STALLED, None, "the model is undefined at this start")
        start = Start(point)
    return Driver(attempt, solver, start, limits, journal).run()


class Driver:
    def __init__(
        self, attempt: Attempt, solver: type[InnerSolver], start: Start, limits: Limits, journal: Journal
    ) -> None:
        problem, options = attempt.problem, attempt.options
        self.attempt = attempt
        self.solver = solver
        self.limits = limits
        self.journal = journal
        self.chain = Chain(problem.original)
        self.domain = DomainCheck(problem.domain)
        self.is_started = False
        self.follows_update = False
        self.penalty_sum = 0.0  # this and the next are for the ergodic average
        self.weighted_sum = np.zeros(len(attempt.x))

        p = np.zeros(problem.m) if attempt.duals is None else problem.multipliers_of(attempt.duals)
        c = options.penalty_init or first_penalty(problem, start.point, solver.traits, options)
        if attempt.phase is Phase.WARM:
            start = start._replace(multipliers=p)
        state = State(problem, start, Subproblem(p, c, start.point.x), options.mu_init, attempt.phase)
        self.goal = attempt.goal(options, solver.traits)
        self.monitor = attempt.monitor(
            state,
            self.goal,
            attempt.best,
            limits,
            journal.counts,
            attempt.most_iterations,
            attempt.may_pause,
            attempt.ends_runaway,
        )
        self._begin(state, estimates_multipliers=attempt.duals is None)

    def iterations(self) -> Iterator[Stop]:
        """Iterates, and yields each reason to stop. It is asked for another one only after a pause."""
        while True:
            state = self.state
            step = self.inner.step()  # toward the subproblem's minimum (52), with the residual y of (53)
            if isinstance(step, Iterate):
                yield from self._accept(step)
                if self.state is not state:  # it has new scales
                    continue
                if not self.criterion.accepts(step):  # the relative test (54)
                    state.subproblem = self.penalty.after_step(step)
                    continue
            elif step is Failure.NO_STEP and state.iterate:
                step = state.iterate = replace(state.iterate, failed=True)
            else:
                state.iterate = None  # a point that may be a saddle is no result
                yield Stop(Status.STALLED, step.value)
                return

            yield from self._act(self.monitor.check_subproblem(step), step)
            self.criterion.advance(step)  # w, by (57)
            state.subproblem = self.method.next_subproblem(step, self.penalty.next_penalty(step))  # p, by (55)-(56)
            self._count_update(step)
            yield from self.monitor.check_update(step)

    def run(self, stops: Iterator[Stop] | None = None) -> Outcome:
        """Goes on to the next stop. `stops` are the iterations of a run that has paused."""
        stops = stops or self.iterations()
        try:
            stop = next(stops)
        except (LimitReached, NotEvaluable):
            if not self.goal.is_reached:
                raise
            stop = Stop(Status.OPTIMAL)  # a point has passed the test, and was only being refined
        finally:
            self.inner.close()
            self.domain.end_run()
        outcome = self._outcome(stop)
        if stop is SUSPECTED_CONFLICT and self.state.iterate:
            return outcome._replace(pause=Pause(self.state.iterate.candidate, lambda: self.run(stops)))
        return outcome

    def _accept(self, iterate: Iterate) -> Iterator[Stop]:
        self.state.iterate = iterate
        is_repeated = self.is_started and not iterate.step.trials
        if not is_repeated:
            yield from self._record(iterate, self.follows_update)
            self.is_started, self.follows_update = True, False
        yield from self._act(self.monitor.check(iterate, is_repeated), iterate)

    def _record(self, iterate: Iterate, follows_update: bool) -> Iterator[Stop]:
        attempt, step = self.attempt, iterate.step
        attempt.best.consider(iterate.candidate)
        if step.trials:
            self.domain.note_step()
        is_model = attempt.subject is Subject.MODEL
        serves_feasibility = not is_model or attempt.phase is Phase.FEASIBILITY or step.phase is Phase.RESTORATION
        self.journal.record(iterate, self.chain if is_model else None, follows_update, serves_feasibility)
        if self.journal.is_asked_to_stop(iterate, self.chain):
            self.limits.reach(Limit.CALLBACK)
        kinks = attempt.kinks
        if kinks and kinks.has_stalled(self.chain.of_variables(iterate.candidate.x, to=kinks.model), step):
            yield Stop(Status.STALLED, "the steps end at kinks")
        if attempt.arrival and attempt.arrival.has_arrived(iterate.candidate):
            yield Stop(Status.STALLED, "the search has come to the same conflict")

    def _act(self, actions: Iterator[Action], iterate: Iterate) -> Iterator[Stop]:
        for action in actions:
            match action:
                case Stop():
                    yield action
                case Polish():
                    yield from self._polish(iterate)
                case Rescale(problem):
                    self._begin(self.state.rescaled(problem))

    def _polish(self, iterate: Iterate) -> Iterator[Stop]:
        for polished in self.inner.polish(iterate):
            self.limits.check(is_before_step=True)
            yield from self._record(polished, follows_update=False)
            yield from self.monitor.check_polished(polished)

    def _begin(self, state: State, estimates_multipliers: bool = False) -> None:
        """Sets up the parts, at the start and in new scales."""
        options, traits = self.attempt.options, self.solver.traits
        first = state.subproblem
        self.state = state
        self.inner = self.solver(state, options)
        self.criterion = CRITERIA[options.criterion](state, options, traits)
        self.penalty = PENALTY_RULES[options.penalty_rule](options, traits)
        self.method = parts.method(options.method)(state.problem, options)
        p = self.inner.first_multipliers() if estimates_multipliers else first.multipliers
        state.subproblem = self.method.subproblem(first.center, p, first.penalty)

    def _count_update(self, iterate: Iterate) -> None:
        self.journal.counts.multiplier_updates += 1
        self.follows_update = True
        if self.attempt.options.ergodic:
            self.penalty_sum += iterate.subproblem.penalty
            self.weighted_sum += iterate.subproblem.penalty * iterate.candidate.x

    def _ergodic_average(self, last: Iterate) -> Vector | None:
        """Returns Eckstein's (40), over the subproblems' solutions and the last iterate."""
        if not self.attempt.options.ergodic:
            return None
        penalty = last.subproblem.penalty
        return (self.weighted_sum + penalty * last.candidate.x) / (self.penalty_sum + penalty)

    def _outcome(self, stop: Stop) -> Outcome:
        goal, last, problem = self.goal, self.state.iterate, self.attempt.problem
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
        return Outcome(
            status,
            end.candidate,
            reason="" if goal.fallback else stop.reason,
            test=test,
            penalty=end.subproblem.penalty,
            ergodic_x=self._ergodic_average(last),
            has_diverged=stop.has_diverged,
            allowance=self.monitor.runaway.allowance if self.monitor.runaway else None,
        )
