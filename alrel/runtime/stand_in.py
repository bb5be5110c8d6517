"""What the calls that put alrel in another solver's place have in common."""

import os
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import TypeVar

Undo = Callable[[], object]
Returned = TypeVar("Returned")


class StandIn:
    """It holds from the call on. In a `with` statement, it holds until the block ends."""

    def __init__(self) -> None:
        with ExitStack() as stack:
            for undo in self._install():
                stack.callback(undo)
            _in_force.append(self)
            stack.callback(_in_force.remove, self)
            self._undo = stack.pop_all()

    def _install(self) -> Iterator[Undo]:
        """Makes each change, and yields what takes it back."""
        raise NotImplementedError

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        self._undo.close()


_in_force: list[StandIn] = []
_lent: dict[type[StandIn], StandIn] = {}
_borrowers: Counter[type[StandIn]] = Counter()
_lock = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


def carried(task: Callable[[], Returned]) -> Callable[[], Returned]:
    """The task, under the stand-ins that hold now, in whichever process it runs."""
    kinds = list(dict.fromkeys(map(type, _in_force)))
    return partial(_run_under, kinds, task) if kinds else task


def _run_under(kinds: list[type[StandIn]], task: Callable[[], Returned]) -> Returned:
    with ExitStack() as stack:
        for kind in kinds:
            stack.enter_context(_borrowed(kind))
        return task()


@contextmanager
def _borrowed(kind: type[StandIn]) -> Iterator[None]:
    """A worker's threads share one, since their tasks end in any order."""
    with _lock:
        if not _borrowers[kind]:
            _lent[kind] = kind()
        _borrowers[kind] += 1
    try:
        yield
    finally:
        with _lock:
            _borrowers[kind] -= 1
            if not _borrowers[kind]:
                _lent.pop(kind).__exit__()
