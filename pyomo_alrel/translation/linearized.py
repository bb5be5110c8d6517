"""The values and derivatives of Pyomo's expressions, by every Var and mutable Param in them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import value
from pyomo.core.expr import EqualityExpression
from pyomo.core.expr.numvalue import native_types
from scipy import sparse

from alrel.runtime.arrays import Vector
from pyomo_alrel.translation.compiled import parametric
from pyomo_alrel.translation.written import PLAIN_WRITER


class Linearized(NamedTuple):
    values: Vector
    jacobian: Any  # sparse
    sources: list[Any]  # the Var or Param behind each column
    x: Vector


class _Equation(NamedTuple):
    """An expression in the guise of a constraint."""

    expr: Any

    def to_bounded_expression(self) -> tuple[Any, Any, Any]:
        return 0, self.expr.arg(0), 0


def linearized(expressions: Sequence[Any], known: Mapping[int, float]) -> Linearized:
    """Where each Var and Param has the value that is known by its id, or else its present one."""
    constants = [
        each if type(each) in native_types else value(each) if each.is_constant() else None for each in expressions
    ]
    values = np.array(constants, float)
    equations = {
        k: _Equation(EqualityExpression((expressions[k], 0))) for k, each in enumerate(constants) if each is None
    }
    if not equations:
        return Linearized(values, sparse.csr_matrix((len(values), 0)), [], np.empty(0))
    found = parametric(list(equations.values()), [], "expressions", PLAIN_WRITER)
    place = {id(each): k for k, each in equations.items()}
    order = np.array([place[id(each)] for each in found.constraints])
    x = np.array([known[id(each)] if id(each) in known else value(each) for each in found.sources], float)
    values[order] = found.problem.values(x)[1] - found.offsets
    entries, (entry_rows, columns) = found.problem.derivatives(x)[1], found.problem.jacobian_pattern
    return Linearized(
        values, sparse.csr_matrix((entries, (order[entry_rows], columns)), (len(values), len(x))), found.sources, x
    )
