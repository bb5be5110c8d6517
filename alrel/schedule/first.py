"""The first attempts on a smooth problem: brief ones where the start promises much, and then a cold one."""

import numpy as np

from alrel.findings.diagnosis import describe_undefined
from alrel.inner.solver import InnerSolver
from alrel.iteration import Candidate, Phase, Start
from alrel.judgement.goals import Optimum, PaperOptimum
from alrel.model.problem import Problem
from alrel.multipliers.penalty import PenaltySettings, first_penalty
from alrel.options import Options
from alrel.result import Status
from alrel.run.attempt import Attempt, Outcome
from alrel.run.monitor import Monitor, PaperMonitor
from alrel.run.parts import inner_solver, solver_at
from alrel.runtime.arrays import Vector
from alrel.scaling.domain import Occasion, Undefined
from alrel.scaling.scaled import Point, ScaledProblem
from alrel.scaling.scales import with_function_scales
from alrel.schedule.answers import Answer
from alrel.schedule.context import Plan
from alrel.schedule.evidence import Infeasible, Shift
from alrel.schedule.formulation import Formulation
from alrel.schedule.starts import repair_start

PRESETS = {"default": (Optimum, Monitor), "paper": (PaperOptimum, PaperMonitor)}  # besides the options' values
MOST_WARM_ITERATIONS = 300
LEAST_FIRST_ITERATIONS = 3000  # the cold attempt gets this many, or a third of max_iter


def first_attempts(formulation: Formulation) -> Plan[Answer | None]:
    """Returns None if the cold attempt has failed. The formulation then has its outcome."""
    if answer := _without_a_run(formulation):
        return answer
    options = formulation.options
    inner = inner_solver(options.inner)
    duals = _start_duals(formulation.problem, options)
    is_plain = options.method == "multipliers" and options.preset == "default"
    if is_plain and "inner" not in options.given and (projected := _projected(formulation)):
        return (yield from _cold(formulation, duals, projected))
    if formulation.base.is_decided_by_constraints and is_plain and inner.equation_solver:
        answer = yield from _as_equations(formulation, inner.equation_solver)
    elif duals is not None and options.method == "multipliers" and inner.warm_solvers:
        answer = yield from _warm(formulation, inner.warm_solvers, duals)
    return answer or (yield from _cold(formulation, duals))


def with_check_for_conflict(formulation: Formulation, attempt: Attempt) -> Plan[Outcome]:
    """Makes an attempt that pauses if its violation stops falling. A search then says whether it should go on."""
    attempt = attempt._replace(may_pause=True)
    best = formulation.best
    outcome = yield attempt
    while pause := outcome.pause:
        is_conflict = yield from formulation.certificates.diagnose(pause.at)
        if is_conflict:
            break
        if best.overall and best.has_feasible_point:
            # The run was stuck where it paused, and its multipliers have grown there. Neither is worth keeping.
            outcome = yield attempt._replace(x=best.overall.x, duals=None, start=None)
        else:
            outcome = yield pause
    return outcome._replace(pause=None)


def _without_a_run(formulation: Formulation) -> Answer | None:
    """Settles a problem whose bounds leave no point, or only one."""
    problem = formulation.problem
    if _are_crossed(problem.lower, problem.upper) or _are_crossed(problem.constraint_lower, problem.constraint_upper):
        return formulation.answer(Infeasible(Shift.CROSSED_BOUNDS), None)
    unscaled = formulation.unscaled
    if unscaled.n:
        return None
    point = unscaled.evaluate(np.empty(0))
    if point is None:
        return formulation.answer(Undefined(Occasion.ONLY_POINT, formulation.chain.model.lower), None)
    candidate = Candidate(unscaled, point, np.zeros(unscaled.m))
    if unscaled.m:  # the constraints that hold have been freed
        return formulation.answer(Infeasible(Shift.ONLY), candidate)
    return formulation.answer_of(Outcome(Status.OPTIMAL, candidate))


def _projected(formulation: Formulation) -> type[InnerSolver] | None:
    """Returns the solver for a large model with bounds alone and no Hessian, if this is one."""
    if formulation.base.m or formulation.base.has_curvature:
        return None
    from alrel.inner.gradient.projected import Projected  # start-up time

    return Projected if Projected.suits(formulation.base) else None


def _are_crossed(lower: Vector, upper: Vector) -> bool:
    return not (upper - lower >= 0).all()  # inf - inf is no number, and fails too


def _start_duals(problem: Problem, options: Options) -> Vector | None:
    wanted = options.warm_start_init_point
    if wanted == "no":
        return None
    if problem.start_duals is None and (wanted == "yes" or problem.start_bound_duals is not None):
        return np.zeros(len(problem.constraint_lower))
    return problem.start_duals


