"""Numbers that are looked up by the user's own keys."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from alrel.runtime.arrays import Vector
from alrel.runtime.lazy import cached

MOST_SHOWN = 20


class Keys(ABC):
    """Says how a front end refers to the parts of its model. A key stands for one member or for several."""

    @abstractmethod
    def members(self, key: Any) -> list[Any]: ...

    @abstractmethod
    def is_single(self, key: Any) -> bool: ...

    @abstractmethod
    def identity(self, member: Any) -> Hashable: ...

    @abstractmethod
    def name(self, member: Any) -> str: ...


class Table:
    """A vector or a matrix. `table[row, column]` takes the keys that it was asked with, and `np.array(table)` converts
    it.

    Attributes:
        notes: For the entries that do not exist, and so are NaN: the reasons.
    """

    def __init__(self, values: Vector, keys: Keys, axes: Sequence[list[Any]], notes: Sequence[str] = ()) -> None:
        self._values = values
        self._keys = keys
        self._axes = axes
        self.notes = list(notes)

    @property
    def names(self) -> list[list[str]]:
        """The labels along each axis."""
        return [list(map(self._keys.name, axis)) for axis in self._axes]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Vector:
        return np.array(self._values, dtype)

    @cached
    def _places(self) -> list[dict[Hashable, int]]:
        return [{self._keys.identity(member): k for k, member in enumerate(axis)} for axis in self._axes]

    def __getitem__(self, key: Any) -> Any:
        is_pair = len(self._axes) == 2 and type(key) is tuple and len(key) == 2 and not self._keys.is_single(key)
        keys = key if is_pair else (key,)
        found = self._values
        for axis in reversed(range(len(keys))):  # a single key removes its axis, which renumbers the later ones
            places = [self._place(axis, member) for member in self._keys.members(keys[axis])]
            taken = places[0] if self._keys.is_single(keys[axis]) else places
            found = found.take(taken, axis)
        return found if np.ndim(found) else float(found)

    def _place(self, axis: int, member: Any) -> int:
        place = self._places[axis].get(self._keys.identity(member))
        if place is None:
            axis_name = "rows" if axis == 0 else "columns"
            raise KeyError(f"{self._keys.name(member)} is not among the table's {axis_name}")
        return place

    def __repr__(self) -> str:
        names = [list(map(self._keys.name, axis[:MOST_SHOWN])) for axis in self._axes]
        cells = []
        if len(names) == 2:
            cells.append(["", *names[1]])
            shown = self._values[:MOST_SHOWN, :MOST_SHOWN]
        else:
            shown = self._values[:MOST_SHOWN, None]
        for name, row in zip(names[0], shown):
            cells.append([name, *(f"{entry + 0.0:.5g}" for entry in row)])  # the sum turns -0 into 0

        widths = [max(map(len, column)) for column in zip(*cells)]
        lines = []
        for label, *entries in cells:
            aligned = [entry.rjust(width) for entry, width in zip(entries, widths[1:])]
            lines.append("  ".join([label.ljust(widths[0]), *aligned]))
        if shown.size < self._values.size:
            lines.append(f"... of {' by '.join(map(str, self._values.shape))}")
        return "\n".join([*lines, *self.notes])


class Estimate(Table):
    crossings: list[Any]  # of local.Crossing, in the order in which they are met


class Hessian(Table):
    undetermined: list[dict[str, float]]  # moves of the variables, by name, that cost nothing


class Covariance(Hessian):
    standard_errors: Table
    variance: float  # of one residual
