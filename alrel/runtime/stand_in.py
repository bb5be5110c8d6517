"""What the calls that put alrel in another solver's place have in common."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import TypeVar

Undo = Callable[[], object]
Returned = TypeVar("Returned")


class StandIn:
    """It holds from the call on. In a `with` statement, it holds until the block ends, and any that overlap with it."""

    _has_ended = False

    def __init__(self) -> None:
        with _lock, ExitStack() as stack:
            for undo in self._install():
                stack.callback(undo)
            self._undo = stack.pop_all()
            _in_force.setdefault(type(self), []).append(self)

    def _install(self) -> Iterator[Undo]:
        """Makes each change, and yields what takes it back."""
        raise NotImplementedError

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        """Blocks in threads end in any order, but their changes must be taken back in the reverse one."""
        with _lock:
            self._has_ended, stack = True, _in_force[type(self)]
            while stack and stack[-1]._has_ended:
                stack.pop()._undo.close()


_in_force: dict[type[StandIn], list[StandIn]] = {}
_lock = threading.RLock()


def _forget_other_threads() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)


def carried(task: Callable[[], Returned]) -> Callable[[], Returned]:
    """The task, under the stand-ins that hold now, in whichever process it runs."""
    with _lock:
        kinds = [kind for kind, stack in _in_force.items() if stack]
    return partial(_run_under, kinds, task) if kinds else task


def _run_under(kinds: list[type[StandIn]], task: Callable[[], Returned]) -> Returned:
    with ExitStack() as stack:
        for kind in kinds:
            stack.enter_context(kind())
        return task()
