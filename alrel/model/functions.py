"""A problem given by Python functions of a NumPy vector."""

import math
from collections.abc import Callable
from copy import deepcopy
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from alrel.errors import ModelError
from alrel.model.bounds import push_inside
from alrel.model.calls import VALUES, Calls, as_vector
from alrel.model.inexact import InexactProblem
from alrel.model.matrices import MatrixPattern, Structure, dense_structure
from alrel.model.problem import PROBE
from alrel.runtime.arrays import Mask, Pattern, Vector
from alrel.runtime.lazy import cached

MOST_COLUMNS = 20  # of a Hessian that is made from products. Conjugate gradients would take as many.


@dataclass(eq=False, repr=False)
class Functions:
    """A problem that is given by Python functions of a NumPy vector x.

    It is to minimize `objective(x)` subject to `constraint_lower <= constraints(x) <= constraint_upper` and `lower
    <= x <= upper`. A bound may be one number for all, and None is no bound. A matrix may be a NumPy array or a SciPy
    sparse matrix. A wrong shape raises `ModelError` in the solve.

    Attributes:
        objective: Returns a number.
        x0: The start.
        gradient: Returns the objective's gradient. Without it, finite differences stand in.
        lower: The variables' lower bounds.
        upper: The variables' upper bounds.
        constraints: Returns the constraints' values.
        constraint_lower: The constraints' lower bounds.
        constraint_upper: The constraints' upper bounds.
        jacobian: Returns the constraints' Jacobian. Without it, finite differences stand in.
        hessian: `hessian(x, objective_weight, weights)` returns the Hessian of `objective_weight * objective +
            weights @ constraints`, whose lower triangle is read. Without it, a quasi-Newton matrix stands in.
        hessian_product: `hessian_product(x, objective_weight, weights, vector)` returns that Hessian times a vector.
            It is used if there is no `hessian`.
        maximize: Whether the objective is maximized instead.
        duals: Those of an earlier `Result`, for a warm start.
        lower_duals: Those of an earlier `Result` too.
        upper_duals: Those of an earlier `Result` too.
        jacobian_structure: The rows and the columns of the Jacobian's entries, as two arrays. `jacobian` may then
            return just their values, in that order, and repeated entries add up. Without `jacobian`, it saves most
            of the differences' calls.
        hessian_structure: The same for the Hessian's lower triangle.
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
    hessian_product: Callable[[Vector, float, Vector, Vector], Any] | None = None
    maximize: bool = False
    duals: Any = None
    lower_duals: Any = None
    upper_duals: Any = None
    jacobian_structure: Any = None
    hessian_structure: Any = None


@dataclass(eq=False, repr=False)
class PartlyDifferenced(Functions):
    """SciPy's forms may give the Jacobian of some constraints only. For the others, `jacobian` returns a pattern."""

    rows_without_jacobian: Any = ()


