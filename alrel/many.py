"""Many solves at once: scenarios, parameter sweeps and multistart."""

import math
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from alrel.errors import OptionError
from alrel.model.problem import with_start
from alrel.model.sampling import random_start
from alrel.options import Options
from alrel.result import Counts, Residuals, Result, Status, Times
from alrel.run.parts import completed
from alrel.runtime.machine import thread_count
from alrel.runtime.portable import portable
from alrel.runtime.stand_in import carried
from alrel.solver import as_problem, solve
from alrel.views.tally import Tally
from alrel.workers import Task, are_forks, run_locally, run_with


def solve_many(
    cases: Iterable[Any],
    build: Callable[[Any], Any] | None = None,
    *,
    executor: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> list[Result]:
    """Solves many problems in parallel.

    Args:
        cases: Each is anything that `solve` takes, a function that returns that, or else the argument of `build`.
        build: Makes the problem of a case. It runs in the worker.
        executor: Any `concurrent.futures` executor, or a Dask client. By default, local processes.
        workers: How many local processes there are. By default, one for each core.
        progress: Whether to show the progress. By default, on a terminal and in a notebook.
        **options: Any of alrel's options.

    Returns:
        A `Result` for each case, in order. An exception, or a solve that kills its worker, gives the status `ERROR`.

    Raises:
        OptionError: An option is wrong, or `workers` is below 1 or given with an executor.
    """
    tasks: list[Task] = [partial(_solve_case, case, build, options) for case in cases]
    return run_tasks(tasks, options, executor, workers, progress)


def multistart(
    problem: Any,
    count: int,
    *,
    seed: int = 0,
    executor: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> list[Result]:
    """Solves from the problem's own start, and then from random ones.

    Those are uniform within the bounds. Where a bound is missing, they lie within ten times the size of the start.

    Args:
        problem: Anything that `solve` takes, or a function that returns that.
        count: The number of starts in all.
        seed: The random starts depend on nothing else.
        executor: Any `concurrent.futures` executor, or a Dask client. By default, local processes.
        workers: How many local processes there are. By default, one for each core.
        progress: Whether to show the progress. By default, on a terminal and in a notebook.
        **options: Any of alrel's options.

    Returns:
        A `Result` for each start, as from `solve_many`.

    Raises:
        OptionError: An option is wrong, or `workers` is below 1 or given with an executor.
    """
    tasks: list[Task] = [partial(_solve_case, problem, None, options, each) for each in seeds(seed, count)]
    return run_tasks(tasks, options, executor, workers, progress)


def seeds(seed: int, count: int) -> list[list[int] | None]:
    return [[seed, k] if k else None for k in range(count)]


def _solve_case(
    case: Any, build: Callable[[Any], Any] | None, options: Mapping[str, Any], seed: list[int] | None = None
) -> Result:
    given = build(case) if build else case() if callable(case) else case
    return solve(with_random_start(as_problem(given, Options(options).objno), seed), **options)


def with_random_start(problem: Any, seed: list[int] | None) -> Any:
    if seed is None:
        return problem
    return with_start(problem, random_start(problem, seed))


def _result_of(task: Task) -> Result:
    """An exception is put into words where it is raised, since many cannot be sent."""
    try:
        return task()
    except Exception as error:
        return _failure(error)


def _failure(error: BaseException) -> Result:
    nothing = np.empty(0)
    return Result(
        status=Status.ERROR, message=f"{type(error).__name__}: {error}", objective=math.nan, x=nothing,
        constraints=nothing, duals=nothing, lower_duals=nothing, upper_duals=nothing, feasible=False,
        residuals=Residuals(math.nan, math.nan, math.nan), counts=Counts(), times=Times(), history=[],
    )  # fmt: skip


def run_tasks(
    tasks: list[Task], options: Mapping[str, Any], executor: Any, workers: int | None, progress: bool | None
) -> list[Result]:
    completed(Options(options))  # a misspelt option should fail once, here
    if workers is not None and (workers < 1 or executor is not None):
        raise OptionError("workers must be at least 1, and goes only with the default executor")
    tasks = [partial(_result_of, carried(task)) for task in tasks]
    is_local = executor is None or isinstance(executor, ProcessPoolExecutor)
    tasks = portable(tasks, to_new_forks=executor is None and are_forks(), to_this_machine=is_local)
    ended = run_locally(tasks, workers or thread_count()) if executor is None else run_with(executor, tasks)
    results = {}
    with closing(ended), Tally(len(tasks), progress) as tally:
        for k, outcome in ended:
            results[k] = _failure(outcome) if isinstance(outcome, BaseException) else outcome
            tally.count(results[k].success)
    return [results[k] for k in range(len(tasks))]
