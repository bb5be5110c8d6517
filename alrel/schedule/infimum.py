"""Ends a solve in which variables run away while the objective levels off, so that there is no minimum to reach.

With such a variable held, the rest is an ordinary problem, and the variable's slope shows what is left to gain. So it
is held ever further out. That also gets along a curved valley, where Newton's steps only creep.
"""

import numpy as np

from alrel.judgement.runaway import far_variables
from alrel.model.problem import Problem, with_start
from alrel.result import Status
from alrel.run.attempt import Outcome
from alrel.runtime.arrays import Mask, Vector, largest
from alrel.schedule.answers import Answer
from alrel.schedule.context import Plan
from alrel.schedule.evidence import Solution
from alrel.schedule.first import first_attempts
from alrel.schedule.formulation import Formulation

MOST_ROUNDS = 12
MOST_ITERATIONS = 100  # in each
FIRST_GROWTH, GROWTH = 2, 10  # of a held variable's distance from its start


def near_infimum(first: Formulation) -> Plan[Answer | None]:
    """Returns a point within the tolerance of the infimum, or None if the objective turns out not to level off."""
    problem, allowance = first.given, first.first_outcome.allowance
    assert allowance is not None
    context = first.context.keeping_start()._replace(most_iterations=MOST_ITERATIONS)
    x = _end_of(first, first.first_outcome)
    relative_moves = far_variables(problem, x) * abs(x - problem.start) / np.maximum(abs(problem.start), 1.0)
    if not relative_moves.any():
        return None
    context.journal.note("The objective levels off while variables run away. Holding them further out.")
    is_held = np.arange(len(x)) == relative_moves.argmax()  # the others may only follow it
    seen = first.best.strictly_feasible
    to_beat = first.best.sense * seen.point.original_objective if seen else np.inf
    x = _further_out(problem, x, is_held, FIRST_GROWTH)
    for _ in range(MOST_ROUNDS):
        formulation = Formulation(_holding(problem, x, is_held), context)
        answer = yield from first_attempts(formulation)
        if answer is None:
            if formulation.first_outcome.candidate is None or formulation.first_outcome.status is Status.INFEASIBLE:
                return None
            x = _end_of(formulation, formulation.first_outcome)
            is_far = far_variables(problem, x)
            if not (is_far & ~is_held).any():
                return None
            is_held = is_held | is_far
            continue
        point = answer.point_in(problem)
        if not isinstance(answer.evidence, Solution) or answer.minimized > to_beat + allowance:
            return None
        slopes = abs(point.lower_duals + point.upper_duals)
        if slopes[is_held].dot(abs(point.x - problem.start)[is_held]) <= allowance:
            runaway = far_variables(first.chain.model, answer.point.x)
            return answer._replace(evidence=answer.evidence.with_runaway(runaway))
        to_beat = min(to_beat, answer.minimized)
        x = _further_out(problem, point.x, is_held, GROWTH)
        if largest(x) > first.options.diverging_iterates_tol:
            return None
    return None


def _end_of(formulation: Formulation, outcome: Outcome) -> Vector:
    assert outcome.candidate
    return formulation.chain.of_variables(outcome.candidate.x, to=formulation.given)


def _further_out(problem: Problem, x: Vector, is_held: Mask, growth: float) -> Vector:
    return np.where(is_held, problem.start + growth * (x - problem.start), x)


def _holding(problem: Problem, x: Vector, is_held: Mask) -> Problem:
    held = with_start(problem, x)
    held.lower = np.where(is_held, x, problem.lower)
    held.upper = np.where(is_held, x, problem.upper)
    return held
