"""Turns Ctrl-C into a request to stop, so that the work done so far is kept."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

PATIENCE = 2  # AMPL delivers one Ctrl-C twice. A third means that the user will not wait.


class Interrupts:
    count = 0
    is_answered = False  # the caller learns of them by a status

    def __call__(self, *_: Any) -> None:
        self.count += 1
        if self.count > PATIENCE:
            raise KeyboardInterrupt


@contextmanager
def deferred_interrupts() -> Iterator[Interrupts]:
    """Nests, so a front end can extend it over writing the solution. A program's own handler stays in place.

    A Ctrl-C that comes too late to stop the solve is raised at the end.
    """
    current = signal.getsignal(signal.SIGINT)
    interrupts = current if isinstance(current, Interrupts) else Interrupts()
    installed = current is signal.default_int_handler
    if installed:
        try:
            signal.signal(signal.SIGINT, interrupts)
        except ValueError:  # not the main thread, which alone receives signals
            installed = False
    try:
        yield interrupts
    finally:
        if installed:
            signal.signal(signal.SIGINT, current)
            if interrupts.count and not interrupts.is_answered:
                raise KeyboardInterrupt
