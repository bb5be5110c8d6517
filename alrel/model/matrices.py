"""Reads the matrices that Python code returns, dense or sparse, into a pattern that holds for a whole run."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

from alrel.errors import ModelError
from alrel.runtime.arrays import Indices, Mask, Pattern, Vector
from alrel.runtime.machine import available_bytes

BYTES_PER_ENTRY = 150  # of a matrix, with its indices and its copies in the engine
Answer = TypeVar("Answer")


class WrongCount(ModelError):  # noqa: N818
    structure: "Structure"  # that a function's values do not fit


class NewEntries(ModelError):  # noqa: N818
    """A matrix without a stated structure has entries that its pattern lacks. Whoever admits them can go on."""

    pattern: "MatrixPattern"
    keys: Indices

    def admit(self) -> None:
        self.pattern.include(self.keys)


def with_new_entries(action: Callable[[], Answer]) -> Answer:
    """Repeats an action that can begin anew, until the patterns have all the entries that it meets."""
    while True:
        try:
            return action()
        except NewEntries as found:
            found.admit()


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
        self.count, self.keys = len(rows), rows * shape[1] + columns


def dense_structure(function: str, height: int, width: int) -> Structure:
    """Row by row, for a jacobian or a hessian that comes without one."""
    is_hessian = function == "hessian"
    if (needed := BYTES_PER_ENTRY * height * width / (1 + is_hessian)) > 1e8 and needed > available_bytes():
        raise ModelError(
            f"a dense {function.capitalize()} of {height:,} by {width:,} is too large for the memory: "
            f"about {needed / 1e9:.1f} GB. Give its structure."
        )
    places = np.tril_indices(width) if is_hessian else np.indices((height, width))
    return Structure(f"the dense default for {function}structure", places, (height, width), is_hessian)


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


class MatrixPattern:
    def __init__(
        self, what: str, shape: tuple[int, int], samples: Iterable[Any] | Structure, lower_only: bool = False
    ) -> None:
        """The pattern is the structure's, or the union of the samples'. A dense sample has every entry."""
        self.what, self.shape, self.lower_only = what, shape, lower_only
        self.structure = samples if isinstance(samples, Structure) else None
        keys = [samples.keys] if isinstance(samples, Structure) else [self._entries(each)[0] for each in samples]
        self._keys = np.empty(0, np.int64)
        self.include(*keys)

    def include(self, *keys: Indices) -> None:
        """An entry's key is its place in the dense matrix, row by row."""
        self._keys = np.unique(np.concatenate([self._keys, *keys]))
        self.pattern: Pattern = np.divmod(self._keys, max(1, self.shape[1]))
        self._last_keys, self._last_slots = self._keys, np.arange(len(self._keys))

    def give_each_row_one_of(self, is_chosen: Mask) -> None:
        """A row without an entry in the chosen columns gets one. They are spread, so that no column fills up."""
        (rows, columns), chosen = self.pattern, np.flatnonzero(is_chosen)
        lacking = np.flatnonzero(np.bincount(rows[is_chosen[columns]], minlength=self.shape[0]) == 0)
        if len(chosen) and len(lacking):
            self.include(lacking * self.shape[1] + chosen[lacking % len(chosen)])

    def read(self, matrix: Any) -> Vector:
        keys, values = self._in_order(matrix) or self._entries(matrix)
        if keys is not self._last_keys and not np.array_equal(keys, self._last_keys):
            self._last_slots = np.searchsorted(self._keys, keys)
            self._last_slots[np.append(self._keys, -1)[self._last_slots] != keys] = len(self._keys)
        self._last_keys = keys
        is_new = (self._last_slots == len(self._keys)) & (values != 0)
        if not np.isfinite(values[is_new]).all():  # which says nothing of the pattern, and may fill a dense matrix
            return self.undefined()
        if is_new.any():
            raise self._lack_of(keys[is_new])
        return np.bincount(self._last_slots, values, len(self._keys) + 1)[:-1].astype(float, copy=False)

    def _lack_of(self, keys: Indices) -> ModelError:
        entry = f"the {self.what} has an entry at {divmod(int(keys[0]), self.shape[1])}"
        if self.structure:
            return ModelError(f"{entry} that {self.structure.name} lacks")
        error = NewEntries(f"{entry} that it lacked so far; store every entry that can be nonzero, even as a zero")
        error.pattern, error.keys = self, keys
        return error

    def _in_order(self, matrix: Any) -> tuple[Indices, Vector] | None:
        """Under a structure, a function may return just the values."""
        if not self.structure or hasattr(matrix, "tocoo") or (values := self._dense(matrix)).shape == self.shape:
            return None
        if values.size != self.structure.count:
            known = f"{self.structure.name} has {self.structure.count} entries"
            error = WrongCount(f"{self.what.lower()} returned {values.size} values, but {known}")
            error.structure = self.structure
            raise error
        return self.structure.keys, values.ravel()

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
