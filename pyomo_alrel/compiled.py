"""A Pyomo model with a variable in the place of every mutable Param and fixed Var.

Giving that variable equal bounds then sets the value, so that only a change of an expression needs a new translation.
"""

from collections.abc import Mapping, Sequence
from operator import is_
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Any as AnyIndex
from pyomo.core import ConcreteModel, ConstraintList, Expression, Objective, VarList, maximize, value
from pyomo.core.expr import EqualityExpression
from pyomo.core.expr.numeric_expr import NPV_MaxExpression, NPV_MinExpression
from pyomo.core.expr.numvalue import native_types
from pyomo.core.expr.visitor import ExpressionReplacementVisitor

from alrel._native import Unsupported
from alrel._types import Indices, Vector
from alrel.solver import Session
from pyomo_alrel.direct import Declarations, DirectProblem, active_functions, columns_of, row_order, variable_groups
from pyomo_alrel.translation import PLAIN_WRITER, Names, Translation, check_objectives, write_and_read
from pyomo_alrel.walk import Walk, limit_values, present_value


class Parametric(NamedTuple):
    problem: Any  # an NlProblem
    sources: list[Any]  # the Var or Param behind each variable
    rows: list[Any]
    limits: tuple[list[Any], list[Any]]  # of the rows, as expressions
    offsets: Vector  # each body's constant has moved here
    named: list[Any]


class CompiledModel:
    def __init__(self, model: Any, writer: Any) -> None:
        self.model, self.session = model, Session()
        with PauseGC():
            constraints, self.objectives = active_functions(model)
            check_objectives(self.objectives)
            parts = _parametric(constraints, self.objectives, model.name, writer)
        self.problem, self.sources, self.rows, self.limits, self.offsets, self.named = parts
        self.structure = self._structure(constraints, self.objectives)
        self.problem.variable_names, self.problem.row_names = Names(self.sources, {}), Names(self.rows, {})
        self._fixed_limits = [
            limit
            for side in self.limits
            for limit in side
            if type(limit) not in native_types and limit.is_potentially_variable()
        ]

    def _structure(self, constraints: list[Any], objectives: list[Any]) -> list[Any]:
        """Pyomo's expressions are immutable, so an edit always puts another object in one of these places."""
        holders = [*constraints, *objectives, *self.named]
        return [*holders, *(holder.expr for holder in holders), *(objective.sense for objective in objectives)]

    def is_current(self, model: Any) -> bool:
        structure = self._structure(*active_functions(model))
        return (
            model is self.model and len(structure) == len(self.structure) and all(map(is_, structure, self.structure))
        )

    def refresh(self) -> Translation:
        """Reads the present values and bounds. Raises Unsupported if one of them is bad."""
        problem = self.problem
        variables = [None if source.is_fixed() else source for source in self.sources]
        is_free = np.array([variable is not None for variable in variables], bool)
        columns = np.empty((3, len(variables)))
        *free, is_integer = columns_of([variable for variable in variables if variable is not None])
        columns[:, is_free] = free
        columns[:, ~is_free] = [present_value(self.sources[j]) for j in np.flatnonzero(~is_free).tolist()]
        if not (np.isfinite(columns[2]).all() and all(limit.is_fixed() for limit in self._fixed_limits)):
            raise Unsupported("a value is not finite, or a limit has a free variable")
        problem.lower, problem.upper, problem.start = columns
        problem.row_lower = limit_values(self.limits[0], -np.inf) + self.offsets
        problem.row_upper = limit_values(self.limits[1], np.inf) + self.offsets
        problem.integer_variables, problem.weights = np.flatnonzero(is_free)[is_integer], None
        return Translation(problem, variables, self.rows, next(iter(self.objectives), None))

    def as_written(self) -> Translation:
        """As `refresh`, but without the variables that only stand in terms which a zero switches off.

        Raises Unsupported if such a term may be undefined, since Pyomo's writer drops its domain too.
        """
        translation, problem = self.refresh(), self.problem
        is_fixed = np.array([variable is None for variable in translation.variables], bool)
        if (is_off := problem.file.switched_off(problem.start, is_fixed)) is None or (is_fixed | is_off).all():
            raise Unsupported("the data change the model's domain, or leave no variable")
        for j in np.flatnonzero(is_off).tolist():
            problem.lower[j] = problem.upper[j] = problem.start[j]
            translation.variables[j] = None
        return translation


class Linearized(NamedTuple):
    values: Vector
    jacobian: Any  # sparse
    sources: list[Any]  # the Var or Param behind each column
    x: Vector


class _Row(NamedTuple):
    """An expression in the guise of a constraint."""

    expr: Any

    def to_bounded_expression(self) -> tuple[Any, Any, Any]:
        return 0, self.expr.arg(0), 0


