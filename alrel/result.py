"""What a solve returns."""

from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple

from alrel.runtime.arrays import Vector


class Status(Enum):
    """Why the solver stopped. The value is AMPL's solve_result_num."""

    OPTIMAL = 0
    ACCEPTABLE = 1
    INFEASIBLE = 200
    INFEASIBLE_AND_UNBOUNDED = 210
    UNBOUNDED = 300
    ITERATION_LIMIT = 400
    TIME_LIMIT = 401
    INTERRUPTED = 403
    STALLED = 500
    EVALUATION_ERROR = 550
    ERROR = 590  # only from solve_many, which turns an exception into a Result


SOLVED = (Status.OPTIMAL, Status.ACCEPTABLE)


class Residuals(NamedTuple):
    """How far a point is from the optimality conditions, in the maximum norm."""

    primal: float
    dual: float
    complementarity: float


class Iteration(NamedTuple):
    """One line of the log. The objective and the primal infeasibility are in the user's units."""

    number: int
    objective: float
    primal_infeasibility: float
    dual_infeasibility: float
    barrier: float
    penalty: float
    step_norm: float
    regularization: float
    step_length: float
    trials: int
    multipliers_updated: bool
    restoration: bool = False  # the step served feasibility alone


class Bound(NamedTuple):
    index: int  # type: ignore[assignment]
    name: str
    side: str  # "lower" or "upper"
    value: float


class Conflict(NamedTuple):
    """A constraint of an infeasible model, and the variables' bounds that keep it from being met."""

    index: int  # type: ignore[assignment]
    name: str
    shift: float
    held_by: list[Bound]


class Change(NamedTuple):
    """A bound that gives way in a repair."""

    kind: str  # "constraint" or "variable"
    index: int  # type: ignore[assignment]
    name: str
    side: str  # "lower" or "upper", or "both" for an equation
    asked: float
    attainable: float
    move: float  # to be added to the bound. For an inequality it includes a small margin.


class Repair(NamedTuple):
    """Changes that make an infeasible model feasible, and a point of the model so changed."""

    changes: list[Change]
    x: Vector
    objective: float
    is_optimal: bool  # otherwise the point is only feasible


class Finding(NamedTuple):
    """Something that a solve has noticed about the model. docs/findings.md lists the kinds."""

    kind: str
    components: list[str]  # their names, the most important first
    numbers: list[float]  # one for each
    text: str  # as it stands in the Result's message


class Iis(NamedTuple):
    """Constraints and bounds that are in conflict, as AMPL's suffix iis has them. Zero is for those that are not."""

    constraints: Vector
    variables: Vector
    is_irreducible: bool  # it has been checked that the others can be met without any one of them


@dataclass
class Counts:
    iterations: int = 0
    attempts: int = 0
    multiplier_updates: int = 0
    function_evaluations: int = 0
    gradient_evaluations: int = 0
    hessian_evaluations: int = 0
    factorizations: int = 0


@dataclass
class Times:
    """Seconds on the wall clock. The total includes the others."""

    total: float = 0.0
    reading: float = 0.0
    derivative_setup: float = 0.0
    evaluation: float = 0.0
    ordering: float = 0.0
    factorization: float = 0.0
    substitution: float = 0.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """The outcome of a solve, in the user's units and sense.

    A dual is the derivative of the optimal objective by the bound that it belongs to, so that
    grad f = J' duals + lower_duals + upper_duals.
    """

    status: Status
    message: str
    objective: float
    x: Vector
    constraints: Vector = field(repr=False)
    duals: Vector = field(repr=False)
    lower_duals: Vector = field(repr=False)
    upper_duals: Vector = field(repr=False)
    feasible: bool
    residuals: Residuals
    counts: Counts
    times: Times = field(repr=False)
    history: list[Iteration] = field(repr=False)
    shifts: Vector | None = field(default=None, repr=False)  # added to the constraints, they make the model feasible
    conflicts: list[Conflict] = field(default_factory=list, repr=False)
    bound_shifts: Vector | None = field(default=None, repr=False)  # likewise, if a weight has let a bound move
    repair: Repair | None = field(default=None, repr=False)
    direction: Vector | None = field(default=None, repr=False)  # along which the objective improves without end
    values: dict[str, float] | None = field(default=None, repr=False)  # x by name, from pyomo_alrel.solve_many
    ergodic_x: Vector | None = field(default=None, repr=False)
    sipopt: list[dict[str, Vector]] = field(default_factory=list, repr=False)  # run_sens's estimates
    findings: list[Finding] = field(default_factory=list, repr=False)
    repairs: list[Repair] = field(default_factory=list, repr=False)  # different ones. `repair` is the first.
    iis: Iis | None = field(default=None, repr=False)
    dual_direction: Vector | None = field(default=None, repr=False)  # the constraints' weights in a certificate

    @property
    def success(self) -> bool:
        return self.status in SOLVED

    def plot(self) -> Any:
        """Draws the objective and the errors by iteration, and returns matplotlib's Figure."""
        from alrel.views.convergence import plot_convergence  # start-up time

        return plot_convergence(self)

    def _repr_html_(self) -> str:
        from alrel.views.table import as_html  # start-up time

        return as_html(self)
