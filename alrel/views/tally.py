"""One line that counts the solves of a batch as they end."""

import sys
import threading
from contextlib import suppress
from typing import Any

from alrel.views import is_notebook

LAYOUT = "{percentage:3.0f}%|{bar:20}| {n}/{total} done{postfix} [{elapsed}<{remaining}]"


class Tally:
    """A stream that fails ends the drawing, and not the batch."""

    def __init__(self, total: int, is_wanted: bool | None) -> None:
        """With None, it shows in a notebook, and on standard error if that is a terminal."""
        self.failed = 0
        self._bar: Any = None
        with suppress(OSError, ValueError):
            is_watched = is_notebook() or getattr(sys.stderr, "isatty", bool)()
            if total and sys.stderr and (is_watched if is_wanted is None else is_wanted):
                self._bar = _new_bar(total, step=1 if is_watched else total // 10)

    def __enter__(self) -> "Tally":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            with suppress(OSError, ValueError):
                self._bar.close()

    def count(self, is_success: bool) -> None:
        if self._bar is None:
            return
        if not is_success:
            self.failed += 1
            self._bar.set_postfix_str(f"{self.failed} without a solution", refresh=False)
        with suppress(OSError, ValueError):
            self._bar.update()


def _new_bar(total: int, step: int) -> Any:
    from tqdm import tqdm  # start-up time

    class Bar(tqdm):
        monitor_interval = 0  # or it leaves a thread behind

    Bar.set_lock(threading.RLock())  # tqdm's own is shared by all bars, and stays held after a failed write
    return Bar(total=total, miniters=step, bar_format=LAYOUT)
