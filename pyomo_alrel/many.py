"""Many solves of Pyomo models at once. The models stay as they are; Result.values has each solution by name."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from alrel.many import run_tasks, seeds, with_random_start
from alrel.options.declared import Options
from alrel.result import Result
from alrel.solver import solve
from alrel.workers import Task
from pyomo_alrel.solution import Solution
from pyomo_alrel.translation.routes import Request, translate


def solve_many(
    cases: Iterable[Any],
    build: Callable[[Any], Any] | None = None,
    *,
    executor: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> list[Result]:
    """Solves many Pyomo models in parallel, and leaves them as they are.

    Args:
        cases: Each is a Pyomo model, a function that returns that, or else the argument of `build`.
        build: Makes the model of a case. It runs in the worker.
        executor: Any `concurrent.futures` executor, or a Dask client. By default, local processes.
        workers: How many local processes there are. By default, one for each core.
        progress: Whether to show the progress. By default, on a terminal and in a notebook.
        **options: Any of alrel's options.

    Returns:
        A `Result` for each case, in order. Its `values` hold the solution by name. An exception, or a solve that
            kills its worker, gives the status `ERROR`.

    Raises:
        OptionError: An option is wrong, or `workers` is below 1 or given with an executor.
    """
    tasks: list[Task] = [partial(_solve_model, case, build, options, None) for case in cases]
    return run_tasks(tasks, options, executor, workers, progress)


def multistart(
    model: Any,
    count: int,
    *,
    seed: int = 0,
    executor: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> list[Result]:
    """Solves from the model's own start, and then from random ones.

    Those are uniform within the bounds. Where a bound is missing, they lie within ten times the size of the start.

    Args:
        model: A Pyomo model, or a function that returns that.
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
    tasks: list[Task] = [partial(_solve_model, model, None, options, each) for each in seeds(seed, count)]
    return run_tasks(tasks, options, executor, workers, progress)


def _solve_model(
    case: Any, build: Callable[[Any], Any] | None, options: Mapping[str, Any], seed: list[int] | None
) -> Result:
    model, checked = build(case) if build else case if hasattr(case, "collect_ctypes") else case(), Options(options)
    translation = translate(model, Request(asks_for_sipopt=checked.asks_for_sipopt))
    result = solve(with_random_start(translation.problem, seed), **options)
    values = Solution(model, translation, result).values()
    return replace(result, values={variable.name: x for variable, x in values})