def _as_equations(formulation: Formulation, solver: type[InnerSolver]) -> Plan[Answer | None]:
    if attempt := _brief_attempt(formulation, solver):
        outcome = yield attempt
        if outcome.solution:
            return formulation.answer_of(outcome)
    formulation.journal.note("Newton's method on the constraints did not converge. Going on from inside the bounds.")
    return None


def _warm(formulation: Formulation, solvers: tuple[str, ...], duals: Vector) -> Plan[Answer | None]:
    """A sign of a conflict ends each of these attempts, and the cold one looks into that."""
    for place in solvers:
        if attempt := _brief_attempt(formulation, solver_at(place)):
            outcome = yield attempt._replace(
                phase=Phase.WARM, duals=duals, may_pause=True, most_iterations=MOST_WARM_ITERATIONS
            )
            is_last = place == solvers[-1]
            if outcome.status is Status.OPTIMAL or (outcome.solution and is_last):
                return formulation.answer_of(outcome)
    formulation.journal.note("The warm start did not converge. Going on from inside the bounds.")
    return None


def _brief_attempt(formulation: Formulation, solver: type[InnerSolver]) -> Attempt | None:
    """The solver is one that is quick from a good start, and gives up soon from any other."""
    base, options = formulation.base, formulation.options
    start = base.differentiated(solver.placed(base, base.scaled_x(formulation.problem.start), options))
    if start is None:
        return None
    problem = with_function_scales(base, start, options)
    _take_over_secants(problem, formulation.context.memory.solved)
    if solver.needs_hard_penalty and "penalty_init" not in options.given:
        cold = first_penalty(problem, start, solver.traits, options)
        last = formulation.context.memory.penalty or 0.0
        options = options.but(penalty_init=max(PenaltySettings.of(options).warm, last, cold))
    return Attempt(
        problem,
        options,
        base.original_x(start.x),
        formulation.best,
        solver=solver,
        start=Start(problem.convert(start, base)),
        kinks=formulation.kinks,
    )


def _take_over_secants(problem: ScaledProblem, last: ScaledProblem | None) -> None:
    """A model without a Hessian starts with the curvature that its last solve has seen."""
    if not (last and last.secants and last.layout is problem.layout and problem.secants and not problem.secants.pairs):
        return
    by_function = np.append(problem.scales.constraints / last.scales.constraints, problem.objective_ratio(last))
    problem.secants.take_over(last.secants, problem.variable_scales / last.variable_scales, by_function)


def _cold(
    formulation: Formulation, duals: Vector | None, solver: type[InnerSolver] | None = None
) -> Plan[Answer | None]:
    """A `solver` takes the place of the options' own, but not in the retries. It also keeps a warm start as it is."""
    base, options, journal = formulation.base, formulation.options, formulation.journal
    placing = solver if solver and duals is not None else inner_solver(options.inner)
    x = placing.placed(base, base.scaled_x(formulation.problem.start), options)
    start = base.differentiated(x)
    if start is None:
        chain = formulation.chain
        outside = chain.of_variables(base.original_x(x))
        journal.note(f"At the start, {describe_undefined(chain.model, outside)}. Looking for another start.")
        start = repair_start(base, x, options)
        if start is None:
            return formulation.answer(Undefined(Occasion.START, outside), None)

    formulation.start = start
    formulation.first = first = _cold_attempt(formulation, start, duals)
    attempt = first._replace(start=Start(first.problem.convert(start, base)), kinks=formulation.kinks)
    attempt = attempt._replace(solver=solver, ends_runaway=options.preset == "default")
    if options.preset == "paper" and not options.retry:  # then the run is all that the paper does
        return formulation.answer_of((yield attempt))
    before = journal.counts.iterations
    outcome = yield from with_check_for_conflict(formulation, attempt)
    if outcome.solution or outcome.status is Status.UNBOUNDED:
        return formulation.answer_of(outcome)
    formulation.first_outcome = outcome
    formulation.first_iterations = journal.counts.iterations - before
    return None


def _cold_attempt(formulation: Formulation, start: Point, duals: Vector | None) -> Attempt:
    base, unscaled, options = formulation.base, formulation.unscaled, formulation.options
    most_iterations = formulation.context.most_iterations
    if options.retry and inner_solver(options.inner).traits.is_second_order:
        most_iterations = min(most_iterations, max(LEAST_FIRST_ITERATIONS, options.max_iter / options.starts / 3))
    problem = with_function_scales(base, start, options)
    if problem.secants and unscaled.nearby:  # so the first step already knows some curvature
        problem.secants.learn(problem.convert(start, base), problem.convert(unscaled.nearby, unscaled))
    goal, monitor = PRESETS[options.preset]
    x = base.original_x(start.x)
    return Attempt(problem, options, x, formulation.best, goal, monitor, duals=duals, most_iterations=most_iterations)
