"""The option `starts`: the best of several minima, each from another start."""

from alrel.judgement.convexity import is_convex_program
from alrel.model.problem import Problem, with_start
from alrel.model.sampling import random_start
from alrel.schedule.answers import Answer
from alrel.schedule.challenge import local_minimum
from alrel.schedule.context import Context, Plan
from alrel.schedule.evidence import Solution

LEAST_ITERATIONS = 300  # that another start may take
MORE_THAN_FIRST = 3  # or so many times the first start's


def best_of_starts(model: Problem, context: Context, first: Answer) -> Plan[Answer]:
    """Returns the first answer unless another start gives a better solution, or shows the model to be unbounded."""
    options, journal = context.options, context.journal
    most_iterations = max(LEAST_ITERATIONS, MORE_THAN_FIRST * journal.counts.iterations)
    brief = context.for_other_start(most_iterations)
    is_final = first.is_solution and (options.convex or is_convex_program(model, first.sense))
    best = first
    solutions = [first] if first.is_solution else []
    for number in range(1, 1 if is_final else options.starts):
        if best.is_settled and not best.is_solution:
            return best
        journal.note(f"Start {number + 1} of {options.starts}.")
        found = (yield from local_minimum(with_start(model, random_start(model, [0, number])), brief)).answer
        if found.is_solution:
            solutions.append(found)
        if found.is_settled and (not best.is_solution or found.beats(best)):
            best = found
    if not isinstance(best.evidence, Solution):
        return best
    return best._replace(evidence=best.evidence._replace(optima=_different_values(solutions)))


def _different_values(solutions: list[Answer]) -> tuple[float, ...]:
    """Returns their objectives, the best one first. Those that the tolerance cannot tell apart count once."""
    different: list[Answer] = []
    for each in sorted(solutions, key=lambda answer: answer.minimized):
        if not different or different[-1].beats(each):
            different.append(each)
    return tuple(each.point.objective for each in different)
