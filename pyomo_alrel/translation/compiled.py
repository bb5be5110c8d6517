"""A Pyomo model with a variable in the place of every mutable Param and fixed Var.

Giving that variable equal bounds then sets the value, so that only a change of an expression needs a new translation.
"""

from typing import Any, NamedTuple

import numpy as np
from pyomo.common.errors import PyomoException
from pyomo.core import Any as AnyIndex, ConcreteModel, ConstraintList, Expression, Objective, VarList, maximize
from pyomo.core.expr.numeric_expr import NPV_MaxExpression, NPV_MinExpression
from pyomo.core.expr.numvalue import native_types
from pyomo.core.expr.visitor import ExpressionReplacementVisitor

from alrel._native import TooLarge, Unsupported
from alrel.runtime.arrays import Indices, Vector
from pyomo_alrel.translation.direct import Declarations, DirectProblem, constraint_order, variable_groups
from pyomo_alrel.translation.numbers import present_value
from pyomo_alrel.translation.survey import Survey
from pyomo_alrel.translation.walk import Walk
from pyomo_alrel.translation.written import write_and_read


class Parametric(NamedTuple):
    problem: Any  # an NlProblem
    sources: list[Any]  # the Var or Param behind each variable
    constraints: list[Any]
    bounds: tuple[list[Any], list[Any]]  # of the constraints, as expressions
    offsets: Vector  # each body's constant has moved here
    named: list[Any]


def parametric(
    constraints: list[Any], objectives: list[Any], name: str, writer: Any, must_be_sparse: bool = False
) -> Parametric:
    """Derivatives by the data may be dense where the model's own are not, as with a sum of Params in many places."""
    try:
        return _walked(constraints, objectives, must_be_sparse)
    except TooLarge:
        raise Unsupported("its derivatives by the Params are dense") from None
    except Unsupported:
        pass
    try:
        return _written(constraints, objectives, name, writer, must_be_sparse)
    except (ArithmeticError, PyomoException, RuntimeError, TooLarge, TypeError, ValueError) as error:
        raise Unsupported(str(error)) from None  # it speaks of the copy; a fresh translation names the user's parts


def _walked(constraints: list[Any], objectives: list[Any], must_be_sparse: bool) -> Parametric:
    walk = Walk(next(iter(objectives), None), constraints, _value_if_constant)
    kept, order = _used(walk), constraint_order(walk)
    n, m = np.zeros(len(kept)), np.zeros(len(order))
    problem = DirectProblem(
        walk,
        kept,
        order,
        Declarations(n, n, n, np.arange(len(n)), m, m, any(each.sense == maximize for each in objectives)),
        must_be_sparse,
    )
    lower, upper, ordered = ([side[i] for i in order.tolist()] for side in (walk.lower, walk.upper, constraints))
    sources = [walk.variables[j] for j in kept.tolist()]
    return Parametric(problem, sources, ordered, (lower, upper), -walk.constraint_constants[order], walk.walker.names)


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


def _written(constraints: list[Any], objectives: list[Any], name: str, writer: Any, must_be_sparse: bool) -> Parametric:
    """Through a copy of the model, for what only Pyomo's writer knows."""
    copier = _Copier()
    shadow = copier.shadow
    shadow.name = name
    bounded = [constraint.to_bounded_expression() for constraint in constraints]
    copies = [shadow.constraints.add((copier.walk_expression(body), 0)) for _, body, _ in bounded]
    place_of = {id(each): k for k, each in enumerate(copies)}
    for objective in objectives:
        shadow.objective = Objective(expr=copier.walk_expression(objective.expr), sense=objective.sense)
    written = write_and_read(
        Survey(shadow), writer({"linear_presolve": False, "skip_trivial_constraints": False}), must_be_sparse
    )
    sources = [copier.sources[id(stand_in)] for stand_in in written.variables]
    order = [place_of[id(each)] for each in written.constraints]
    ordered, bounds = [constraints[k] for k in order], ([bounded[k][0] for k in order], [bounded[k][2] for k in order])
    return Parametric(written.problem, sources, ordered, bounds, written.problem.constraint_lower, copier.named)


class _Copier(ExpressionReplacementVisitor):
    """Copies expressions into a model of its own, with a free variable for every Var and mutable Param."""

    def __init__(self) -> None:
        super().__init__()
        self.shadow = ConcreteModel()
        self.shadow.variables, self.shadow.constraints = VarList(), ConstraintList()
        self.shadow.named = Expression(AnyIndex)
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
