"""Calls a user's functions: in Ipopt's order, each on a copy of x, and with errors that name them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from alrel.errors import ModelError
from alrel.problem.matrices import is_domain_error
from alrel.runtime.arrays import Vector


@dataclass
class Known:
    """At the point of the last call."""

    x: Vector
    objective: float
    constraints: Vector
    derivatives: tuple[Vector, Vector] | None = None

    @property
    def is_defined(self) -> bool:
        return bool(np.isfinite(self.objective + self.constraints.sum()))


class Calls:
    """All copies of a problem share one, since the user's code has one state."""

    constraint_count = 0

    def __init__(self, functions: Any) -> None:
        self.functions = functions
        self._last: Known | None = None

    def __call__(self, name: str, x: Vector, *arguments: Any) -> Any:
        """None where the function is undefined."""
        try:
            result = getattr(self.functions, name)(x.copy(), *arguments)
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

    def at(self, x: Vector) -> Known:
        """Makes sure that the last values that were asked for are those at x."""
        if self._last is None or not np.array_equal(x, self._last.x):
            self._last = None  # a call may fail half way
            self._last = Known(x.copy(), self.objective(x), self.constraints(x))
        return self._last

    def objective(self, x: Vector) -> float:
        return float(as_vector(self("objective", x), 1, "the objective's value", np.nan)[0])

    def constraints(self, x: Vector) -> Vector:
        constraints = self("constraints", x) if self.functions.constraints else ()
        return as_vector(constraints, self.constraint_count, "the constraints' value", np.nan, False)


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
