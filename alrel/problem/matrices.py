"""Reads the matrices that Python code returns, dense or sparse, into a pattern that is fixed once."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from alrel._types import Indices, Pattern, Vector
from alrel.errors import ModelError


def is_domain_error(error: Exception) -> bool:
    """How Python says that a function is undefined at a point. Any other exception is the caller's to see."""
    words = (
        "math domain error",
        "expected a positive input",
        "expected a nonnegative input",
        "expected a number in range",
    )
    return isinstance(error, ArithmeticError) or (isinstance(error, ValueError) and str(error).startswith(words))


class WrongCount(ModelError):  # noqa: N818
    structure: "Structure"  # that a function's values do not fit


class Structure:
    """Where a function's values stand in a matrix. Repeated places add up."""

    def __init__(self, name: str, given: Any, shape: tuple[int, int], lower_only: bool = False) -> None:
        """`given` has the rows and the columns. `name` is what the user calls it."""
        self.name, self.shape, self.lower_only = name, shape, lower_only
        rows, columns = _indices(name, given)
        for is_bad, why in (
            ((rows < 0) | (rows >= shape[0]) | (columns < 0) | (columns >= shape[1]), f"outside the shape {shape}"),
            ((rows < columns) & lower_only, "above the diagonal, where only the lower triangle belongs"),
        ):
            if is_bad.any():
                raise ModelError(f"{name} has the entry ({rows[is_bad][0]}, {columns[is_bad][0]}), which is {why}")
        self.count, keys = len(rows), rows * shape[1] + columns
        self.keys, slots = np.unique(keys, return_inverse=True)
        self._slots = None if np.array_equal(keys, self.keys) else slots

    def entries(self, values: Vector, what: str) -> Vector:
        """A new array, in the order of `keys`."""
        if len(values) != self.count:
            error = WrongCount(f"{what} returned {len(values)} values, but {self.name} has {self.count} entries")
            error.structure = self
            raise error
        return values.copy() if self._slots is None else np.bincount(self._slots, values, len(self.keys))


def _indices(name: str, given: Any) -> Indices:
    try:
        rows, columns = (np.asarray(side, float).ravel() for side in given)
    except (TypeError, ValueError):
        raise ModelError(f"{name} must give two arrays: the entries' rows, and their columns") from None
    if len(rows) != len(columns):
        raise ModelError(f"{name} has {len(rows)} row indices, but {len(columns)} column indices")
    both = np.array([rows, columns])
    if not (np.isfinite(both) & (both == np.rint(both))).all():
        raise ModelError(f"{name} has an index that is no integer")
    return both.clip(-(2**62), 2**62).astype(np.int64)


class FixedPattern:
    structure: Structure | None = None

    def __init__(
        self, what: str, shape: tuple[int, int], samples: Iterable[Any] | Structure, lower_only: bool = False
    ) -> None:
        """The pattern is the structure's, or the union of the samples'. A dense sample has every entry."""
        self.what, self.shape, self.lower_only = what, shape, lower_only
        if isinstance(samples, Structure):
            self.structure, self._keys = samples, samples.keys
        else:
            self._keys = np.unique(
                np.concatenate([np.empty(0, np.int64), *(self._entries(each)[0] for each in samples)])
            )
        self.pattern: Pattern = np.divmod(self._keys, max(1, shape[1]))
        self._last_keys, self._last_slots = self._keys, np.arange(len(self._keys))

    def read(self, matrix: Any) -> Vector:
        """Under a structure, `matrix` may also be the values in its order."""
        if self.structure and not hasattr(matrix, "tocoo") and (matrix := self._dense(matrix)).shape != self.shape:
            return self.structure.entries(matrix.ravel(), self.what.lower())
        keys, values = self._entries(matrix)
        if not np.array_equal(keys, self._last_keys):
            slots = np.searchsorted(self._keys, keys)
            slots[np.append(self._keys, -1)[slots] != keys] = len(self._keys)
            self._last_keys, self._last_slots = keys, slots
        is_new = (self._last_slots == len(self._keys)) & (values != 0)
        if is_new.any():
            row, column = divmod(int(keys[is_new][0]), self.shape[1])
            if self.structure:
                raise ModelError(f"the {self.what} has an entry at ({row}, {column}) that {self.structure.name} lacks")
            raise ModelError(
                f"the {self.what} has an entry at ({row}, {column}) that it lacked at the start; "
                "store every entry that can be nonzero, even while it is zero"
            )
        return np.bincount(self._last_slots, values, len(self._keys) + 1)[:-1].astype(float)

    def undefined(self) -> Vector:
        return np.full(len(self._keys), np.nan)

    def _dense(self, matrix: Any) -> Vector:
        try:
            return np.asarray(matrix, float)
        except (TypeError, ValueError) as error:
            raise ModelError(f"what {self.what.lower()} returns must hold numbers: {error}") from None

    def _entries(self, matrix: Any) -> tuple[Indices, Vector]:
        if hasattr(matrix, "tocoo"):
            sparse = matrix.tocoo()
            shape, rows, columns, values = sparse.shape, sparse.row, sparse.col, np.asarray(sparse.data, float)
        else:
            dense = np.atleast_2d(self._dense(matrix))
            shape, values = dense.shape, dense.ravel()
            rows, columns = np.divmod(np.arange(dense.size), max(1, shape[-1]))
        if tuple(shape) != self.shape:
            raise ModelError(f"the {self.what} has the shape {tuple(shape)}, not {self.shape}")
        kept = rows >= columns if self.lower_only else slice(None)
        return rows[kept].astype(np.int64) * self.shape[1] + columns[kept], values[kept]
