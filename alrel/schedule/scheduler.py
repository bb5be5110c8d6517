"""The scheduler: the order of a solve's plans, and the one loop that makes the runs which they ask for."""

from typing import TYPE_CHECKING

from alrel.model.matrices import NewEntries
from alrel.model.nl.problem import NlProblem
from alrel.model.problem import Problem
from alrel.output.log import Log
from alrel.run.attempt import Attempt, Outcome, Pause, Subject
from alrel.run.journal import Journal
from alrel.run.limits import Limit, LimitReached
from alrel.run.loop import run_attempt
from alrel.scaling.domain import NotEvaluable
from alrel.schedule.answers import Answer
from alrel.schedule.context import Context, Plan
from alrel.schedule.first import first_attempts
from alrel.schedule.formulation import Formulation
from alrel.schedule.new_entries import resumed_with
from alrel.schedule.smooth import confirmed, recovery, with_exact_complementarity

if TYPE_CHECKING:
    from alrel.schedule.kinks import Kinks


def solve(model: Problem, context: Context) -> Answer:
    while True:
        try:
            return _follow(_plan(model, context), context)
        except NewEntries as entries:
            model = resumed_with(entries, model, context)
        finally:
            context.answers.unfinished = None  # a cycle of references would keep the runs' memory


def _plan(model: Problem, context: Context) -> Plan[Answer]:
    kinks = _kinks_of(model, context)
    formulation = kinks.formulation(is_watched=True) if kinks else Formulation(model, context)
    answer = yield from first_attempts(formulation)
    if answer is None and kinks and kinks.may_explain(formulation.first_outcome):
        if answer := (yield from kinks.after_stall(formulation)):
            return confirmed(answer, context)
        formulation, kinks = kinks.formulation(is_watched=False), None
        answer = yield from first_attempts(formulation)
    if answer is None:
        answer = yield from recovery(formulation)
    answer = yield from with_exact_complementarity(formulation, answer, may_recover=True)
    answer = confirmed(answer, context)
    if kinks and (better := (yield from kinks.at_solution(answer))):
        return confirmed(better, context)
    return answer


def _follow(plan: Plan[Answer], context: Context) -> Answer:
    """Makes the plan's runs. A limit ends the plan where it stands, so that it cannot conclude anything more."""
    try:
        with context.limits.enforced():
            request = next(plan)
            while True:
                request = plan.send(_run(request, context))
    except StopIteration as end:
        return end.value
    except (LimitReached, NotEvaluable) as halt:
        return context.answers.cut_short(halt.evidence)
    except KeyboardInterrupt:
        if context.answers.unfinished is None:  # there is no point to return yet
            raise
        return context.answers.cut_short(Limit.CTRL_C)


def _run(request: Attempt | Pause, context: Context) -> Outcome:
    limits = context.limits
    if limits.reached:  # by a run that had its solution already
        limits.reach(limits.reached)
    if isinstance(request, Pause):
        return request.resume()
    journal = Journal(Log([])) if request.subject is Subject.AUXILIARY else context.journal
    return run_attempt(request, limits, journal)


def _kinks_of(model: Problem, context: Context) -> "Kinks | None":
    if not (context.options.reformulate_nonsmooth and isinstance(model, NlProblem) and model.expressions_with_kinks()):
        return None
    from alrel.schedule.kinks import Kinks  # start-up time

    return Kinks(model, context)
