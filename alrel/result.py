"""What a solve returns."""

from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple

from alrel.runtime.arrays import Vector


class Status(Enum):
    """Why the solver stopped. The value is AMPL's `solve_result_num`.

    Attributes:
        OPTIMAL: The KKT conditions hold to `tol`.
        ACCEPTABLE: They hold to `acceptable_tol`, and no more could be reached.
        INFEASIBLE: There is a certificate that the constraints are in conflict, at least locally.
        INFEASIBLE_AND_UNBOUNDED: The closest feasible problem is unbounded too.
        UNBOUNDED: The point is feasible, and the objective improves without end.
        ITERATION_LIMIT: `max_iter` was reached.
        TIME_LIMIT: `max_wall_time` or `max_cpu_time` was reached.
        INTERRUPTED: Ctrl-C or a callback has stopped the solve.
        STALLED: Every attempt has failed, and there is no certificate.
        EVALUATION_ERROR: The model is undefined wherever a start was sought.
        ERROR: One solve of a batch has raised an exception, or killed its worker.
    """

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
    ERROR = 590


SOLVED = (Status.OPTIMAL, Status.ACCEPTABLE)


class Residuals(NamedTuple):
    """How far a point is from the KKT conditions, in the maximum norm.

    Attributes:
        primal: The violation of the constraints.
        dual: The gradient of the Lagrangian.
        complementarity: The product of a multiplier and the distance to its bound.
    """

    primal: float
    dual: float
    complementarity: float


class Iteration(NamedTuple):
    """One line of the log.

    Attributes:
        number: The steps so far.
        objective: In the model's units.
        primal_infeasibility: The largest violation of a constraint, in the model's units.
        dual_infeasibility: The subproblem's largest dual residual, scaled.
        barrier: The barrier parameter.
        penalty: The penalty parameter.
        step_norm: The direction's largest entry, scaled.
        regularization: What was added to the Hessian's diagonal.
        step_length: The share of the direction that was taken.
        trials: The points that the line search has tried. Zero marks the start of an attempt.
        multipliers_updated: Whether a multiplier update came before this step.
        restoration: Whether the step served feasibility alone.
    """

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
    restoration: bool = False


class Bound(NamedTuple):
    """A variable's bound.

    Attributes:
        index: The variable's place in x.
        name: Its name.
        side: "lower" or "upper".
        value: The bound.
    """

    index: int  # type: ignore[assignment]
    name: str
    side: str
    value: float


class Conflict(NamedTuple):
    """A constraint of an infeasible model that cannot be met together with the others.

    Attributes:
        index: Its place among the constraints.
        name: Its name.
        shift: What the closest feasible problem adds to its body.
        held_by: Each `Bound` that keeps it from being met.
    """

    index: int  # type: ignore[assignment]
    name: str
    shift: float
    held_by: list[Bound]


class Change(NamedTuple):
    """A bound, or a datum, that gives way in a repair.

    Attributes:
        kind: "row" for a constraint, "variable", or "datum" for a mutable Param or a fixed Var.
        index: Its place among the constraints or the variables. A datum is known by its name.
        name: Its name.
        side: "lower" or "upper", or "both" for an equation. A datum that must rise has "upper".
        asked: The value as the model has it.
        attainable: The nearest value that can be had.
        move: What to add to it. For an inequality it includes a small margin.
    """

    kind: str
    index: int  # type: ignore[assignment]
    name: str
    side: str
    asked: float
    attainable: float
    move: float


class Repair(NamedTuple):
    """Changes that make an infeasible model feasible.

    Attributes:
        changes: A `Change` for each bound or datum that gives way.
        x: A point of the model so changed.
        objective: The objective there.
        is_optimal: Whether x is that model's solution. Otherwise it is only feasible.
    """

    changes: list[Change]
    x: Vector
    objective: float
    is_optimal: bool


class Finding(NamedTuple):
    """Something that a solve has noticed about the model.

    Attributes:
        kind: One of those that the manual's page on findings lists, such as "not unique".
        components: The names of up to 100 variables or constraints, the most important first.
        numbers: One for each component, with a meaning that depends on the kind.
        text: The sentences that stand in the Result's message, if the finding affects the answer.
    """

    kind: str
    components: list[str]
    numbers: list[float]
    text: str


class Iis(NamedTuple):
    """Constraints and bounds that are in conflict, with the values of AMPL's suffix `iis`.

    Attributes:
        constraints: A value for each constraint, which is zero for those outside the set.
        variables: The same for the variables' bounds.
        is_irreducible: Whether it was checked that the others can be met without any one of them.
    """

    constraints: Vector
    variables: Vector
    is_irreducible: bool


