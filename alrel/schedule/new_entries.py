"""Goes on with a solve when a sparse matrix from Python code has gained entries.

A run's layout and factorizations hold for one pattern. So the plan ends, the pattern takes the entries, and another
plan begins at the last iterate. Patterns only grow, which bounds the number of plans.
"""

from copy import copy

from alrel.model.matrices import NewEntries
from alrel.model.problem import Problem
from alrel.reformulation.chain import Chain
from alrel.schedule.context import Context


def resumed_with(entries: NewEntries, model: Problem, context: Context) -> Problem:
    """Admits the entries, and returns the model with the start to go on from."""
    entries.admit()
    context.memory.layout = None
    context.journal.note(f"The {entries.pattern.what} has gained entries. Going on with them.")
    last = context.journal.last_regular_step
    if last is None:
        return model
    chain = Chain(last.problem.original)
    resumed = copy(model)
    resumed.start = chain.of_variables(last.candidate.x).copy()
    resumed.start_duals = chain.of_constraints(last.problem.original_duals(last.multipliers))
    resumed.start_bound_duals = None
    return resumed
