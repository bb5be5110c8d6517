"""Finds the residuals of a least-squares objective."""

from typing import Any

from pyomo.core import expr as nodes, value
from pyomo.core.expr.compare import compare_expressions
from pyomo.core.expr.numvalue import is_fixed

from alrel.errors import ModelError

REMEDY = "The Gauss-Newton form needs one. For the exact form, give the variance."


def weighted_squares(objective: Any, sense: float) -> list[tuple[Any, Any]]:
    """Each weight with its residual. Constant terms are left out."""
    squares, pending = [], [(sense, objective)]
    while pending:
        weight, node = pending.pop()
        if not getattr(node, "is_potentially_variable", bool)():
            continue
        first, second = (*getattr(node, "args", ())[:2], 1, 1)[:2]
        is_product = isinstance(node, nodes.ProductExpression)
        if isinstance(node, nodes.SumExpression):
            pending += [(weight, term) for term in reversed(node.args)]
        elif node.is_named_expression_type():
            pending.append((weight, first))
        elif isinstance(node, nodes.NegationExpression):
            pending.append((-weight, first))
        elif isinstance(node, nodes.PowExpression) and is_fixed(second) and value(second) == 2:
            squares.append(_unweighted(weight, first))
        elif isinstance(node, nodes.DivisionExpression) and is_fixed(second):
            pending.append((weight / second, first))
        elif is_product and (is_fixed(first) or is_fixed(second)):
            pending.append((weight * first, second) if is_fixed(first) else (weight * second, first))
        elif is_product and (factor := _weight_of_square(first, second)) is not None:
            squares.append(_unweighted(weight * factor, second))
        elif not is_fixed(node):
            raise ModelError(f"the objective is no sum of squares: it has the term {node!s:.80}. {REMEDY}")
    if not squares:
        raise ModelError(f"the model has no sum of squares for its objective. {REMEDY}")
    return squares


def _unweighted(weight: Any, residual: Any) -> tuple[Any, Any]:
    """(w r)**2 as w**2 r**2, so that a zero leaves the point out in either spelling."""
    while getattr(residual, "is_expression_type", bool)():
        first, second = (*residual.args[:2], 1)[:2]
        if residual.is_named_expression_type() or isinstance(residual, nodes.NegationExpression):
            residual = first
        elif isinstance(residual, nodes.DivisionExpression) and is_fixed(second):
            weight, residual = weight / second**2, first
        elif isinstance(residual, nodes.ProductExpression) and is_fixed(first) != is_fixed(second):
            factor, residual = (first, second) if is_fixed(first) else (second, first)
            weight = weight * factor**2
        else:
            break
    return weight, residual


def _weight_of_square(first: Any, second: Any) -> Any:
    """None unless the product is (w r) r or r r."""
    if first is second or compare_expressions(first, second):
        return 1
    is_weighted = isinstance(first, nodes.ProductExpression) and is_fixed(first.arg(0))
    return first.arg(0) if is_weighted and compare_expressions(first.arg(1), second) else None
