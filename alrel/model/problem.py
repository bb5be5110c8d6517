"""The protocol between a model and the engine."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

from alrel._native import PythonSource, Source
from alrel.differences.accuracy import Accuracy
from alrel.model.data import WithData
from alrel.runtime.arrays import Indices, Mask, Pattern, Vector

if TYPE_CHECKING:
    from alrel.model.calls import Calls  # start-up time
    from alrel.model.noise import NoiseMeter

PROBE = 0.1  # of its scale, a variable's move under which products show, and poles do not
ANY_DEGREE = 3  # of a function that is not quadratic, or not known to be


class Scales(NamedTuple):
    """Factors that multiply the objective, the constraints and the variables."""

    objective: float
    constraints: Vector
    variables: Vector | None = None


class Guess(NamedTuple):
    """A start, with whatever is known of its multipliers."""

    x: Vector
    duals: Vector | None = None
    bound_duals: Vector | None = None


class Failure(NamedTuple):
    """An operation outside its domain."""

    operation: str
    arguments: list[float]
    variables: list[int]  # the first few that feed it


class Problem(ABC):
    """Minimize or maximize f(x) subject to constraint_lower <= g(x) <= constraint_upper and lower <= x <= upper.

    Everything is in the user's units and sense. Outside a function's domain, results are not finite.
    """

    lower: Vector
    upper: Vector
    constraint_lower: Vector
    constraint_upper: Vector
    start: Vector
    jacobian_pattern: Pattern
    maximize = False
    objective_index = 0  # among those of an .nl file, or -1 for none
    lacks_start: Mask | None = None  # the variables that the user has given no start. It is zero at first.
    start_duals: Vector | None = None  # with the signs of Result.duals
    start_bound_duals: Vector | None = None  # the sum of the lower and the upper bounds' duals
    integer_variables: Indices = np.empty(0, int)
    has_special_ordered_sets = False
    has_exact_gradient = True  # otherwise it is a finite difference
    has_hessian_product = False
    given_scales: Scales | None = None  # by a front end, in the place of any that the model has
    needs_duals = False  # the user is known to read them
    # Each of these constraints is complementary to the variable beside it.
    complementary_constraints: Indices = np.empty(0, int)
    complementary_variables: Indices = np.empty(0, int)
    variable_names: Sequence[str] = ()
    constraint_names: Sequence[str] = ()
    # The constraints' bounds and terms as the user has stated them, before a writer moved or summed their constants
    stated_bounds: Sequence[tuple[float | None, float | None]] = ()
    stated_terms: Callable[[Vector, Indices], Vector] | None = None
    with_data: Callable[[], WithData | None] | None = None  # for a repair, where the front end knows the data
    calls: "Calls | None" = None  # the gate to the model, if that is Python code
    noise_meter: "NoiseMeter | None" = None  # of that code. A reformulation shares it.
    weights: Vector | None = None  # the user's reluctance to move each bound, as bounds.py has them; zero if not given

    @abstractmethod
    def values(self, x: Vector) -> tuple[float, Vector]:
        """Returns f(x) and g(x)."""

    @abstractmethod
    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        """Returns the gradient of f, and the Jacobian's entries in the order of its pattern."""

    @abstractmethod
    def hessian_pattern(self) -> Pattern | None:
        """Returns the pattern of the lower triangle, or None if the model has no second derivatives."""

    @abstractmethod
    def hessian(self, x: Vector, objective_weight: float, constraint_weights: Vector) -> Vector:
        """Returns the entries of the Hessian of objective_weight * f + constraint_weights . g."""

    def hessian_product(self, x: Vector, objective_weight: float, constraint_weights: Vector, vector: Vector) -> Vector:
        """Returns that Hessian's product with a vector, if the model `has_hessian_product`."""
        raise NotImplementedError

    def source(self) -> Source:
        """Returns the functions in the form that the compiled engine calls."""
        return PythonSource(self, len(self.lower), len(self.constraint_lower), len(self.jacobian_pattern[0]))

    @property
    def guess(self) -> Guess:
        return Guess(self.start, self.start_duals, self.start_bound_duals)

    def accuracy(self, x: Vector, is_doubted: Mask) -> tuple[Accuracy, Accuracy] | None:
        """Returns the accuracy of the gradient and of the Jacobian, or None if they are exact.

        The doubted variables get more care.
        """
        return None

    def difference_steps(self) -> Vector | None:
        """Returns the steps of the last gradient's differences, or None if the gradient is exact."""
        return None

    def measure_noise(self, x: Vector, is_decisive: bool) -> None:  # noqa: B027
        """Brings the noise meter up to date, if there is one."""

    def transposed_jacobian_times(self, jacobian: Vector, duals: Vector) -> Vector:
        rows, columns = self.jacobian_pattern
        return np.bincount(columns, jacobian * duals[rows], len(self.lower))

    def constraint_terms(self, x: Vector, chosen: Indices) -> Vector:
        """Returns the sum of the magnitudes of its terms, for each chosen constraint."""
        rows, columns = self.jacobian_pattern
        terms = np.nan_to_num(abs(self.derivatives(x)[1] * x[columns]), posinf=0.0)
        own = np.bincount(rows, terms, len(self.constraint_lower))[chosen]
        return np.fmax(own, self.terms_as_stated(x, chosen))

    def terms_as_stated(self, x: Vector, chosen: Indices) -> Vector:
        """Returns those sums with the constants that a writer has folded, or zeros if they are not known."""
        return self.stated_terms(x, chosen) if self.stated_terms else np.zeros(len(chosen))

    def stated_bound(self, side: int, constraint: int) -> float | None:
        """Returns a constraint's lower or upper bound as the user wrote it, if that is known."""
        return self.stated_bounds[constraint][side] if constraint < len(self.stated_bounds) else None

    def user_scales(self) -> Scales:
        return self.given_scales or Scales(1.0, np.ones(len(self.constraint_lower)))

    def degrees(self) -> tuple[int, Indices]:
        """Returns the objective's degree as a polynomial, and each constraint's."""
        return ANY_DEGREE, np.full(len(self.constraint_lower), ANY_DEGREE)

    def floor_of_squares(self, sense: float) -> float | None:
        """Returns the objective's constant, if it is known that the rest times `sense` is a sum of squares."""
        return None

    def gauss_newton(self, x: Vector, objective_weight: float, constraint_weights: Vector) -> Vector:
        """Returns what `hessian` does, but without the residuals' curvature if the objective is such a sum."""
        return self.hessian(x, objective_weight, constraint_weights)

    def immovable(self) -> Mask:
        """Tells for the constraints, and then for the variables, whose bounds no repair may move.

        By default those are the variables', since the user's code may count on them.
        """
        return np.arange(len(self.constraint_lower) + len(self.lower)) >= len(self.constraint_lower)

    def failure(self, x: Vector, constraint: int | None) -> Failure | None:
        """Returns what makes a constraint undefined at x, if that is known. The constraint None is the objective."""
        return None

    def variable_name(self, index: int) -> str:
        return self.variable_names[index] if self.variable_names else f"variable {index}"

    def constraint_name(self, index: int) -> str:
        return self.constraint_names[index] if self.constraint_names else f"constraint {index}"

    def function_name(self, index: int) -> str:
        """Returns the name of a constraint, or after the last one that of the objective."""
        return "the objective" if index == len(self.constraint_lower) else self.constraint_name(index)

    def constraint_key(self, index: int) -> str:
        """Returns a constraint's name in a Result's records, where programs know one without a name as "row 3"."""
        name = self.constraint_name(index)
        return f"row {index}" if name == f"constraint {index}" else name


AnyProblem = TypeVar("AnyProblem", bound=Problem)


def with_start(problem: AnyProblem, x: Vector) -> AnyProblem:
    """Returns the problem with another start, and no multipliers for it."""
    moved = copy(problem)
    moved.start = x
    moved.lacks_start = moved.start_duals = moved.start_bound_duals = None
    return moved
