"""The values and derivatives of Pyomo's expressions, by every Var and mutable Param in them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import value
from pyomo.core.expr import EqualityExpression
from pyomo.core.expr.numvalue import native_types
from scipy import sparse

from alrel.runtime.arrays import Indices, Vector, irregular_signs
from alrel.sensitivity.jumps import jumping
from pyomo_alrel.translation.compiled import Parametric, parametric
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


def compiled(
    expressions: Sequence[Any], objectives: Sequence[Any] = (), must_be_sparse: bool = False
) -> tuple[Parametric, Indices]:
    """Returns a problem whose constraints have these bodies, and for each of those the index of its expression."""
    equations = [_Equation(EqualityExpression((each, 0))) for each in expressions]
    found = parametric(equations, list(objectives), "expressions", PLAIN_WRITER, must_be_sparse)
    place = {id(each): k for k, each in enumerate(equations)}
    return found, np.array([place[id(each)] for each in found.constraints], int)


def linearized(expressions: Sequence[Any], known: Mapping[int, float], marks_kinks: bool = False) -> Linearized:
    """Where each Var and Param has the value that is known by its id, or else its present one.

    With `marks_kinks`, a derivative that differs by side is NaN.
    """
    constants = [
        each if type(each) in native_types else value(each) if each.is_constant() else None for each in expressions
    ]
    values = np.array(constants, float)
    varying = np.array([k for k, each in enumerate(constants) if each is None], int)
    if not len(varying):
        return Linearized(values, sparse.csr_matrix((len(values), 0)), [], np.empty(0))
    found, order = compiled([expressions[k] for k in varying.tolist()])
    order = varying[order]
    x = np.array([known[id(each)] if id(each) in known else value(each) for each in found.sources], float)
    values[order] = found.problem.values(x)[1] - found.offsets
    entries, (entry_rows, columns) = found.problem.derivatives(x)[1], found.problem.jacobian_pattern
    if marks_kinks and found.problem.expressions_with_kinks():
        entries[jumping(lambda at: found.problem.derivatives(at)[1], x, irregular_signs(len(x)))] = np.nan
    return Linearized(
        values, sparse.csr_matrix((entries, (order[entry_rows], columns)), (len(values), len(x))), found.sources, x
    )
