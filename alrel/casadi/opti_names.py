"""Names for the variables and the constraints of an Opti, as `opti.debug` describes them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from alrel.runtime.arrays import Indices
from alrel.runtime.lazy import cached


class Described(Sequence[str]):
    """A description reads the user's source file, so it is made only when a report asks for it."""

    def __init__(self, opti: Any, count: int, parts: Callable[[], list[tuple[Any, int]]]) -> None:
        """`parts` returns each symbol or constraint, with the count of its entries."""
        self.opti, self.size, self.parts = opti, count, parts
        self._descriptions: dict[int, str] = {}

    def __len__(self) -> int:
        return self.size

    @cached
    def _places(self) -> tuple[list[Any], Indices]:
        members, counts = zip(*self.parts())
        return list(members), np.cumsum([0, *counts])

    def __getitem__(self, index: Any) -> Any:
        if not 0 <= index < self.size:
            raise IndexError(index)
        members, starts = self._places
        k = int(np.searchsorted(starts, index, side="right")) - 1
        if k not in self._descriptions:
            place, *source = map(str.strip, self.opti.describe(members[k]).splitlines())
            self._descriptions[k] = f"{place} ({' '.join(source)})" if source else place
        return self._descriptions[k] + (f"[{index - starts[k]}]" if starts[k + 1] - starts[k] > 1 else "")
