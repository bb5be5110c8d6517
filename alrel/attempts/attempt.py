"""One run of the multiplier loop: puts its parts together, and says how it ended."""

from typing import NamedTuple, NoReturn

import numpy as np

from alrel._types import Vector
from alrel.attempts import parts
from alrel.attempts.progress import Candidate, Progress, Stop, StopAll
from alrel.attempts.runaway import Runaway
from alrel.attempts.suspicion import Inquiry, Suspicion
from alrel.attempts.watch import Rescale, Watch
from alrel.multipliers.criteria import CRITERIA
from alrel.multipliers.loop import run_multiplier_loop
from alrel.multipliers.penalty import PENALTY_RULES
from alrel.options.declared import Options
from alrel.problem.scaled import Point, ScaledProblem
from alrel.result import Repair, Status
from alrel.subproblem import InnerSolver, Setup, Undecided
from alrel.verdicts.goals import Goal, Optimum


class Attempt(NamedTuple):
    problem: ScaledProblem
    options: Options
    x: Vector  # the start, in the user's units
    goal: type[Goal] = Optimum
    watch: type[Watch] = Watch
    duals: Vector | None = None
    solver: type[InnerSolver] | None = None  # if not the one that the options name
    may_rescale: bool = True
    most_iterations: float = np.inf
    damping: float = 0.0
    is_warm: bool = False
    inquiry: Inquiry | None = None  # asked when the rows seem to be in conflict


class Outcome(NamedTuple):
    status: Status
    candidate: Candidate | None
    reason: str = ""
    has_diverged: bool = False
    ergodic_x: Vector | None = None
    penalty: float | None = None
    direction: Vector | None = None
    repair: Repair | None = None
    has_shifts: bool = True  # of an infeasible model: whether the user may take the candidate's violations as shifts
    may_have_repair: bool = True


def run_attempt(attempt: Attempt, progress: Progress, start: Point | None = None) -> Outcome:
    """`start` spares the evaluation at attempt.x, if that needs no moving."""
    problem, options = attempt.problem, attempt.options
    progress.counts.attempts += 1
    solver = attempt.solver or parts.inner_solver(options.inner)
    start = start or problem.differentiated(solver.placed(problem, problem.scaled_x(attempt.x), options))
    if start is None:
        return Outcome(Status.STALLED, None, "the model is undefined at this start")
    traits = solver.traits
    goal = attempt.goal(problem, options, traits)
    may_rescale = attempt.may_rescale and solver.can_resume and options.nlp_scaling_method != "none"
    watch = attempt.watch(goal, progress, attempt.most_iterations, may_rescale)
    if attempt.inquiry and traits.is_second_order:  # the multipliers of other solvers lag too far behind
        watch.suspicion = Suspicion(attempt.inquiry)
    if attempt.goal is Optimum and problem.has_objective and options.retry:
        watch.runaway = Runaway(problem, start)
    setup = Setup(problem, start, options, goal.needs_feasibility, attempt.damping, attempt.is_warm)
    try:
        _run_loops(attempt, solver, setup, watch)
    except Undecided:
        return Outcome(Status.STALLED, None, "it may be at a saddle point")
    except Stop as stop:
        goal = watch.goal
        if isinstance(stop, StopAll) and not goal.is_reached:
            raise
        if ray := watch.ray:
            if ray.far:
                far = Candidate(attempt.problem, ray.far, np.zeros(problem.m))
                return Outcome(Status.UNBOUNDED, far, has_diverged=True, direction=ray.direction)
            return Outcome(Status.STALLED, None, stop.reason, direction=ray.direction)
        if stop.status is Status.STALLED:
            goal.settles_for(watch.last)
        status, problem, iterate = goal.fallback or (stop.status, goal.problem, watch.last)
        candidate = Candidate(problem, iterate.point, iterate.multipliers)
        ergodic_x = watch.ergodic_x() if options.ergodic else None
        return Outcome(status, candidate, stop.reason, watch.has_diverged, ergodic_x, iterate.subproblem.penalty)


def _run_loops(attempt: Attempt, solver: type[InnerSolver], setup: Setup, watch: Watch) -> NoReturn:
    """One loop for each choice of scales. The next takes over the last one's point, multipliers and penalty."""
    problem, options, traits, inner = attempt.problem, attempt.options, solver.traits, solver(setup)
    multipliers = inner.first_multipliers() if attempt.duals is None else problem.multipliers_of(attempt.duals)
    penalty = options.penalty_init or solver.first_penalty(problem, setup.start)
    # A solver that does not overshoot must be asked for more than the test of optimality will need.
    delta = options.tol / 10 * (1.0 if traits.is_second_order else min(1.0, abs(problem.objective_weight)))
    while True:
        method = parts.method(options.method)(problem, options)
        criterion = CRITERIA[options.criterion](options, delta, traits.theta)
        rule = PENALTY_RULES[options.penalty_rule](problem, options, traits)
        first = method.subproblem(setup.start.x, multipliers, penalty)
        watch.landing = inner.landing
        try:
            run_multiplier_loop(first, method, inner, criterion, rule, watch)
        except Rescale as rescale:
            old, problem, last = problem, rescale.problem, watch.last
            watch.follow(attempt.goal(problem, options, traits))
            multipliers = problem.converted_multipliers(last.subproblem.multipliers, old)
            penalty = last.subproblem.penalty
            setup = setup._replace(problem=problem, start=problem.convert(last.point, old), resumes=inner)
            inner = solver(setup)


def placed(problem: ScaledProblem, x: Vector, options: Options) -> Vector:
    """Where the inner solver starts from x."""
    return parts.inner_solver(options.inner).placed(problem, x, options)
