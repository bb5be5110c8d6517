"""Goes on with a solve when a sparse matrix from Python code has gained entries.

A run's layout and factorizations hold for one pattern. So the run ends, the pattern takes the entries, and another
run begins at the last iterate. Patterns only grow, which bounds the number of runs.
"""

from collections.abc import Callable
from copy import copy

from alrel.iteration import Candidate
from alrel.model.matrices import NewEntries
from alrel.model.problem import Problem
from alrel.result import Iteration, Result
from alrel.run.progress import Progress
from alrel.runtime.arrays import Vector


def solve_as_patterns_grow(
    problem: Problem, progress: Progress, solve: Callable[[Problem], Result], forget_layout: Callable[[], None]
) -> Result:
    observer = progress.callback
    last: tuple[Vector, Candidate] | None = None

    def remember(x: Vector, line: Iteration, iterate: Candidate) -> object:
        nonlocal last
        if line.trials and not line.restoration:
            last = x.copy(), iterate
        return observer(x, line, iterate) if observer else None

    progress.callback = remember
    while True:
        try:
            return solve(_starting_at(problem, *last) if last else problem)
        except NewEntries as found:
            found.admit()
            forget_layout()
            progress.note(f"The {found.pattern.what} has gained entries. Going on with them.")


def _starting_at(problem: Problem, x: Vector, iterate: Candidate) -> Problem:
    resumed = copy(problem)
    resumed.start = x
    resumed.start_duals = iterate.problem.original_duals(iterate.multipliers)[: len(problem.constraint_lower)]
    resumed.start_bound_duals = None
    return resumed