class FunctionsProblem(InexactProblem):
    """Like Ipopt, it asks for the values at a point before the derivatives, and for those before the Hessian.

    Code that differentiates automatically often keeps what the earlier call has computed, and ignores x in the later.
    """

    samples_show_structure = False  # whether a sparse matrix is sure to store its zeros

    def __init__(self, given: Functions, calls: Calls | None = None) -> None:
        self.given = given
        self.maximize = given.maximize
        self.calls = calls or Calls(given)
        self.forget_measurements()
        self.start = as_vector(given.x0, np.size(given.x0), "x0", np.nan)
        n = len(self.start)
        self.lower = as_vector(given.lower, n, "lower", -np.inf)
        self.upper = as_vector(given.upper, n, "upper", np.inf)
        m = self._constraint_count()
        self.constraint_lower = as_vector(given.constraint_lower, m, "constraint_lower", -np.inf)
        self.constraint_upper = as_vector(given.constraint_upper, m, "constraint_upper", np.inf)
        self.start_duals = None if given.duals is None else as_vector(given.duals, m, "duals", 0.0)
        if given.lower_duals is not None or given.upper_duals is not None:
            self.start_bound_duals = as_vector(given.lower_duals, n, "lower_duals", 0.0)
            self.start_bound_duals += as_vector(given.upper_duals, n, "upper_duals", 0.0)
        self._sampled: list[tuple[Vector, Any]] = []  # points, and the Jacobians there
        self.has_exact_gradient = bool(given.gradient)
        self.has_jacobian = bool(given.jacobian) and m > 0
        self.has_hessian_product = bool(given.hessian_product) and not given.hessian
        if given.hessian_structure is not None and not given.hessian:
            raise ModelError("hessian_structure needs hessian")
        self._hessian_structure = self._structure("hessian", (n, n))
        self._jacobian = self._pattern("jacobian", (m, n), self._structure("jacobian", (m, n)))
        self._give_each_row_an_entry()

    def _give_each_row_an_entry(self) -> None:
        """A constraint whose samples have no entry for a free variable would pass for a constant."""
        if self.has_jacobian and not (self._jacobian.structure or self.samples_show_structure):
            self._jacobian.give_each_row_one_of(self.lower < self.upper)

    def forget_values(self) -> None:
        """Prepares a copy for another solve, in which the functions and the bounds may differ. The patterns stay."""
        self.calls = self.calls.renewed()
        self.forget_measurements()
        self._sampled = []
        vars(self).pop("_probes", None)
        self._give_each_row_an_entry()

    @property
    def jacobian_pattern(self) -> Pattern:  # type: ignore[override]
        return self._jacobian.pattern

    def _pattern(
        self, name: str, shape: tuple[int, int], structure: Structure | None, *arguments: Any
    ) -> MatrixPattern:
        """Returns a matrix's pattern. Without a structure, it comes from samples.

        All copies of the problem share such a pattern, and see it grow.
        """
        what = name.capitalize()
        is_hessian = name == "hessian"
        sampled = self.calls.sampled_patterns
        if structure:
            return MatrixPattern(what, shape, structure, is_hessian)
        if name not in sampled:
            samples = self._sample(name, *arguments) or dense_structure(name, *shape)
            sampled[name] = MatrixPattern(what, shape, samples, is_hessian)
        return sampled[name]

    def _constraint_count(self) -> int:
        given = self.given
        if not given.constraints:
            return 0
        if given.constraint_lower is None and given.constraint_upper is None:
            raise ModelError("constraints need constraint_lower or constraint_upper")
        stated = max(np.size(given.constraint_lower), np.size(given.constraint_upper))
        if stated != 1:  # one bound may be for all
            self.calls.constraint_count = stated
        if self.calls.constraint_count:
            return self.calls.constraint_count
        _, constraints = self.values(self._probes[0])
        return len(constraints)

    def _structure(self, name: str, shape: tuple[int, int]) -> Structure | None:
        given = getattr(self.given, f"{name}_structure")
        if given is None or isinstance(given, Structure):
            return given
        return Structure(f"{name}_structure", given, shape, lower_only=name == "hessian")

    @cached
    def _probes(self) -> list[Vector]:
        """Returns the points at which matrices are sampled.

        A sparse matrix made from a dense one drops the entries that happen to be zero, so one point is too few.
        """
        inside = push_inside(np.nan_to_num(self.start), self.lower, self.upper)
        moves = np.random.default_rng(0).uniform(-1, 1, (2, len(inside))) * [[PROBE**2], [PROBE]]
        others = inside + moves * np.maximum(1, abs(inside))
        return [inside, *(push_inside(each, self.lower, self.upper) for each in others)]

    def _sample(self, name: str, *arguments: Any) -> list[Any]:
        """Returns a function's results at the probes where it is defined. If the first is dense, it is the only one."""
        probes = self._probes if getattr(self.given, name) else []
        results: list[Any] = []
        for x in probes:
            if results and not hasattr(results[0], "tocoo"):
                break
            result = self._sample_at(x, name, *arguments)
            if result is not None:
                results.append(result)
        return results

    def _sample_at(self, x: Vector, name: str, *arguments: Any) -> Any:
        if name == "hessian":
            self._before_hessian(x)
            return self.calls(name, x, *arguments)
        self.values(x)
        self._given_gradient(x)  # later, that would need the values again
        self.calls.ask_again(x, *VALUES)
        jacobian = deepcopy(self.calls(name, x))  # the user may reuse its memory
        self._sampled.append((x, jacobian))
        return jacobian

    def values(self, x: Vector) -> tuple[float, Vector]:
        return float(self.calls.objective(x)[0]), self.calls.constraints(x)

    def _given_gradient(self, x: Vector) -> Vector:
        def call() -> Vector:
            gradient = None
            if not math.isnan(self.values(x)[0]):
                self.calls.ask_again(x, *VALUES)
                gradient = self.calls("gradient", x)
            return as_vector(gradient, len(x), "the gradient", np.nan, may_be_scalar=False)

        if not self.has_exact_gradient:
            return np.full(len(x), np.nan)
        return self.calls.remembered("gradient", x, call)

    def _given_jacobian(self, x: Vector) -> Vector:
        def call() -> Vector:
            matrix = next((sample for at, sample in self._sampled if np.array_equal(at, x)), None)
            if matrix is None and not np.isnan(self.values(x)[1]).all():
                self.calls.ask_again(x, *VALUES)
                matrix = self.calls("jacobian", x)
            return self._jacobian.undefined() if matrix is None else self._jacobian.read(matrix)

        if not self.has_jacobian:
            return self._jacobian.undefined()
        return self.calls.remembered(f"jacobian {len(self.jacobian_pattern[0])}", x, call)  # its pattern may grow

    @property
    def _is_differenced(self) -> Mask:
        rows = self.given.rows_without_jacobian if isinstance(self.given, PartlyDifferenced) else ()
        return np.isin(self.jacobian_pattern[0], rows) | (not self.has_jacobian)

    @cached
    def _hessian(self) -> MatrixPattern:
        n = len(self.start)
        weights = np.random.default_rng(0).uniform(1, 2, len(self.constraint_lower))
        return self._pattern("hessian", (n, n), self._hessian_structure, 1.0, weights)

    def hessian_pattern(self) -> Pattern | None:
        if self.has_hessian_product and len(self.start) <= MOST_COLUMNS:
            return self._lower_triangle
        return self._hessian.pattern if self.given.hessian else None

    @cached
    def _lower_triangle(self) -> Pattern:
        rows, columns = np.tril_indices(len(self.start))
        return rows, columns

    def hessian_product(self, x: Vector, objective_weight: float, constraint_weights: Vector, vector: Vector) -> Vector:
        self._before_hessian(x)
        product = self.calls("hessian_product", x, objective_weight, constraint_weights, vector)
        return as_vector(product, len(x), "the Hessian's product", np.nan, may_be_scalar=False)

    def hessian(self, x: Vector, objective_weight: float, constraint_weights: Vector) -> Vector:
        if self.has_hessian_product:
            columns = [self.hessian_product(x, objective_weight, constraint_weights, each) for each in np.eye(len(x))]
            return np.array(columns)[self._lower_triangle]
        pattern = self._hessian  # whose first use may go to other points
        if objective_weight and math.isnan(self.values(x)[0]):
            return pattern.undefined()
        self._before_hessian(x)
        matrix = self.calls("hessian", x, objective_weight, constraint_weights)
        return pattern.undefined() if matrix is None else pattern.read(matrix)

    def _before_hessian(self, x: Vector) -> None:
        """Makes sure that the values and the first derivatives were last called at x."""
        objective, constraints = self.values(x)
        self._given_gradient(x)
        self._given_jacobian(x)
        names = list(VALUES)
        if self.has_exact_gradient and not math.isnan(objective):
            names.append("gradient")
        if self.has_jacobian and not np.isnan(constraints).all():
            names.append("jacobian")
        self.calls.ask_again(x, *names)
