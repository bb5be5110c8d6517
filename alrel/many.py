"""Many solves at once: scenarios, parameter sweeps and multistart."""

import copy
import math
import multiprocessing
import os
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from functools import partial
from typing import Any

import numpy as np

from alrel.attempts.parts import completed
from alrel.errors import OptionError
from alrel.linalg.symmetric import thread_count
from alrel.options.declared import Options
from alrel.problem.bounds import random_point
from alrel.result import Counts, Residuals, Result, Status, Times
from alrel.solver import as_problem, solve

Task = Callable[[], Result]


def solve_many(
    cases: Iterable[Any],
    build: Callable[[Any], Any] | None = None,
    *,
    executor: Any = None,
    workers: int | None = None,
    **options: Any,
) -> list[Result]:
    """Solves each case, or what `build(case)` returns, and gives the Results in the order of the cases.

    A problem is anything that alrel.solve takes. `build` runs in the worker. `executor` is any
    concurrent.futures executor or a dask.distributed Client; by default, `workers` local processes. An exception, or
    a solve that kills its worker, gives one Result with the status ERROR.
    """
    return run_tasks([partial(_solve_case, case, build, options) for case in cases], options, executor, workers)


def multistart(
    problem: Any, count: int, *, seed: int = 0, executor: Any = None, workers: int | None = None, **options: Any
) -> list[Result]:
    """Solves from the problem's own start, then from count - 1 random ones that depend only on the seed.

    They are uniform within the bounds; where there is none, within ten times the size of the problem's own start.
    `problem` may also be a function that builds it, which then runs in the worker.
    """
    return run_tasks(
        [partial(_solve_case, problem, None, options, each) for each in seeds(seed, count)], options, executor, workers
    )


def seeds(seed: int, count: int) -> list[list[int] | None]:
    return [[seed, k] if k else None for k in range(count)]


def _solve_case(
    case: Any, build: Callable[[Any], Any] | None, options: Mapping[str, Any], seed: list[int] | None = None
) -> Result:
    given = build(case) if build else case() if callable(case) else case
    return solve(with_random_start(as_problem(given), seed), **options)


def with_random_start(problem: Any, seed: list[int] | None) -> Any:
    if seed is None:
        return problem
    moved = copy.copy(problem)
    moved.start = random_point(problem.start, problem.lower, problem.upper, np.random.default_rng(seed))
    moved.start_duals = moved.start_bound_duals = None
    return moved


def _failure(error: BaseException) -> Result:
    nothing = np.empty(0)
    return Result(
        status=Status.ERROR, message=f"{type(error).__name__}: {error}", objective=math.nan, x=nothing,
        constraints=nothing, duals=nothing, lower_duals=nothing, upper_duals=nothing, feasible=False,
        residuals=Residuals(math.nan, math.nan, math.nan), counts=Counts(), times=Times(), history=[],
    )  # fmt: skip


def run_tasks(tasks: list[Task], options: Mapping[str, Any], executor: Any, workers: int | None) -> list[Result]:
    completed(Options(options))  # a misspelt option should fail once, here
    if workers is not None and (workers < 1 or executor is not None):
        raise OptionError("workers must be at least 1, and goes only with the default executor")
    if executor is None:
        return _run_locally(dict(enumerate(tasks)), workers or thread_count())
    if hasattr(executor, "get_executor"):  # a Dask client. Equal cases are still separate solves.
        executor = executor.get_executor(pure=False)
    futures = [_submit(executor, task) for task in tasks]
    try:
        errors = list(map(_error, futures))
    except BaseException:
        for future in futures:
            future.cancel()
        raise
    # One dead worker breaks a whole ProcessPoolExecutor, so the solves that it still held go on here.
    lost = {k: tasks[k] for k, error in enumerate(errors) if isinstance(error, BrokenExecutor)}
    rerun = dict(zip(lost, _run_locally(lost, thread_count())))
    # Dask blames every task that a dead worker held. Alone, only the one to blame fails again.
    blamed = [k for k, error in enumerate(errors) if type(error).__name__ == "KilledWorker"]
    if len(blamed) > 1:
        rerun |= {k: _outcome(_submit(executor, tasks[k])) for k in blamed}
    return [rerun[k] if k in rerun else _outcome(future) for k, future in enumerate(futures)]


def _submit(executor: Executor, task: Task) -> Future[Result]:
    try:
        return executor.submit(task)
    except Exception as error:  # a broken pool, or a task that cannot be sent
        failed: Future[Result] = Future()
        failed.set_exception(error)
        return failed


def _error(future: Future[Result]) -> BaseException | None:
    try:
        return future.exception()
    except CancelledError:
        return CancelledError("this solve was cancelled")


def _outcome(future: Future[Result]) -> Result:
    error = _error(future)
    return _failure(error) if error else future.result()


def _run_locally(tasks: dict[int, Task], workers: int) -> list[Result]:
    """Each worker is a pool of its own and holds one task, so that its death can be laid at one door."""
    waiting, results = deque(tasks), {}
    running: dict[Future[Result], tuple[int, Executor]] = {}
    idle = [_new_worker() for _ in range(min(workers, len(tasks)))]
    try:
        while waiting or running:
            while waiting and idle:
                k, worker = waiting.popleft(), idle.pop()
                running[_submit(worker, tasks[k])] = k, worker
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                k, worker = running.pop(future)
                results[k] = _outcome(future)
                if isinstance(future.exception(), BrokenExecutor):
                    worker.shutdown()
                    worker = _new_worker()
                idle.append(worker)
    finally:
        for worker in [*idle, *(worker for _, worker in running.values())]:
            worker.shutdown(wait=not running, cancel_futures=True)
    return [results[k] for k in tasks]


def _new_worker() -> Executor:
    return ProcessPoolExecutor(1, multiprocessing.get_context(), initializer=_use_one_thread)


def _use_one_thread() -> None:
    os.environ["OMP_NUM_THREADS"] = "1"
