"""The one gate to a user's functions.

It counts the calls, lets a limit end the solve between any two, and remembers the results. It calls in Ipopt's order,
each time on copies of its arguments, and its errors name the function.
"""

from collections import Counter, OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from hashlib import blake2b
from typing import Any

import numpy as np

from alrel.errors import ModelError
from alrel.model.domain_errors import is_domain_error
from alrel.model.matrices import MatrixPattern
from alrel.result import Counts
from alrel.runtime.arrays import EPSILON, Vector

VALUES = ("objective", "constraints")
MOST_REMEMBERED = 2**25  # bytes of results
LEAST_RESULTS = 24  # so many are remembered whatever their size
BOOKKEEPING = 400  # bytes for each result


class Calls:
    """Makes all calls to the user's code. The copies of a problem share one, since that code has one state."""

    constraint_count: int | None = None  # until the first result shows it
    check_limits: Callable[[], None] | None = None  # may raise an exception before any call
    is_cut_short = False  # whether the time of the last solve has run out
    is_exploring = False  # then any exception means that a function is undefined
    precision = EPSILON  # of the coarsest type that a function has returned
    shortest_step = 0.0  # of a finite difference, as the user has set it
    shortest_relative_step = 0.0  # the same in multiples of the variable, or of 1

    def __init__(self, functions: Any) -> None:
        self.functions = functions
        self.counts: Counter[str] = Counter()
        self.sampled_patterns: dict[str, MatrixPattern] = {}  # of the matrices whose structure is not stated
        self._results: OrderedDict[tuple[str, bytes], Vector] = OrderedDict()  # the most recently used one last
        self._bytes = 0
        self._x = np.empty(0)  # the last point whose key was computed
        self._key = b""
        self._asked_at = b""  # the key of the last call's point
        self._asked: set[str] = set()  # what has been called at that point, since the last call at another

    def renewed(self) -> "Calls":
        """Returns a gate to the same functions, without this one's results and counts."""
        other = type(self)(self.functions)
        other.sampled_patterns, other.constraint_count = self.sampled_patterns, self.constraint_count
        other.shortest_step = self.shortest_step
        return other

    def __call__(self, name: str, x: Vector, *arguments: Any) -> Any:
        """Returns the result of the function with this name, or None where it is undefined."""
        if self.check_limits:
            self.check_limits()
        key = self._key_of(x)
        if key != self._asked_at:
            self._asked = set()
            self._asked_at = key
        self.counts[name] += 1
        self._asked.add(name)
        try:
            result = getattr(self.functions, name)(x.copy(), *map(snapshot, arguments))
        except Exception as error:
            if self.is_exploring or self.means_undefined(error, name, x):
                return None
            blame(error, name)
            raise
        if result is None:
            raise ModelError(f"{name} returned None")
        if (kind := getattr(result, "dtype", None)) in (np.float32, np.float16):
            self.precision = max(self.precision, float(np.finfo(kind).eps))
        return result

    @contextmanager
    def exploring(self) -> Iterator[None]:
        """Within this, an exception of the user's code does not cost the result. Nobody has chosen these points."""
        before, self.is_exploring = self.is_exploring, True
        try:
            yield
        finally:
            self.is_exploring = before

    def shortest_steps(self, x: Vector) -> Vector:
        return np.maximum(self.shortest_step, self.shortest_relative_step * np.maximum(abs(x), 1.0))

    def means_undefined(self, error: Exception, name: str, x: Vector) -> bool:
        return is_domain_error(error)

    def report_to(self, counts: Counts) -> None:
        """Sets the counts of evaluations. A differenced gradient or Jacobian counts as one, and so do its calls."""
        counts.function_evaluations = max(self.counts["objective"], self.counts["constraints"])
        counts.gradient_evaluations = max(self.counts[name] for name in ("gradient", "jacobian", "differences"))
        counts.hessian_evaluations = self.counts["hessian"] + self.counts["hessian_product"]

    def remembered(self, what: str, x: Vector, compute: Callable[[], Vector]) -> Vector:
        """Returns the result at x, which is computed only if it is not remembered. Nobody may write to it."""
        results = self._results
        key = (what, self._key_of(x))
        if key not in results:
            result = compute()
            results[key] = result
            self._bytes += result.nbytes + BOOKKEEPING
            while self._bytes > MOST_REMEMBERED and len(results) > LEAST_RESULTS:
                _, oldest = results.popitem(last=False)
                self._bytes -= oldest.nbytes + BOOKKEEPING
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
        return as_vector(values, self.constraint_count, "the constraints' value", np.nan, may_be_scalar=False)

    def is_defined(self, x: Vector) -> bool:
        return bool(np.isfinite(self.objective(x)[0] + self.constraints(x).sum()))

    def ask_again(self, x: Vector, *names: str) -> None:
        """Calls those of the functions that were last called at another point.

        The user's code may keep what they compute, and ignore x in the next function.
        """
        for name in names:
            if getattr(self.functions, name) and not (self._key_of(x) == self._asked_at and name in self._asked):
                self(name, x)

    def _key_of(self, x: Vector) -> bytes:
        if not np.array_equal(x, self._x):
            self._x = x + 0.0  # which has no negative zero
            self._key = blake2b(self._x.data, digest_size=16).digest()
        return self._key


def snapshot(value: Any) -> Any:
    """Returns a number, an array or a sparse matrix in memory of its own. A linear operator stays as it is."""
    if value is None or np.isscalar(value) or hasattr(value, "matvec"):
        return value
    return value.copy() if hasattr(value, "tocoo") else np.array(value)


def isolated(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wraps one of several functions that are called in a row, so it may change its arguments and reuse its result."""
    return lambda *arguments: snapshot(function(*map(snapshot, arguments)))


def blame(error: Exception, name: str) -> None:
    error.add_note(f"alrel had called `{name}`.")


def as_vector(given: Any, size: int, what: str, missing: float, may_be_scalar: bool = True) -> Vector:
    """Returns a new array of this size. None, alone or as an entry, stands for `missing`."""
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
