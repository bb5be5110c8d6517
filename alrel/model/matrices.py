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
    """Says where a function's values stand in a matrix. Repeated places add up."""

    def __init__(self, name: str, given: Any, shape: tuple[int, int], lower_only: bool = False) -> None:
        """`given` has the rows and the columns. `name` is what the user calls it."""
        self.name = name
        self.shape = shape
        self.lower_only = lower_only
        rows, columns = _indices(name, given)

        def refuse(is_bad: Mask, why: str) -> None:
            if is_bad.any():
                raise ModelError(f"{name} has the entry ({rows[is_bad][0]}, {columns[is_bad][0]}), which is {why}")

        refuse((rows < 0) | (rows >= shape[0]) | (columns < 0) | (columns >= shape[1]), f"outside the shape {shape}")
        if lower_only:
            refuse(rows < columns, "above the diagonal, where only the lower triangle belongs")
        self.count = len(rows)
        self.keys = rows * shape[1] + columns


def dense_structure(function: str, height: int, width: int) -> Structure:
    """Returns the structure of a jacobian or a hessian that comes without one: every entry, row by row."""
    is_hessian = function == "hessian"
    needed = BYTES_PER_ENTRY * height * width / (2 if is_hessian else 1)
    if needed > 1e8 and needed > available_bytes():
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
        self.what = what
        self.shape = shape
        self.lower_only = lower_only
        self.structure: Structure | None = None
        if isinstance(samples, Structure):
            self.structure = samples
            keys = [samples.keys]
        else:
            keys = [self._entries(each)[0] for each in samples]
        self._keys = np.empty(0, np.int64)
        self.include(*keys)

    def include(self, *keys: Indices) -> None:
        """Adds entries to the pattern. An entry's key is its place in the dense matrix, row by row."""
        self._keys = np.unique(np.concatenate([self._keys, *keys]))
        self.pattern: Pattern = np.divmod(self._keys, max(1, self.shape[1]))
        self._last_keys = self._keys
        self._last_slots = np.arange(len(self._keys))

    def give_each_row_one_of(self, is_chosen: Mask) -> None:
        """Adds an entry to each row that has none in the chosen columns. They are spread, so no column fills up."""
        rows, columns = self.pattern
        chosen = np.flatnonzero(is_chosen)
        lacking = np.flatnonzero(np.bincount(rows[is_chosen[columns]], minlength=self.shape[0]) == 0)
        if len(chosen) and len(lacking):
            self.include(lacking * self.shape[1] + chosen[lacking % len(chosen)])

    def read(self, matrix: Any) -> Vector:
        """Returns a matrix's entries in the order of the pattern. A nonzero outside the pattern raises an error."""
        keys, values = self._in_order(matrix) or self._entries(matrix)
        outside = len(self._keys)  # the slot of every entry that the pattern lacks
        if keys is not self._last_keys and not np.array_equal(keys, self._last_keys):
            slots = np.searchsorted(self._keys, keys)
            slots[np.append(self._keys, -1)[slots] != keys] = outside
            self._last_slots = slots
        self._last_keys = keys
        is_new = (self._last_slots == outside) & (values != 0)
        if not np.isfinite(values[is_new]).all():  # which says nothing of the pattern, and may fill a dense matrix
            return self.undefined()
        if is_new.any():
            raise self._lack_of(keys[is_new])
        return np.bincount(self._last_slots, values, outside + 1)[:-1].astype(float, copy=False)

    def _lack_of(self, keys: Indices) -> ModelError:
        entry = f"the {self.what} has an entry at {divmod(int(keys[0]), self.shape[1])}"
        if self.structure:
            return ModelError(f"{entry} that {self.structure.name} lacks")
        error = NewEntries(f"{entry} that it lacked so far; store every entry that can be nonzero, even as a zero")
        error.pattern = self
        error.keys = keys
        return error

    def _in_order(self, matrix: Any) -> tuple[Indices, Vector] | None:
        """Returns the keys and the values if a function has returned just the values of its structure, else None."""
        if not self.structure or hasattr(matrix, "tocoo"):
            return None
        values = self._dense(matrix)
        if values.shape == self.shape:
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
        """Returns the keys and the values of a sparse or a dense matrix."""
        if hasattr(matrix, "tocoo"):
            sparse = matrix.tocoo()
            shape = sparse.shape
            rows, columns = sparse.row, sparse.col
            values = np.asarray(sparse.data, float)
        else:
            dense = np.atleast_2d(self._dense(matrix))
            shape = dense.shape
            values = dense.ravel()
            rows, columns = np.divmod(np.arange(dense.size), max(1, shape[-1]))
        if tuple(shape) != self.shape:
            raise ModelError(f"the {self.what} has the shape {tuple(shape)}, not {self.shape}")
        kept = rows >= columns if self.lower_only else slice(None)
        return rows[kept].astype(np.int64) * self.shape[1] + columns[kept], values[kept]