@dataclass
class Counts:
    """The work of a solve, over all its attempts.

    Attributes:
        iterations: Steps of the inner solver.
        attempts: The first run, and each retry.
        multiplier_updates: Subproblems that have ended.
        function_evaluations: Of the objective and the constraints.
        gradient_evaluations: Of the gradient and the Jacobian.
        hessian_evaluations: Of the Lagrangian's Hessian.
        factorizations: Of a KKT matrix.
    """

    iterations: int = 0
    attempts: int = 0
    multiplier_updates: int = 0
    function_evaluations: int = 0
    gradient_evaluations: int = 0
    hessian_evaluations: int = 0
    factorizations: int = 0


@dataclass
class Times:
    """Seconds on the wall clock.

    Attributes:
        total: The whole solve, which includes the others.
        reading: Reading the model.
        derivative_setup: Finding the Hessian's structure.
        evaluation: The model's functions and derivatives.
        ordering: The symbolic analysis of the KKT matrix.
        factorization: Its numerical factorizations.
        substitution: Solves with the factors.
    """

    total: float = 0.0
    reading: float = 0.0
    derivative_setup: float = 0.0
    evaluation: float = 0.0
    ordering: float = 0.0
    factorization: float = 0.0
    substitution: float = 0.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """The outcome of a solve, in the model's own units and sense. A field that does not apply is None or empty.

    A dual is the derivative of the optimal objective by the bound that it belongs to, so the objective's gradient is
    `J.T @ duals + lower_duals + upper_duals`.

    Attributes:
        status: The `Status`.
        message: What was found, and what to do about it. It is empty after a plain success.
        objective: The objective at x.
        x: The solution, or else the best point seen. Of an infeasible model, the closest feasible problem's
            solution.
        constraints: Their values at x.
        duals: The constraints' multipliers.
        lower_duals: The multipliers of the variables' lower bounds.
        upper_duals: The multipliers of their upper bounds.
        feasible: Whether x meets the constraints.
        residuals: The `Residuals` at x.
        counts: The `Counts` of the solve.
        times: Its `Times`.
        history: An `Iteration` for each line of the log, and for the start of each later attempt.
        shifts: What to add to each constraint of an infeasible model, so that it becomes feasible.
        conflicts: A `Conflict` for each constraint that takes part in that, the largest shift first.
        bound_shifts: The shifts of those variables' bounds that a weight lets move.
        repair: The most plausible `Repair`.
        direction: A ray along which the objective improves without end, if a straight one was found.
        values: x by name, from `pyomo_alrel.solve_many` and `pyomo_alrel.multistart`.
        ergodic_x: The weighted average of the outer iterates, under `ergodic=yes`.
        sipopt: Under `run_sens=yes`, a dictionary for each estimate, with `x`, `multipliers`, `z_L` and `z_U`.
        findings: Each `Finding` about the model.
        repairs: Different repairs, beginning with `repair`.
        iis: The `Iis` of an infeasible model.
        dual_direction: The constraints' weights in its certificate.
        optima: After a success, the different optimal values that the `starts` have reached, the best one first.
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
    shifts: Vector | None = field(default=None, repr=False)
    conflicts: list[Conflict] = field(default_factory=list, repr=False)
    bound_shifts: Vector | None = field(default=None, repr=False)
    repair: Repair | None = field(default=None, repr=False)
    direction: Vector | None = field(default=None, repr=False)
    values: dict[str, float] | None = field(default=None, repr=False)
    ergodic_x: Vector | None = field(default=None, repr=False)
    sipopt: list[dict[str, Vector]] = field(default_factory=list, repr=False)
    findings: list[Finding] = field(default_factory=list, repr=False)
    repairs: list[Repair] = field(default_factory=list, repr=False)
    iis: Iis | None = field(default=None, repr=False)
    dual_direction: Vector | None = field(default=None, repr=False)
    optima: list[float] = field(default_factory=list, repr=False)

    @property
    def success(self) -> bool:
        """Whether the status is `OPTIMAL` or `ACCEPTABLE`."""
        return self.status in SOLVED

    def plot(self) -> Any:
        """Draws the objective and the errors by iteration. It needs matplotlib.

        Returns:
            The `Figure`.
        """
        from alrel.views.convergence import plot_convergence

        return plot_convergence(self)

    def _repr_html_(self) -> str:
        from alrel.views.table import as_html

        return as_html(self)
