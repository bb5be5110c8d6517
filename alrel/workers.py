"""Runs tasks in other processes. Each task ends with its result or its exception, whatever becomes of the others."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from functools import partial
from multiprocessing import connection
from multiprocessing.reduction import ForkingPickler
from queue import SimpleQueue
from typing import Any

from alrel.runtime.machine import thread_count

Task = Callable[[], Any]
Endings = Generator[tuple[int, Any], None, None]  # each task's number and outcome, as they come
CHECK_PERIOD = 0.5  # seconds. Windows cannot interrupt a wait without one.


class Portable:
    """A task that also reaches another process if it has lambdas, or functions that are defined within a function."""

    def __init__(self, task: Task, goes_by_name: bool) -> None:
        """`goes_by_name` is for workers that know the modules of this program."""
        self.task, self.goes_by_name = task, goes_by_name

    def __call__(self) -> Any:
        return self.task()

    def __reduce__(self) -> tuple[Any, ...]:
        """Functions go by name where they can, since a copy needs copies of all the globals that it uses."""
        # A process that is started anew cannot import what a notebook has defined.
        method = multiprocessing.get_start_method(allow_none=True) or multiprocessing.get_all_start_methods()[0]
        if self.goes_by_name and (method == "fork" or hasattr(sys.modules["__main__"], "__file__")):
            with suppress(AttributeError, TypeError, pickle.PicklingError):
                return partial, (_run_pickled, pickle.dumps(self.task))
        import cloudpickle  # start-up time

        return partial, (_run_pickled, cloudpickle.dumps(self.task))


def _run_pickled(message: bytes) -> Any:
    return pickle.loads(message)()


def run_locally(tasks: Sequence[Task], count: int) -> Endings:
    """A worker holds one task at a time, so that its death can be laid at one door.

    A ProcessPoolExecutor would start threads here, and a process that has threads is not safe to fork.
    """
    waiting, workers = deque(enumerate(tasks)), []
    try:
        for _ in range(min(count, len(tasks))):
            workers.append(_Worker())
        while waiting or any(worker.task is not None for worker in workers):
            for worker in workers:
                while waiting and worker.task is None:
                    k, task = waiting.popleft()
                    if error := worker.take(k, task):
                        yield k, error
            busy = [worker for worker in workers if worker.task is not None]
            signs = [sign for worker in busy for sign in worker.signs]
            ready = connection.wait(signs, CHECK_PERIOD) if signs else []
            yield from (worker.outcome() for worker in busy if any(sign in ready for sign in worker.signs))
    finally:
        for worker in workers:
            worker.stop()


class _Worker:
    def __init__(self) -> None:
        self.task: int | None = None
        self._start()

    def _start(self) -> None:
        self._pipe, theirs = multiprocessing.Pipe()
        self._process = multiprocessing.Process(target=_serve, args=(theirs,))
        self._process.start()
        theirs.close()
        self.signs: list[Any] = [self._pipe, self._process.sentinel]  # of an outcome, and of death

    def take(self, number: int, task: Task) -> Exception | None:
        """The error of a task that cannot be sent."""
        try:
            message = ForkingPickler.dumps(task)
        except Exception as error:
            return error
        if not self._process.is_alive():
            self._start()
        self.task = number
        with suppress(OSError):  # then it has died, and `outcome` says so
            self._pipe.send_bytes(message)
        return None

    def outcome(self) -> tuple[int, Any]:
        number, self.task = self.task, None
        assert number is not None
        with suppress(EOFError, OSError):
            if self._pipe.poll():
                return number, _attempt(pickle.loads, self._pipe.recv_bytes())
        self._process.join()
        return number, BrokenProcessPool(f"the worker ended abruptly, with the exit code {self._process.exitcode}")

    def stop(self) -> None:
        if self.task is None:
            with suppress(OSError):
                self._pipe.send_bytes(b"")
        else:
            self._process.kill()
        self._process.join()
        self._pipe.close()


def _serve(pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent gets it too, and ends its workers
    os.environ["OMP_NUM_THREADS"] = "1"
    parent = multiprocessing.parent_process()
    assert parent is not None
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    with suppress(EOFError, OSError):
        while message := pipe.recv_bytes():
            outcome = _attempt(_run_pickled, message)
            answer = _attempt(ForkingPickler.dumps, outcome)
            is_error = isinstance(answer, BaseException)
            pipe.send_bytes(ForkingPickler.dumps(RuntimeError(repr(outcome))) if is_error else answer)


def _end_with(parent: Any) -> None:
    """However that ends. SIGTERM leaves it no time to stop its workers."""
    parent.join()
    os._exit(1)


def _attempt(function: Callable[[Any], Any], argument: Any) -> Any:
    try:
        return function(argument)
    except (Exception, SystemExit) as error:
        return error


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
            cancelled = CancelledError("this solve was cancelled")
            yield futures[future], cancelled if future.cancelled() else future.exception() or future.result()
    finally:
        for future in futures:
            future.cancel()


def _submit(executor: Executor, task: Task) -> Future[Any]:
    try:
        return executor.submit(task)
    except Exception as error:  # a broken pool, or a task that cannot be sent
        failed: Future[Any] = Future()
        failed.set_exception(error)
        return failed
