"""A problem given by Python functions of a NumPy vector."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from alrel.errors import ModelError
from alrel.problem.base import Problem, Scales
from alrel.problem.bounds import push_inside
from alrel.problem.calls import Calls, Known, as_vector
from alrel.problem.differences import Differences
from alrel.problem.matrices import FixedPattern, Structure
from alrel.problem.scaled import PROBE
from alrel.runtime.arrays import Pattern, Vector
from alrel.runtime.lazy import cached


@dataclass(eq=False, repr=False)
class Functions:
    """Minimize objective(x) subject to constraint_lower <= constraints(x) <= constraint_upper and lower <= x <= upper.

    `hessian(x, objective_weight, weights)` is that of objective_weight * objective + weights . constraints; only
    its lower triangle is read. Matrices may be NumPy arrays or SciPy sparse matrices. Without `gradient` or
    `jacobian`, finite differences stand in; without `hessian`, a quasi-Newton matrix. A bound may be one number for
    all, and None is no bound. `duals`, `lower_duals` and `upper_duals`, as from an earlier Result, make the start warm.

    A structure is the rows and the columns of a matrix's entries; the Hessian's are in its lower triangle. The function
    may then return just their values, in that order. Repeated entries add up.
    """

    objective: Callable[[Vector], float]
    x0: Any
    _: KW_ONLY
    gradient: Callable[[Vector], Any] | None = None
    lower: Any = None
    upper: Any = None
    constraints: Callable[[Vector], Any] | None = None
    constraint_lower: Any = None
    constraint_upper: Any = None
    jacobian: Callable[[Vector], Any] | None = None
    hessian: Callable[[Vector, float, Vector], Any] | None = None
    maximize: bool = False
    duals: Any = None
    lower_duals: Any = None
    upper_duals: Any = None
    jacobian_structure: Any = None
    hessian_structure: Any = None


class FunctionsProblem(Problem):
    """Like Ipopt, it asks for the values at a point before the derivatives, and for those before the Hessian.

    Code that differentiates automatically often keeps what the earlier call has computed, and ignores x in the later.
    """

    scales: Scales | None = None

    def __init__(self, given: Functions, calls: Calls | None = None, shortest_step: float = 0.0) -> None:
        self.given, self.maximize, self.calls = given, given.maximize, calls or Calls(given)
        self.start = as_vector(given.x0, np.size(given.x0), "x0", np.nan)
        n = len(self.start)
        self.lower, self.upper = as_vector(given.lower, n, "lower", -np.inf), as_vector(given.upper, n, "upper", np.inf)
        self.calls.constraint_count = m = self._constraint_count()
        self.constraint_lower = as_vector(given.constraint_lower, m, "constraint_lower", -np.inf)
        self.constraint_upper = as_vector(given.constraint_upper, m, "constraint_upper", np.inf)
        self.start_duals = None if given.duals is None else as_vector(given.duals, m, "duals", 0.0)
        if given.lower_duals is not None or given.upper_duals is not None:
            self.start_bound_duals = as_vector(given.lower_duals, n, "lower_duals", 0.0)
            self.start_bound_duals += as_vector(given.upper_duals, n, "upper_duals", 0.0)
        self._objective_differences = Differences(self.calls.objective, self.lower, self.upper, shortest_step)
        self._constraint_differences = Differences(self.calls.constraints, self.lower, self.upper, shortest_step)
        self._hessian_structure = self._structure("hessian", (n, n))
        samples = self._structure("jacobian", (m, n)) or self._sample("jacobian") or [np.ones((m, n))]
        self._jacobian = FixedPattern("Jacobian", (m, n), samples)
        self.jacobian_pattern = self._jacobian.pattern

    def _constraint_count(self) -> int:
        given = self.given
        if not given.constraints:
            return 0
        if given.constraint_lower is None and given.constraint_upper is None:
            raise ModelError("constraints need constraint_lower or constraint_upper")
        stated = max(np.size(given.constraint_lower), np.size(given.constraint_upper))
        constraints = self.calls("constraints", self._probes[0]) if stated == 1 else None  # one bound may be for all
        return stated if constraints is None else np.size(constraints)

    def _structure(self, name: str, shape: tuple[int, int]) -> Structure | None:
        given = getattr(self.given, f"{name}_structure")
        if given is None or isinstance(given, Structure):
            return given
        if not getattr(self.given, name):
            raise ModelError(f"{name}_structure needs {name}")
        return Structure(f"{name}_structure", given, shape, lower_only=name == "hessian")

    @cached
    def _probes(self) -> list[Vector]:
        """A sparse matrix made from a dense one drops the entries that happen to be zero, so one point is too few."""
        inside = push_inside(np.nan_to_num(self.start), self.lower, self.upper)
        moves = np.random.default_rng(0).uniform(-1, 1, (2, len(inside))) * [[PROBE**2], [PROBE]]
        others = inside + moves * np.maximum(1, abs(inside))
        return [inside, *(push_inside(each, self.lower, self.upper) for each in others)]

    def _sample(self, name: str, *arguments: Any) -> list[Any]:
        """What a function returns where it is defined. If the first result is dense, that says all."""
        results: list[Any] = []
        for x in self._probes if getattr(self.given, name) else []:
            if results and not hasattr(results[0], "tocoo"):
                break
            self.calls.at(x)
            if name == "hessian" and self._is_exact:
                self._differentiated(x)
            if (result := self.calls(name, x, *arguments)) is not None:
                results.append(result)
        return results

    def values(self, x: Vector) -> tuple[float, Vector]:
        known = self.calls.at(x)
        return known.objective, known.constraints

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        if not self._is_exact:  # differences may have found better steps since
            self.calls.at(x).derivatives = None
        return self._differentiated(x)

    def _differentiated(self, x: Vector) -> tuple[Vector, Vector]:
        known = self.calls.at(x)
        if known.derivatives is None:
            known.derivatives = self._gradient(known), self._jacobian_entries(known)
        return known.derivatives

    def _gradient(self, known: Known) -> Vector:
        x, gradient = known.x, None
        if not math.isnan(known.objective):
            value = np.array([known.objective])
            gradient = self.calls("gradient", x) if self.given.gradient else self._objective_differences(x, value)
        return as_vector(gradient, len(x), "the gradient", np.nan, False)

    def _jacobian_entries(self, known: Known) -> Vector:
        if not len(known.constraints) or np.isnan(known.constraints).all():
            return self._jacobian.undefined()
        if not self.given.jacobian:
            return self._jacobian.read(self._constraint_differences(known.x, known.constraints))
        matrix = self.calls("jacobian", known.x)
        return self._jacobian.undefined() if matrix is None else self._jacobian.read(matrix)

    @property
    def _is_exact(self) -> bool:
        return bool(self.given.gradient and (self.given.jacobian or not len(self.constraint_lower)))

    def derivative_errors(self, x: Vector) -> tuple[Vector, Vector] | None:
        if self._is_exact:
            return None
        has_jacobian = self.given.jacobian or not len(self.constraint_lower)
        return (
            np.zeros(len(x)) if self.given.gradient else self._objective_differences.errors(x)[0],
            np.zeros(len(self.jacobian_pattern[0])) if has_jacobian else self._constraint_differences.errors(x).ravel(),
        )

    def difference_steps(self) -> Vector | None:
        return None if self.given.gradient else self._objective_differences.steps

    def user_scales(self) -> Scales:
        return self.scales or super().user_scales()

    @cached
    def _hessian(self) -> FixedPattern:
        n, weights = len(self.start), np.random.default_rng(0).uniform(1, 2, len(self.constraint_lower))
        samples = self._hessian_structure or self._sample("hessian", 1.0, weights) or [np.ones((n, n))]
        return FixedPattern("Hessian", (n, n), samples, lower_only=True)

    def hessian_pattern(self) -> Pattern | None:
        return self._hessian.pattern if self.given.hessian else None

    def hessian(self, x: Vector, objective_weight: float, constraint_weights: Vector) -> Vector:
        pattern = self._hessian  # whose first use may go to other points
        known = self.calls.at(x)
        if self._is_exact:
            self._differentiated(x)
        if objective_weight and math.isnan(known.objective):
            return pattern.undefined()
        matrix = self.calls("hessian", x, objective_weight, constraint_weights.copy())
        return pattern.undefined() if matrix is None else pattern.read(matrix)
