"""One line that counts the solves of a batch as they end."""

import sys
from contextlib import suppress
from time import perf_counter
from typing import Any

from alrel.views import is_notebook

PERIOD = 0.1  # seconds between two drawings
CELLS = 20


class Tally:
    def __init__(self, total: int, is_wanted: bool | None) -> None:
        """With None, it shows in a notebook, and on standard error if that is a terminal."""
        self.total, self.done, self.failed = total, 0, 0
        self.started = self._drawn = perf_counter()
        self._in_notebook = is_notebook()
        is_watched = self._in_notebook or getattr(sys.stderr, "isatty", bool)()
        self.is_shown = total > 0 and (is_watched if is_wanted is None else is_wanted)
        self._handle: Any = None
        self._width = 0

    def __enter__(self) -> "Tally":
        self._draw()
        return self

    def __exit__(self, *_: object) -> None:
        self._draw(ending="\n")

    def count(self, is_success: bool) -> None:
        self.done, self.failed = self.done + 1, self.failed + (not is_success)
        if perf_counter() - self._drawn >= PERIOD:
            self._draw()

    def _draw(self, ending: str = "") -> None:
        if not self.is_shown:
            return
        self._drawn, filled = perf_counter(), CELLS * self.done // self.total
        failures = f", {self.failed} without a solution" * bool(self.failed)
        text = f"{self.done} of {self.total} done{failures}, {self._drawn - self.started:.0f} s"
        line = f"[{'#' * filled:-<{CELLS}}] {text}"
        if self._in_notebook:
            bar = f'<progress value="{self.done}" max="{self.total}"></progress>'
            self._display({"text/plain": line, "text/html": f"{bar} {text}"})
        else:
            with suppress(OSError, ValueError):  # a closed stream must not end the batch
                print(f"\r{line:<{self._width}}", end=ending, file=sys.stderr, flush=True)
            self._width = len(line)

    def _display(self, forms: dict[str, str]) -> None:
        from IPython.display import display  # optional

        if self._handle:
            self._handle.update(forms, raw=True)
        else:
            self._handle = display(forms, raw=True, display_id=True)
