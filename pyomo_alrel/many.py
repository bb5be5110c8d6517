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
    """As alrel.solve_many, where each case, or what `build(case)` returns, is a Pyomo model."""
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
    """As alrel.multistart, for a Pyomo model or a function that builds one."""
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
