"""Teaches Pyomo's .nl writer its own MaxExpression and MinExpression, through names that it keeps private."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from pyomo.core.expr import MaxExpression, MinExpression
from pyomo.repn import ampl
from pyomo.repn.util import ExprType

MINIMUM, MAXIMUM = 11, 12  # their opcodes
# The writer evaluates a text that has no variable left. None says that the count of operands follows the opcode.
OPERATORS = {MINIMUM: (None, lambda *values: min(values)), MAXIMUM: (None, lambda *values: max(values))}
NEUTRAL = {MINIMUM: math.inf, MAXIMUM: -math.inf}  # the evaluator would take these for undefined values


@contextmanager
def writing_extrema() -> Iterator[None]:
    """Other solvers' models are written as before."""
    handlers = {MinExpression: partial(_written, MINIMUM), MaxExpression: partial(_written, MAXIMUM)}
    with _extended(ampl._operator_handles, handlers), _extended(ampl.nl_operators, OPERATORS):
        yield


@contextmanager
def _extended(table: dict[Any, Any], added: dict[Any, Any]) -> Iterator[None]:
    before = {key: table[key] for key in added if key in table}
    table.update(added)
    try:
        yield
    finally:
        for key in added:
            del table[key]
        table.update(before)


def _written(opcode: int, visitor: Any, node: Any, *arguments: Any) -> tuple[Any, Any]:
    if all(each[0] is ExprType.CONSTANT for each in arguments):
        _, extremum = OPERATORS[opcode]
        return ExprType.CONSTANT, extremum(*(each[1] for each in arguments))
    operands = [each for each in arguments if each != (ExprType.CONSTANT, NEUTRAL[opcode])]
    texts = [f"o{opcode}\n{len(operands)}\n"]
    variables: list[int] = []
    names = None
    for each in operands:
        text, variables, names = visitor.node_result_to_amplrepn(each).compile_repn("", variables, names)
        texts.append(text)
    return ExprType.GENERAL, visitor.Result(0, None, ("".join(texts), variables, names))
