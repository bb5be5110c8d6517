"""Whether an MX function is worth expanding into scalar operations."""

import math
from typing import Any

import casadi

# So many operations are always worth it, and so many more for each variable and constraint. A dense network or a large
# product of matrices has more, and CasADi's own kernels for matrices serve it better.
FREE_OPERATIONS = 100_000
OPERATIONS_PER_ENTRY = 500
_ONLY_MOVING = {
    getattr(casadi, f"OP_{name}")
    for name in """INPUT OUTPUT CONST RESHAPE TRANSPOSE HORZCAT VERTCAT DIAGCAT HORZSPLIT VERTSPLIT DIAGSPLIT
    GETNONZEROS SETNONZEROS PROJECT HORZREPMAT""".split()  # noqa: SIM905
}


def expanded(function: Any) -> Any | None:
    """Returns the function in SX, or None if that is impossible or would be far larger."""
    if function.is_a("SXFunction"):
        return function
    most = FREE_OPERATIONS + OPERATIONS_PER_ENTRY * (function.nnz_in() + function.nnz_out())
    if operation_count(function, {}) > most:
        return None
    try:
        return function.expand()
    except RuntimeError:  # as for a linear solver, or an index that depends on the data
        return None


def operation_count(function: Any, known: dict[int, float]) -> float:
    """Estimates the scalar operations. It is infinite for a function without any, such as an integrator or a spline."""
    key = hash(function)
    if key not in known:
        if function.is_a("SXFunction"):
            known[key] = function.n_instructions()
        elif function.is_a("MXFunction"):
            codes = map(function.instruction_id, range(function.n_instructions()))
            working = ((k, code) for k, code in enumerate(codes) if code not in _ONLY_MOVING)
            known[key] = sum(_of_node(function.instruction_MX(k), code, known) for k, code in working)
        elif function.class_name().endswith("Map"):
            mapped = function.info()
            known[key] = mapped["n"] * operation_count(mapped["f"], known)
        else:
            known[key] = math.inf
    return known[key]


def _of_node(node: Any, code: int, known: dict[int, float]) -> float:
    if code == casadi.OP_CALL:
        return operation_count(node.which_function(), known)
    if code == casadi.OP_MTIMES:  # it adds the product of its last two arguments to its first
        left, right = node.dep(1), node.dep(2)
        return 2 * left.nnz() * right.nnz() / max(1, left.size2())
    if code in (casadi.OP_SOLVE, casadi.OP_INVERSE, casadi.OP_DETERMINANT):
        return float(node.dep(node.n_dep() - 1).size1() ** 3)
    return node.dep(0).nnz() if node.is_scalar() and node.n_dep() else node.nnz()
