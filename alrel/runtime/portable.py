"""Sends tasks to other processes with the program's functions and globals as they are now.

Pickle sends a function by its name, under which a worker may know an older one, or one whose globals have other values.
"""

import os
import pickle
from collections.abc import Callable, Sequence
from contextlib import chdir, nullcontext, suppress
from functools import cache, partial
from typing import Any

Task = Callable[[], Any]


def portable(tasks: Sequence[Task], to_new_forks: bool, to_this_machine: bool) -> list[Task]:
    """Wraps the tasks. A process that is forked for them has everything as it is now, so names are enough for it."""
    from alrel.runtime.copying import copied, own_packages  # start-up time

    packages = cache(own_packages)
    folder = os.getcwd() if to_this_machine else None

    def pack(task: Task) -> Task:
        if to_new_forks:
            with suppress(AttributeError, TypeError, pickle.PicklingError):  # a lambda has no name to go by
                return partial(_run_pickled, pickle.dumps(task), folder)
        return partial(_run_pickled, copied(task, packages()), folder)

    return [_Portable(task, pack) for task in tasks]


class _Portable:
    """Is packed only if it leaves this process."""

    def __init__(self, task: Task, pack: Callable[[Task], Task]) -> None:
        self.task = task
        self.pack = pack

    def __call__(self) -> Any:
        return self.task()

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (self.pack(self.task),)


def _run_pickled(message: bytes, folder: str | None) -> Any:
    with chdir(folder) if folder else nullcontext():
        return pickle.loads(message)()
