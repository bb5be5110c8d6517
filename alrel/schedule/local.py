"""The plans that lead from one start to a point which meets the optimality conditions, or to another verdict."""

from typing import TYPE_CHECKING

from alrel.model.nl.functions import CompiledFunctions
from alrel.model.problem import Problem
from alrel.schedule.answers import Answer
from alrel.schedule.context import Context, Plan
from alrel.schedule.first import first_attempts
from alrel.schedule.formulation import Formulation
from alrel.schedule.smooth import after_failure, confirmed, solve_smooth, with_exact_complementarity

if TYPE_CHECKING:
    from alrel.reformulation.branches import WithBranches
    from alrel.schedule.jumps import Jumps
    from alrel.schedule.kinks import Kinks


def local_solution(model: Problem, context: Context) -> Plan[Answer]:
    """Solves the model as it is written. Where kinks or jumps stop that, it solves the smooth pieces between them."""
    kinks = _kinks_of(model, context)
    if kinks is None:
        return (yield from solve_smooth(model, context))
    answer = yield from _with_kinks(kinks, context)
    if not answer.is_solution:
        return answer
    answer = kinks.marked(answer)
    return _jumps(kinks.branches, context).marked(answer) if kinks.branches else answer


def _with_kinks(kinks: "Kinks", context: Context) -> Plan[Answer]:
    formulation = kinks.formulation(is_watched=True)
    answer = yield from first_attempts(formulation)
    if answer is None and kinks.may_explain(formulation):
        if answer := (yield from _by_pieces(kinks, formulation)):
            return confirmed(answer, context)
        formulation = kinks.formulation(is_watched=False)
        answer = yield from first_attempts(formulation)
    if answer is None:
        answer = yield from after_failure(formulation)
    answer = confirmed((yield from with_exact_complementarity(formulation, answer)), context)
    if answer.is_solution:
        answer = confirmed((yield from kinks.at_solution(answer)), context)
    if answer.is_solution and kinks.branches:
        answer = (yield from _jumps(kinks.branches, context).from_solution(answer)) or answer
    return answer


def _by_pieces(kinks: "Kinks", failed: Formulation) -> Plan[Answer | None]:
    if kinks.branches:
        failed.journal.note("No further progress. Choosing a side for each condition.")
        stalled = failed.answer_of(failed.first_outcome)
        return (yield from _jumps(kinks.branches, kinks.context).from_stall(stalled))
    return (yield from kinks.after_failure(failed))


def _jumps(branches: "WithBranches", context: Context) -> "Jumps":
    from alrel.schedule.jumps import Jumps  # start-up time

    return Jumps(branches, context, local_solution)


def _kinks_of(model: Problem, context: Context) -> "Kinks | None":
    if not (
        context.options.reformulate_nonsmooth
        and isinstance(model, CompiledFunctions)
        and model.expressions_with_kinks()
    ):
        return None
    from alrel.schedule.kinks import Kinks  # start-up time

    return Kinks(model, context)
