"""Challenges a solution before it is called a minimum, and goes on from any better point that this finds."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from alrel.challenge.regularity import Regularity
from alrel.judgement.convexity import is_convex_program
from alrel.judgement.optimality import Optimality
from alrel.judgement.runaway import runaway_at_optimum
from alrel.judgement.scope import is_convex
from alrel.model.nl.functions import CompiledFunctions
from alrel.model.problem import Problem, with_start
from alrel.runtime.arrays import Mask, Vector, clip
from alrel.schedule.answers import Answer
from alrel.schedule.context import Context, Plan, exploring
from alrel.schedule.evidence import Solution, Stall
from alrel.schedule.formulation import Formulation
from alrel.schedule.local import local_solution

if TYPE_CHECKING:
    from alrel.challenge.incumbent import Incumbent

FALLS_BACK = "it keeps returning to a stationary point that is no minimum"


class Minimum(NamedTuple):
    """An answer, and what the challenge has found beside it. The masks are of the user's variables."""

    answer: Answer
    better: Vector | None = None  # a point to go on from
    lost: Mask | None = None  # those that span a plateau, if the point lies on one
    idle: Mask | None = None  # those among them that have no effect at all
    is_far: bool = False  # the better point is one that the run has passed, and not one beside the answer


def local_minimum(model: Problem, context: Context) -> Plan[Minimum]:
    """Solves from the model's start, until a solution withstands the challenge."""
    answer = yield from local_solution(model, context)
    while True:
        with exploring(model):
            answer = _with_runaway(answer)
            found = _challenged(answer, model, context)
        if found.better is None:
            return found
        context.journal.note("This point is stationary, but no minimum. Going on from a better one.")
        better = with_start(model, clip(found.better, model.lower, model.upper))
        assert answer.test
        lead = abs((model.values(better.start)[0] - answer.point.objective) * answer.test.problem.objective_weight)
        following = yield from local_solution(better, context.keeping_start(lead))
        falls_back = following.is_solution and not following.minimized < answer.minimized
        if found.is_far and (falls_back or not following.is_settled):
            with exploring(model):
                nearby = _challenged(answer, model, context, looks_far=False)
            if nearby.better is None and nearby.lost is None:  # so it is a local minimum, and the best one known
                return nearby
        if falls_back:
            stalled = Formulation(better, context).answer(Stall(FALLS_BACK), None)
            return Minimum(stalled._replace(is_feasible=True))
        answer = following


def _with_runaway(answer: Answer) -> Answer:
    test, evidence = answer.test, answer.evidence
    if not (test and test.step and isinstance(evidence, Solution)) or test.degeneracy:
        return answer
    runaway = runaway_at_optimum(test, test.step)
    if runaway is None:
        return answer
    runaway = _in_model(runaway, answer)
    return answer._replace(evidence=evidence.with_runaway(runaway)) if runaway.any() else answer


def _challenged(answer: Answer, model: Problem, context: Context, looks_far: bool = True) -> Minimum:
    test, evidence = answer.test, answer.evidence
    if not isinstance(evidence, Solution):
        return Minimum(answer, lost=_lost_in_stall(answer, model, context))
    if test and test.problem.objective_weight and isinstance(model, CompiledFunctions) and model.file.has_stairs():
        from alrel.challenge.incumbent import Incumbent  # start-up time
        from alrel.challenge.stairs import across_stairs

        if (lower := across_stairs(Incumbent(model, answer.point, test, answer.sense))) is not None:
            return Minimum(answer, better=lower)
    regularity = Regularity(test, answer.seen.first) if test and _has_objective(test, answer) else None
    is_regular = regularity is None or (regularity.holds() and answer.at_kinks is None)
    if (is_regular and evidence.runaway is None) or _is_global(answer, model, context):
        return Minimum(answer)
    if test is None or regularity is None:
        return Minimum(answer, lost=evidence.runaway)
    from alrel.challenge.descent import Descent  # start-up time
    from alrel.challenge.incumbent import Incumbent
    from alrel.challenge.plateau import plateau_of

    incumbent = Incumbent(model, answer.point, test, answer.sense)
    for x in _points_seen(answer, model) if looks_far else []:
        if incumbent.gain_at(x):
            return Minimum(answer, better=x, is_far=True)
    descent = Descent(regularity, incumbent)
    better = descent.better_point()
    if better is None and answer.at_kinks is not None:
        better = _across_kinks(answer, incumbent, test)
    if better is not None:
        return Minimum(answer, better=better)

    plateau = plateau_of(regularity, descent.level, is_warm=model.start_duals is not None)
    idle = _in_model(plateau.is_idle, answer)
    lost = idle | _in_model(plateau.is_level, answer)
    if evidence.runaway is not None:
        lost |= evidence.runaway
    return Minimum(answer, lost=lost, idle=idle) if lost.any() else Minimum(answer)


def _across_kinks(answer: Answer, incumbent: "Incumbent", test: Optimality) -> Vector | None:
    from alrel.challenge.kinks import AcrossKinks  # start-up time
    from alrel.schedule.ties import typical_moves

    assert answer.at_kinks is not None
    return AcrossKinks(incumbent, answer.at_kinks, typical_moves(answer), test.problem.meter).better_point()


def _has_objective(test: Optimality, answer: Answer) -> bool:
    """Python code may return a constant. It is taken to do so if the constraints alone have moved the point."""
    first, point = answer.seen.first, test.point
    if first is None or point.gradient.any() or first.point.gradient.any() or not test.problem.original.calls:
        return test.problem.has_objective
    return first.point.original_objective != point.original_objective or np.array_equal(first.x, answer.solved_point.x)


def _points_seen(answer: Answer, model: Problem) -> list[Vector]:
    on_the_way = answer.seen.strictly_feasible
    return [answer.chain.of_variables(on_the_way.x), model.start] if on_the_way else [model.start]


def _is_global(answer: Answer, model: Problem, context: Context) -> bool:
    """Tells whether the solution is a sum of squares at zero, or else one of a convex model."""
    floor = model.floor_of_squares(answer.sense)
    if floor is not None and answer.test:
        start = answer.seen.first.point.original_objective if answer.seen.first else floor
        if abs(answer.point.objective - floor) <= context.options.tol**2 * min(1.0, abs(start - floor)):
            return True
    if context.options.convex:
        return True
    test = answer.test
    is_quadratic = test and test.problem.original is model and test.problem.layout.is_quadratic_program
    if test and is_quadratic and test.problem.has_curvature:
        return is_convex(test.problem, test.residuals.curvature.entries)  # far quicker than a proof from the graph
    return is_convex_program(model, answer.sense)


def _lost_in_stall(answer: Answer, model: Problem, context: Context) -> Mask | None:
    """Without constraints, a run as a rule stalls on its way down an endless valley. That is a plateau too."""
    is_stalled = isinstance(answer.evidence, Stall) and answer.is_feasible and context.options.retry
    return model.lower < model.upper if is_stalled and not len(model.constraint_lower) else None


def _in_model(is_chosen: Mask, answer: Answer) -> Mask:
    """Turns a choice among the free variables of the problem that was solved into one among the user's."""
    assert answer.candidate
    among_all = np.zeros(len(answer.chain.problem.lower), bool)
    among_all[answer.candidate.problem.layout.variables] = is_chosen
    return answer.chain.of_variables(among_all)
