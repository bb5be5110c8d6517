"""Teaches Pyomo's .nl writer its own MaxExpression and MinExpression, through names that it keeps private."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from pyomo.core.expr import MaxExpression, MinExpression
from pyomo.repn import ampl
from pyomo.repn.util import ExprType

OPCODES = {MinExpression: 11, MaxExpression: 12}


@contextmanager
def writing_extrema() -> Iterator[None]:
    """Other solvers' models are written as before."""
    handlers = getattr(ampl, "_operator_handles", {})
    added = {kind: partial(_written, opcode) for kind, opcode in OPCODES.items()}
    before = {kind: handlers[kind] for kind in added if kind in handlers}
    handlers.update(added)
    try:
        yield
    finally:
        for kind in added:
            del handlers[kind]
        handlers.update(before)


def _written(opcode: int, visitor: Any, node: Any, *arguments: Any) -> tuple[Any, Any]:
    if all(each[0] is ExprType.CONSTANT for each in arguments):
        return ExprType.CONSTANT, (min if opcode == OPCODES[MinExpression] else max)(each[1] for each in arguments)
    so_far: tuple[Any, ...] = (f"o{opcode}\n{len(arguments)}\n",)
    for each in arguments:
        so_far = visitor.node_result_to_amplrepn(each).compile_repn(*so_far)
    return ExprType.GENERAL, visitor.Result(0, None, so_far)
