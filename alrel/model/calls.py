"""The one gate to a user's functions.

It counts the calls, lets a limit end the solve between any two, and remembers the results. It calls in Ipopt's order,
each time on copies of its arguments, and its errors name the function.
"""

from collections import Counter, OrderedDict
from collections.abc import Callable
from hashlib import blake2b
from typing import Any

import numpy as np

from alrel.errors import ModelError
from alrel.model.domain_errors import is_domain_error
from alrel.model.matrices import MatrixPattern
from alrel.result import Counts
from alrel.runtime.arrays import Vector

VALUES = ("objective", "constraints")
MOST_REMEMBERED, LEAST_RESULTS = 2**25, 24  # bytes of results, but at least so many of them
BOOKKEEPING = 400  # bytes for each


class Calls:
    """All copies of a problem share one, since the user's code has one state."""

    constraint_count: int | None = None  # until the first result shows it
    check_limits: Callable[[], None] | None = None  # may raise an exception before any call
    is_cut_short = False  # whether the time of the last solve has run out

    def __init__(self, functions: Any) -> None:
        self.functions, self.counts = functions, Counter[str]()
        self.sampled_patterns: dict[str, MatrixPattern] = {}  # of the matrices whose structure is not stated
        self._results, self._bytes = OrderedDict[tuple[str, bytes], Vector](), 0
        self._x, self._key = np.empty(0), b""
        self._asked: set[str] = set()  # what has been called at that point, since the last call at another
        self._asked_at = b""

    def __call__(self, name: str, x: Vector, *arguments: Any) -> Any:
        """None where the function is undefined."""
        if self.check_limits:
            self.check_limits()
        if (key := self._key_of(x)) != self._asked_at:
            self._asked, self._asked_at = set(), key
        self.counts[name] += 1
        self._asked.add(name)
        try:
            result = getattr(self.functions, name)(x.copy(), *map(snapshot, arguments))
        except Exception as error:
            if self.means_undefined(error, name, x):
                return None
            blame(error, name)
            raise
        if result is None:
            raise ModelError(f"{name} returned None")
        return result

    def means_undefined(self, error: Exception, name: str, x: Vector) -> bool:
        return is_domain_error(error)

    def report_to(self, counts: Counts) -> None:
        """A gradient or a Jacobian of differences counts as one, and so does each of its calls."""
        counts.function_evaluations = max(self.counts["objective"], self.counts["constraints"])
        counts.gradient_evaluations = max(self.counts[name] for name in ("gradient", "jacobian", "differences"))
        counts.hessian_evaluations = self.counts["hessian"]

    def remembered(self, what: str, x: Vector, compute: Callable[[], Vector]) -> Vector:
        """Nobody may write to the result."""
        results, key = self._results, (what, self._key_of(x))
        if key not in results:
            results[key] = result = compute()
            self._bytes += result.nbytes + BOOKKEEPING
            while self._bytes > MOST_REMEMBERED and len(results) > LEAST_RESULTS:
                self._bytes -= results.popitem(last=False)[1].nbytes + BOOKKEEPING
        results.move_to_end(key)
        return results[key]

    def objective(self, x: Vector) -> Vector:
        return self.remembered(
            "objective", x, lambda: as_vector(self("objective", x), 1, "the objective's value", np.nan)
        )

    def constraints(self, x: Vector) -> Vector:
        return self.remembered("constraints", x, lambda: self._constraints(x))

    def _constraints(self, x: Vector) -> Vector:
        values = self("constraints", x) if self.functions.constraints else ()
        if self.constraint_count is None:
            self.constraint_count = 1 if values is None else np.size(values)
        return as_vector(values, self.constraint_count, "the constraints' value", np.nan, False)

    def is_defined(self, x: Vector) -> bool:
        return bool(np.isfinite(self.objective(x)[0] + self.constraints(x).sum()))

    def ask_again(self, x: Vector, *names: str) -> None:
        """Those that were last called at another point. Code may keep what they compute, and ignore x in the next."""
        for name in names:
            if getattr(self.functions, name) and not (self._key_of(x) == self._asked_at and name in self._asked):
                self(name, x)

    def _key_of(self, x: Vector) -> bytes:
        if not np.array_equal(x, self._x):
            self._x = x + 0.0  # which has no negative zero
            self._key = blake2b(self._x.data, digest_size=16).digest()
        return self._key


def snapshot(value: Any) -> Any:
    """A number, an array or a sparse matrix, in memory of its own."""
    if value is None or np.isscalar(value):
        return value
    return value.copy() if hasattr(value, "tocoo") else np.array(value)


def isolated(function: Callable[..., Any]) -> Callable[..., Any]:
    """For one of several functions that are called in a row. It may change its arguments, and reuse its result."""
    return lambda *arguments: snapshot(function(*map(snapshot, arguments)))


def blame(error: Exception, name: str) -> None:
    error.add_note(f"alrel had called `{name}`.")


def as_vector(given: Any, size: int, what: str, missing: float, may_be_scalar: bool = True) -> Vector:
    """A new array. None, alone or as an entry, stands for `missing`."""
    try:
        if isinstance(given, list | tuple):
            given = [missing if entry is None else entry for entry in given]
        vector = np.array(missing if given is None else given, float).ravel()
    except (TypeError, ValueError) as error:
        raise ModelError(f"{what} must hold numbers: {error}") from None
    if len(vector) == 1 and (may_be_scalar or given is None):
        return np.full(size, vector[0])
    if len(vector) != size:
        raise ModelError(f"{what} has {len(vector)} entries, not {size}")
    return vector
