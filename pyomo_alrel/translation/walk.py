"""Walks a Pyomo model's expressions once, straight into the evaluator. Raises Unsupported for what it lacks."""

from collections.abc import Callable, Sequence
from typing import Any

from pyomo.common.numeric_types import native_logical_types, native_numeric_types, native_types
from pyomo.core import expr as nodes

from alrel._native import Unsupported, Walker

_OPERATIONS = {
    "monomial": (nodes.MonomialTermExpression,),
    "sum": (nodes.SumExpression, nodes.LinearExpression, nodes.NPV_SumExpression),
    "product": (nodes.ProductExpression, nodes.NPV_ProductExpression),
    "quotient": (nodes.DivisionExpression, nodes.NPV_DivisionExpression),
    "power": (nodes.PowExpression, nodes.NPV_PowExpression),
    "negation": (nodes.NegationExpression, nodes.NPV_NegationExpression),
    "maximum": (nodes.MaxExpression,),
    "minimum": (nodes.MinExpression,),
    "choice": (nodes.Expr_ifExpression,),
    "equation": (nodes.EqualityExpression,),
    "inequality": (nodes.InequalityExpression,),
    "range": (nodes.RangedExpression,),
    "function": (nodes.UnaryFunctionExpression, nodes.AbsExpression, nodes.NPV_UnaryFunctionExpression,
                 nodes.NPV_AbsExpression),
}  # fmt: skip
_KINDS = {node_class: kind for kind, classes in _OPERATIONS.items() for node_class in classes}


class Walk:
    """The functions are the objective and then the constraints. Each has a body and two bounds, as in Pyomo."""

    def __init__(self, objective: Any, constraints: Sequence[Any], value_of: Callable[[Any], float | None]) -> None:
        """`value_of` is asked about each fixed variable and Param. None keeps it as a variable."""
        goal = None, None if objective is None else objective.expr, None, None
        lower, added, subtracted, upper = map(list, zip(goal, *map(_parts, constraints)))
        self.lower, self.upper = lower[1:], upper[1:]
        self.walker = walker = Walker(_kind, value_of)
        walker.add_functions(added, subtracted)
        self.variables, self.uses = walker.variables, walker.variable_uses()
        self.constraint_kinds, self.constraint_constants = walker.function_kinds()[1:], walker.function_constants()[1:]


def _parts(constraint: Any) -> tuple[Any, Any, Any, Any]:
    """The lower bound, what the body adds and what it subtracts, and the upper bound."""
    relation = constraint.expr
    is_equation = type(relation) is nodes.EqualityExpression
    if not (is_equation or type(relation) is nodes.InequalityExpression):
        if type(relation) is not nodes.RangedExpression:
            raise Unsupported("a constraint of an unknown kind")
        low, body, high = constraint.to_bounded_expression()
        return low, body, None, high
    left, right = relation.args
    if type(right) in native_types or not right.is_potentially_variable():
        return right if is_equation else None, left, None, right
    if type(left) in native_types or not left.is_potentially_variable():
        return left, right, None, left if is_equation else None
    return 0.0 if is_equation else None, left, right, 0.0


def _kind(node: Any) -> str:
    if type(node) in native_types:
        return "number" if type(node) in native_numeric_types and type(node) not in native_logical_types else ""
    if type(node) in _KINDS or not getattr(node, "is_numeric_type", bool)():
        return _KINDS.get(type(node), "")
    if node.is_named_expression_type():
        return "named"
    if node.is_variable_type():
        return "variable"
    return "" if node.is_potentially_variable() else "datum"
