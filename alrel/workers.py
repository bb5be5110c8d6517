"""Runs tasks in other processes. Each task ends with its result or its exception, whatever becomes of the others."""

import gc
import math
import multiprocessing
import os
import pickle
import shutil
import signal
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import suppress
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import Any, NamedTuple

from alrel.runtime.interrupts import deferred_interrupts
from alrel.runtime.machine import thread_count
from alrel.runtime.portable import Task as Task

Endings = Generator[tuple[int, Any], None, None]  # each task's number and outcome, as they come
CHECK_PERIOD = 0.2  # seconds. Windows cannot interrupt a wait without one.


class _Running(NamedTuple):
    number: int
    file: Path
    pool: Any
    deadline: float


def are_forks() -> bool:
    """Tells whether the workers of `run_locally` begin as copies of this process."""
    # loky refuses to fork within a worker.
    return multiprocessing.get_start_method() == "fork" and multiprocessing.parent_process() is None


def run_locally(tasks: Sequence[Task], count: int) -> Endings:
    """Runs the tasks in `count` processes, which are started by multiprocessing's method."""
    method = multiprocessing.get_start_method()
    context = multiprocessing.get_context("spawn" if method == "fork" and not are_forks() else method)
    environment = {**os.environ, "OMP_NUM_THREADS": "1"}  # a fork server has that of its own start
    with tempfile.TemporaryDirectory(prefix="alrel-batch-") as scratch:
        arguments = os.getpid(), environment, scratch
        new_pool = partial(_new_pool, context=context, initializer=_prepare, initargs=arguments)
        yield from _run(tasks, count, new_pool, scratch, math.inf, reuses_workers=True)


def run_apart(
    tasks: Sequence[Task], count: int, time_limit: float, environment: Mapping[str, str], scratch: str
) -> Endings:
    """Runs each task in a new interpreter, which knows nothing of this program, and `count` of them at once.

    A task that takes more than `time_limit` seconds is killed with its children, and ends with a TimeoutError.
    If this process is killed, the workers remove the folder `scratch`.
    """
    new_pool = partial(
        _new_pool,
        env={**environment, "PYTHONSAFEPATH": "1"},  # a file in the working folder must not hide a module
        initializer=_prepare_apart,
        initargs=(os.getpid(), scratch),
    )
    return _run(tasks, count, new_pool, scratch, time_limit, reuses_workers=False)


def _new_pool(**settings: Any) -> Any:
    """Returns a pool of one worker, since a worker's death fails all the tasks of its pool."""
    import loky  # start-up time

    return loky.ProcessPoolExecutor(1, **settings)


def _run(
    tasks: Sequence[Task],
    count: int,
    new_pool: Callable[[], Any],
    scratch: str,
    time_limit: float,
    reuses_workers: bool,
) -> Endings:
    """Passes each task and its result in a file in `scratch`, and pickles them in this thread.

    loky would wait for ever for the rest of a long message from a worker that dies, and its threads could hold an
    import's lock while a worker is forked.
    """
    waiting = deque(enumerate(tasks))
    running: dict[Future[Any], _Running] = {}
    pools: list[Any] = []
    idle: list[Any] = []
    try:
        while waiting or running:
            while waiting and len(running) < count:
                number, task = waiting.popleft()
                file = Path(scratch, f"{number}.pickle")
                try:
                    file.write_bytes(pickle.dumps(task))
                except Exception as error:
                    yield number, error
                    continue
                with deferred_interrupts():  # a pool cannot end a worker that it has only half started
                    if not idle:
                        pools.append(new_pool())
                        idle.append(pools[-1])
                    pool = idle.pop()
                    future = _submit(pool, partial(_answer, file))
                running[future] = _Running(number, file, pool, time.monotonic() + time_limit)
            wait(running, CHECK_PERIOD, FIRST_COMPLETED)
            for future in [each for each, run in running.items() if each.done() or time.monotonic() > run.deadline]:
                number, file, pool, _ = running.pop(future)
                failure = _outcome(future) if future.done() else TimeoutError()
                if reuses_workers and failure is None:
                    idle.append(pool)
                else:
                    pool.shutdown(kill_workers=True)
                    pools.remove(pool)
                outcome = _result_in(file) if failure is None else failure
                file.unlink(missing_ok=True)
                yield number, outcome
    finally:
        with deferred_interrupts():
            for pool in pools:
                pool.shutdown(kill_workers=pool not in idle)


def _answer(file: Path) -> None:
    task = pickle.loads(file.read_bytes())
    file.write_bytes(pickle.dumps(task()))


def _result_in(file: Path) -> Any:
    try:
        return pickle.loads(file.read_bytes())
    except Exception as error:
        return error


def _prepare(parent: int, environment: Mapping[str, str], scratch: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent gets it too, and ends its workers
    os.environ.update(environment)
    gc.freeze()  # loky collects, which would copy every page that a fork shares with its parent
    threading.Thread(target=_end_with, args=(parent, scratch), daemon=True).start()


def _prepare_apart(parent: int, scratch: str) -> None:
    if hasattr(os, "setsid"):
        os.setsid()  # to outlast a signal to the parent's group, and then clean up
    _prepare(parent, {}, scratch)


def _end_with(parent: int, scratch: str) -> None:
    """Ends this worker and its children once the parent has ended. SIGTERM leaves that no time to see to it."""
    import psutil  # start-up time

    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(CHECK_PERIOD)
    shutil.rmtree(scratch, ignore_errors=True)
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            child.kill()
    os._exit(1)


def run_with(executor: Any, tasks: Sequence[Task]) -> Endings:
    """`executor` is one of concurrent.futures, or a Dask client."""
    if hasattr(executor, "get_executor"):  # equal tasks are still separate
        executor = executor.get_executor(pure=False)
    lost, blamed = [], []
    for k, outcome in _as_they_end(executor, dict(enumerate(tasks))):
        if isinstance(outcome, BrokenExecutor):
            lost.append(k)
        elif type(outcome).__name__ == "KilledWorker":
            blamed.append((k, outcome))
        else:
            yield k, outcome
    # One dead worker breaks a whole ProcessPoolExecutor, so the tasks that it still held go on here.
    yield from ((lost[place], outcome) for place, outcome in run_locally([tasks[k] for k in lost], thread_count()))
    # Dask blames every task that a dead worker held. Alone, only the one to blame fails again.
    for k, outcome in blamed:
        yield from _as_they_end(executor, {k: tasks[k]}) if len(blamed) > 1 else [(k, outcome)]


def _as_they_end(executor: Executor, tasks: dict[int, Task]) -> Endings:
    futures: dict[Future[Any], int] = {}
    ended: SimpleQueue[Future[Any]] = SimpleQueue()
    try:
        for k, task in tasks.items():
            futures[future := _submit(executor, task)] = k
            future.add_done_callback(ended.put)
        for _ in tasks:
            future = ended.get()
            yield futures[future], _outcome(future)
    finally:
        for future in futures:
            future.cancel()


def _outcome(future: Future[Any]) -> Any:
    if future.cancelled():
        return CancelledError("this solve was cancelled")
    return future.exception() or future.result()


def _submit(executor: Executor, task: Task) -> Future[Any]:
    try:
        return executor.submit(task)
    except Exception as error:  # a broken pool, or a task that cannot be sent
        failed: Future[Any] = Future()
        failed.set_exception(error)
        return failed
