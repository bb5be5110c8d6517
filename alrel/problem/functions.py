"""A problem given by Python functions of a NumPy vector."""

from collections.abc import Callable
from typing import Any

import numpy as np

from alrel._types import Pattern, Vector
from alrel.errors import ModelError
from alrel.lazy import cached
from alrel.problem.base import Problem
from alrel.problem.bounds import push_inside
from alrel.problem.differences import Differences
from alrel.problem.matrices import FixedPattern, is_domain_error
from alrel.problem.scaled import PROBE


class Functions:
    """Minimize objective(x) subject to constraint_lower <= constraints(x) <= constraint_upper and lower <= x <= upper.

    `hessian(x, objective_weight, weights)` is that of objective_weight * objective + weights . constraints; only
    its lower triangle is read. Matrices may be NumPy arrays or SciPy sparse matrices. Without `gradient` or
    `jacobian`, finite differences stand in; without `hessian`, a quasi-Newton matrix. A bound may be one number for
    all, and None is no bound. `duals`, as from an earlier Result, make the start warm.
    """

    def __init__(
        self,
        objective: Callable[[Vector], float],
        x0: Any,
        *,
        gradient: Callable[[Vector], Any] | None = None,
        lower: Any = None,
        upper: Any = None,
        constraints: Callable[[Vector], Any] | None = None,
        constraint_lower: Any = None,
        constraint_upper: Any = None,
        jacobian: Callable[[Vector], Any] | None = None,
        hessian: Callable[[Vector, float, Vector], Any] | None = None,
        maximize: bool = False,
        duals: Any = None,
    ) -> None:
        self.objective, self.gradient, self.hessian, self.maximize = objective, gradient, hessian, maximize
        self.x0, self.lower, self.upper, self.duals = x0, lower, upper, duals
        self.constraints, self.jacobian = constraints, jacobian
        self.constraint_lower, self.constraint_upper = constraint_lower, constraint_upper


class FunctionsProblem(Problem):
    def __init__(self, given: Functions) -> None:
        self.given, self.maximize = given, given.maximize
        self.start = _vector(given.x0, np.size(given.x0), "x0", np.nan)
        n = len(self.start)
        self.lower, self.upper = _vector(given.lower, n, "lower", -np.inf), _vector(given.upper, n, "upper", np.inf)
        if given.constraints and given.constraint_lower is None and given.constraint_upper is None:
            raise ModelError("constraints need constraint_lower or constraint_upper")
        # A sparse matrix made from a dense one drops the entries that happen to be zero, so look at several points.
        inside = push_inside(np.nan_to_num(self.start), self.lower, self.upper)
        moves = np.random.default_rng(0).uniform(-1, 1, (2, n)) * np.maximum(1, abs(inside)) * [[PROBE**2], [PROBE]]
        self._probes = [inside, *(push_inside(inside + move, self.lower, self.upper) for move in moves)]
        sizes = [np.size(rows) for rows in self._sample(given.constraints, self._probes[:1])]
        m = max(sizes or [np.size(given.constraint_lower), np.size(given.constraint_upper)]) if given.constraints else 0
        self.row_lower = _vector(given.constraint_lower, m, "constraint_lower", -np.inf)
        self.row_upper = _vector(given.constraint_upper, m, "constraint_upper", np.inf)
        self.start_duals = None if given.duals is None else _vector(given.duals, m, "duals", 0.0)
        self._jacobian = FixedPattern(
            "Jacobian", (m, n), self._sample(given.jacobian, self._probes) or [np.ones((m, n))]
        )
        self.jacobian_pattern = self._jacobian.pattern
        self._objective_differences = Differences(self._objective, self.lower, self.upper)
        self._row_differences = Differences(self._rows, self.lower, self.upper)

    def _sample(self, function: Callable[..., Any] | None, points: list[Vector], *arguments: Any) -> list[Any]:
        """What the function returns where it is defined. If the first result is dense, that says all."""
        results: list[Any] = []
        for x in points if function else []:
            if (
                not (results and not hasattr(results[0], "tocoo"))
                and (result := _call(function, x, *arguments)) is not None
            ):
                results.append(result)
        return results

    def values(self, x: Vector) -> tuple[float, Vector]:
        return self._objective(x), self._rows(x)

    def _objective(self, x: Vector) -> float:
        return float(_vector(_call(self.given.objective, x), 1, "the objective's value", np.nan)[0])

    def _rows(self, x: Vector) -> Vector:
        return _vector(_call(self.given.constraints, x), len(self.row_lower), "the constraints' value", np.nan, False)

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        given = self.given
        gradient = _call(given.gradient, x) if given.gradient else self._objective_differences(x)
        jacobian = None
        if len(self.row_lower):
            jacobian = _call(given.jacobian, x) if given.jacobian else self._row_differences(x)
        entries = self._jacobian.undefined() if jacobian is None else self._jacobian.read(jacobian)
        return _vector(gradient, len(x), "the gradient", np.nan, False), entries

    def derivative_errors(self, x: Vector) -> tuple[Vector, Vector] | None:
        has_gradient, has_jacobian = self.given.gradient, self.given.jacobian or not len(self.row_lower)
        if has_gradient and has_jacobian:
            return None
        return (
            np.zeros(len(x)) if has_gradient else self._objective_differences.errors(x)[0],
            np.zeros(len(self.jacobian_pattern[0])) if has_jacobian else self._row_differences.errors(x).ravel(),
        )

    def difference_steps(self) -> Vector | None:
        return None if self.given.gradient else self._objective_differences.steps

    @cached
    def _hessian(self) -> FixedPattern:
        n, weights = len(self.start), np.random.default_rng(0).uniform(1, 2, len(self.row_lower))
        samples = self._sample(self.given.hessian, self._probes, 1.0, weights)
        return FixedPattern("Hessian", (n, n), samples or [np.ones((n, n))], lower_only=True)

    def hessian_pattern(self) -> Pattern | None:
        return self._hessian.pattern if self.given.hessian else None

    def hessian(self, x: Vector, objective_weight: float, row_weights: Vector) -> Vector:
        matrix = _call(self.given.hessian, x, objective_weight, row_weights.copy())
        return self._hessian.undefined() if matrix is None else self._hessian.read(matrix)


def _call(function: Callable[..., Any] | None, x: Vector, *arguments: Any) -> Any:
    """None where the function is undefined. It gets a copy of x, which it is free to change."""
    try:
        result = function(x.copy(), *arguments) if function else np.empty(0)
    except (ArithmeticError, ValueError) as error:
        if is_domain_error(error):
            return None
        raise
    if result is None:
        raise ModelError(f"{getattr(function, '__name__', 'a function')} returned None")
    return result


def _vector(given: Any, size: int, what: str, missing: float, may_be_scalar: bool = True) -> Vector:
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