def linearized(expressions: Sequence[Any], known: Mapping[int, float]) -> Linearized:
    """Where each Var and Param has the value that is known by its id, or else its present one."""
    from scipy import sparse  # start-up time

    constants = [
        each if type(each) in native_types else value(each) if each.is_constant() else None for each in expressions
    ]
    values = np.array(constants, float)
    rows = {k: _Row(EqualityExpression((expressions[k], 0))) for k, each in enumerate(constants) if each is None}
    if not rows:
        return Linearized(values, sparse.csr_matrix((len(values), 0)), [], np.empty(0))
    found, place = (
        _parametric(list(rows.values()), [], "expressions", PLAIN_WRITER),
        {id(row): k for k, row in rows.items()},
    )
    order = np.array([place[id(row)] for row in found.rows])
    x = np.array([known[id(each)] if id(each) in known else value(each) for each in found.sources], float)
    values[order] = found.problem.values(x)[1] - found.offsets
    entries, (entry_rows, columns) = found.problem.derivatives(x)[1], found.problem.jacobian_pattern
    return Linearized(
        values, sparse.csr_matrix((entries, (order[entry_rows], columns)), (len(values), len(x))), found.sources, x
    )


def _parametric(constraints: list[Any], objectives: list[Any], name: str, writer: Any) -> Parametric:
    try:
        return _walked(constraints, objectives)
    except Unsupported:
        return _written(constraints, objectives, name, writer)


def _walked(constraints: list[Any], objectives: list[Any]) -> Parametric:
    walk = Walk(next(iter(objectives), None), constraints, _value_if_constant)
    kept, rows = _used(walk), row_order(walk)
    n, m = np.zeros(len(kept)), np.zeros(len(rows))
    problem = DirectProblem(
        walk, kept, rows, Declarations(n, n, n, m, m, any(each.sense == maximize for each in objectives))
    )
    lower, upper, ordered = ([side[i] for i in rows.tolist()] for side in (walk.lower, walk.upper, constraints))
    sources = [walk.variables[j] for j in kept.tolist()]
    return Parametric(problem, sources, ordered, (lower, upper), -walk.row_constants[rows], walk.walker.names)


def _used(walk: Walk) -> Indices:
    """In the writer's groups, and within each as they were met."""
    groups = variable_groups(walk)
    order = np.argsort(groups, kind="stable")
    return order[groups[order] >= 0]


def _value_if_constant(node: Any) -> float | None:
    return None if _is_source(node) else present_value(node)


def _is_source(node: Any) -> bool:
    """An operation on Params that the evaluator lacks, such as max, is a datum of its own."""
    if node.is_expression_type():
        return not node.is_potentially_variable()
    return node.is_variable_type() or (node.is_parameter_type() and not node.is_constant())


def _written(constraints: list[Any], objectives: list[Any], name: str, writer: Any) -> Parametric:
    """Through a copy of the model, for what only Pyomo's writer knows."""
    copier = _Copier()
    shadow = copier.shadow
    shadow.name = name
    bounded = [constraint.to_bounded_expression() for constraint in constraints]
    row_of = {id(shadow.rows.add((copier.walk_expression(body), 0))): k for k, (_, body, _) in enumerate(bounded)}
    for objective in objectives:
        shadow.objective = Objective(expr=copier.walk_expression(objective.expr), sense=objective.sense)
    written = write_and_read(shadow, writer({"linear_presolve": False, "skip_trivial_constraints": False}))
    sources = [copier.sources[id(stand_in)] for stand_in in written.variables]
    order = [row_of[id(row)] for row in written.constraints]
    rows, limits = [constraints[k] for k in order], ([bounded[k][0] for k in order], [bounded[k][2] for k in order])
    return Parametric(written.problem, sources, rows, limits, written.problem.row_lower, copier.named)


class _Copier(ExpressionReplacementVisitor):
    """Copies expressions into a model of its own, with a free variable for every Var and mutable Param."""

    def __init__(self) -> None:
        super().__init__()
        self.shadow = ConcreteModel()
        self.shadow.variables, self.shadow.rows, self.shadow.named = VarList(), ConstraintList(), Expression(AnyIndex)
        self.sources: dict[int, Any] = {}
        self.named: list[Any] = []
        self._copies: dict[int, Any] = {}

    def beforeChild(self, node: Any, child: Any, index: int) -> tuple[bool, Any]:  # noqa: N802
        if type(child) in native_types:
            return False, child
        if id(child) in self._copies:
            return False, self._copies[id(child)]
        if child.is_expression_type() and not isinstance(child, NPV_MaxExpression | NPV_MinExpression):
            return True, None
        if not _is_source(child):
            return False, child
        stand_in = self._copies[id(child)] = self.shadow.variables.add()
        self.sources[id(stand_in)] = child
        return False, stand_in

    def exitNode(self, node: Any, data: Any) -> Any:  # noqa: N802
        if not node.is_named_expression_type():
            return super().exitNode(node, data)
        self.named.append(node)
        self.shadow.named[len(self.named)] = data[1][0]
        copy = self._copies[id(node)] = self.shadow.named[len(self.named)]
        return copy
