"""The scheduler: the order of a solve's plans, and the one loop that makes the runs which they ask for."""

import numpy as np

from alrel.model.matrices import NewEntries
from alrel.model.nl.definitions import first_start, lacks_starts
from alrel.model.problem import Problem, with_start
from alrel.output.log import Log
from alrel.run.attempt import Attempt, Outcome, Pause, Subject
from alrel.run.journal import Journal
from alrel.run.limits import Limit, LimitReached
from alrel.run.loop import run_attempt
from alrel.scaling.domain import NotEvaluable
from alrel.schedule.answers import Answer
from alrel.schedule.challenge import local_minimum
from alrel.schedule.context import Context, Plan, exploring
from alrel.schedule.new_entries import resumed_with


def solve(model: Problem, context: Context) -> Answer:
    while True:
        try:
            return _follow(_plan(model, context), context)
        except NewEntries as entries:
            model = resumed_with(entries, model, context)
        finally:
            context.answers.unfinished = None  # a cycle of references would keep the runs' memory


def _plan(model: Problem, context: Context) -> Plan[Answer]:
    model = _with_missing_starts(model, context)
    found = yield from local_minimum(model, context)
    answer = found.answer
    with exploring(model):
        if found.lost is not None:
            from alrel.schedule.plateaus import off_plateau  # start-up time

            answer = yield from off_plateau(model, context, found)
        if context.options.starts > 1:
            from alrel.schedule.other_starts import best_of_starts  # start-up time

            answer = yield from best_of_starts(model, context, answer)
    return answer


def _with_missing_starts(model: Problem, context: Context) -> Problem:
    options = context.options
    is_cold = model.start_duals is None and options.warm_start_init_point != "yes"
    if not (is_cold and options.preset == "default" and lacks_starts(model)):
        return model
    x = first_start(model, options.bound_push)
    if x is None:
        return model
    context.journal.note(f"Found a start for {np.count_nonzero(x != model.start)} variables that had none.")
    started = with_start(model, x)
    started.lacks_start = model.lacks_start  # for a retry
    return started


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
    finally:
        plan.close()


def _run(request: Attempt | Pause, context: Context) -> Outcome:
    limits = context.limits
    if limits.reached:  # by a run that had its solution already
        limits.reach(limits.reached)
    if isinstance(request, Pause):
        return request.resume()
    journal = Journal(Log([])) if request.subject is Subject.AUXILIARY else context.journal
    return run_attempt(request, limits, journal)
