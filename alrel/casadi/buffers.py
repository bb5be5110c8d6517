"""A CasADi model with CasADi's own derivatives, which read and write NumPy's memory."""

from collections.abc import Callable
from typing import Any

import numpy as np

from alrel.model.calls import Calls
from alrel.model.functions import Functions, FunctionsProblem
from alrel.runtime.arrays import Vector

# The inputs and outputs by the names that nlpsol gives these functions, under which a compiled library has them too
_POINT, _WEIGHTED = ["x", "p"], ["x", "p", "lam:f", "lam:g"]
SIGNATURES = {
    "nlp_f": (_POINT, ["f"]),
    "nlp_g": (_POINT, ["g"]),
    "nlp_grad_f": (_POINT, ["f", "grad:f:x"]),
    "nlp_jac_g": (_POINT, ["g", "jac:g:x"]),
    "nlp_hess_l": (_WEIGHTED, ["triu:hess:gamma:x:x"]),
    "nlp_grad": (_WEIGHTED, ["f", "g", "grad:gamma:x", "grad:gamma:p"]),
}


def derived(oracle: Any, name: str, options: dict[str, Any]) -> Any:
    inputs, outputs = SIGNATURES[name]
    return oracle.factory(name, inputs, outputs, {"gamma": ["f", "g"]} if inputs is _WEIGHTED else {}, options)


class Buffered:
    """Evaluates a function's last output. The parameters are read from one array that all such functions share."""

    def __init__(self, function: Any, parameters: Vector) -> None:
        last = function.n_out() - 1
        self.sparsity = function.sparsity_out(last)
        self._buffer, self._evaluate = function.buffer()
        self._inputs = [np.zeros(function.nnz_in(k)) for k in range(function.n_in()) if k != 1]
        self._result = np.zeros(self.sparsity.nnz())
        for k, array in enumerate([self._inputs[0], parameters, *self._inputs[1:]]):
            self._buffer.set_arg(k, array.data)
        self._buffer.set_res(last, self._result.data)

    def __call__(self, *arguments: Any) -> Vector:
        """As under Ipopt, a failure, such as an integrator's, only means that the function is undefined there."""
        for array, argument in zip(self._inputs, arguments):
            array[:] = argument
        try:
            self._evaluate()
            has_failed = self._buffer.ret()
        except RuntimeError:
            has_failed = True
        if has_failed:
            self._result[:] = np.nan
        return self._result


def problem_of(oracle: Any, parameters: Vector, wants_hessian: bool, options: dict[str, Any]) -> FunctionsProblem:
    """A derivative that CasADi cannot make, as of a Callback without any, is left to alrel's stand-ins."""

    def buffered(name: str) -> Buffered:
        return Buffered(derived(oracle, name, options), parameters)

    def if_possible(name: str) -> Buffered | None:
        try:
            return buffered(name)
        except RuntimeError:
            return None

    n, m = oracle.nnz_in(0), oracle.nnz_out(1)
    gradient = if_possible("nlp_grad_f")
    jacobian = if_possible("nlp_jac_g") if m else None
    hessian = if_possible("nlp_hess_l") if wants_hessian and gradient and (jacobian or not m) else None
    functions = Functions(
        _dense(buffered("nlp_f"), 1),
        np.zeros(n),
        gradient=gradient and _dense(gradient, n),
        constraints=buffered("nlp_g") if m else None,
        constraint_lower=np.zeros(m),
        jacobian=jacobian,
        jacobian_structure=jacobian and jacobian.sparsity.get_triplet(),
        hessian=hessian,
        hessian_structure=hessian and hessian.sparsity.get_triplet()[::-1],
    )
    calls = Calls(functions)
    calls.constraint_count = m
    return FunctionsProblem(functions, calls)


def _dense(function: Buffered, size: int) -> Callable[[Vector], Any]:
    if function.sparsity.nnz() == size:
        return function
    places = np.array(function.sparsity.find(), int)
    return lambda x: np.bincount(places, function(x), size)
