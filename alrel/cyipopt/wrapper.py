"""Functions in SciPy's form as callbacks. Some callers make a Problem from them by cyipopt.IpoptProblemWrapper."""

from collections.abc import Callable
from typing import Any

import numpy as np

from alrel.errors import ModelError
from alrel.model.calls import isolated, snapshot
from alrel.runtime.arrays import Vector

SHORTEST_STEP = 1e-8  # of finite differences, unless the option eps gives another


def with_arguments(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any] | None) -> Any:
    if not callable(function) or not (args or kwargs):
        return function
    return lambda *first: function(*first, *args, **(kwargs or {}))


def apart(function: Callable[[Vector], Any], derivative: Any) -> tuple[Callable[[Vector], Any], Any]:
    """If `derivative` is True, the function returns both."""
    if derivative is not True:
        return function, derivative or None
    last: list[Any] = [None, None]

    def both(x: Vector) -> Any:
        if not np.array_equal(x, last[0]):
            last[:] = x.copy(), [snapshot(each) for each in function(x)]
        return last[1]

    return lambda x: both(x)[0], lambda x: both(x)[1]


class IpoptProblemWrapper:
    """Makes the callbacks of a `Problem` from SciPy's forms.

    Args:
        fun: As for `minimize_ipopt`.
        args: As for `minimize_ipopt`.
        kwargs: As for `minimize_ipopt`.
        jac: As for `minimize_ipopt`.
        hess: As for `minimize_ipopt`.
        hessp: Is not supported.
        constraints: Dictionaries, as for `minimize_ipopt`.
        eps: The step of finite differences.
        con_dims: How many values each dictionary gives.
        sparse_jacs: Whether each one's Jacobian is sparse.
        jac_nnz_row: The rows of the Jacobian's entries: all of a dense block's, row by row, and a sparse one's
            stored ones.
        jac_nnz_col: Their columns.
        hess_tril: For sparse Hessians, the places of the lower triangle among their stored entries.
        hess_nnz_row: The rows of those entries.
        hess_nnz_col: Their columns.

    Raises:
        ModelError: A function is not callable.
        NotImplementedError: `hessp` is given, or only some functions have Hessians.
    """

    nfev = njev = nit = 0

    def __init__(
        self, fun: Any, args: Any = (), kwargs: Any = None, jac: Any = None, hess: Any = None, hessp: Any = None,
        constraints: Any = (), eps: float = SHORTEST_STEP, con_dims: Any = (), sparse_jacs: Any = (),
        jac_nnz_row: Any = (), jac_nnz_col: Any = (), hess_tril: Any = None, hess_nnz_row: Any = None,
        hess_nnz_col: Any = None,
    ) -> None:  # fmt: skip
        if hessp is not None:
            raise NotImplementedError("`hessp` is not yet supported by Ipopt.")
        args = args if isinstance(args, tuple) else (args,)
        given = [{"fun": fun, "jac": jac, "hess": hess, "args": args, "kwargs": kwargs}]
        given += [constraints] if isinstance(constraints, dict) else constraints
        if len({each.get("hess") is None for each in given}) > 1:
            raise NotImplementedError("hessian has to be provided for the objective and all constraints")
        self._objective, *self._constraints = (_Block(each, eps) for each in given)
        self._sizes, self._are_sparse, self._structure = con_dims, sparse_jacs, (jac_nnz_row, jac_nnz_col)
        self._lower_entries = None
        if hess_nnz_row is not None and hess_nnz_col is not None:
            if hess_tril is None:
                raise TypeError("`hess_tril` is required for sparse hessians")
            self._lower_entries, self.hessianstructure = hess_tril, lambda: (hess_nnz_row, hess_nnz_col)
        if hess is not None:
            self.hessian = self._hessian

    def objective(self, x: Vector) -> Any:
        self.nfev += 1
        return self._objective.values(x)

    def gradient(self, x: Vector) -> Any:
        self.njev += 1
        return self._objective.derivatives(x)

    def evaluate_fun_with_grad(self, x: Vector) -> tuple[Any, Any]:
        return self.objective(x), self.gradient(x)

    def constraints(self, x: Vector) -> Vector:
        return np.hstack([each.values(x) for each in self._constraints])

    def jacobianstructure(self) -> tuple[Any, Any]:
        return self._structure

    def jacobian(self, x: Vector) -> Vector:
        blocks = zip((each.derivatives(x) for each in self._constraints), self._are_sparse, strict=True)
        return np.hstack([matrix.data if is_sparse else np.ravel(matrix) for matrix, is_sparse in blocks])

    def _hessian(self, x: Vector, lagrange: Vector, obj_factor: float) -> Vector:
        weights = np.split(lagrange, np.cumsum(self._sizes, dtype=int)[:-1])
        parts = [obj_factor * self._objective.hessian(x)]
        parts += [each.hessian(x, own) for each, own in zip(self._constraints, weights)]
        if self._lower_entries is None:
            return np.sum(parts, axis=0)[np.tril_indices(len(x))]
        return np.concatenate([part.data for part in parts])[self._lower_entries]

    def intermediate(self, _: int, iteration: int, *__: Any) -> None:
        self.nit = iteration


class _Block:
    def __init__(self, given: dict[str, Any], step: float) -> None:
        from scipy.optimize import approx_fprime  # start-up time

        if not callable(given["fun"]):
            raise ModelError("`fun` must be callable.")
        arguments = tuple(given.get("args", ())), given.get("kwargs")
        values, derivatives, hessian = (with_arguments(given.get(key), *arguments) for key in ("fun", "jac", "hess"))
        values, derivatives = apart(values, derivatives)
        self.values = isolated(values)
        self.derivatives = isolated(derivatives or (lambda x: approx_fprime(x, self.values, step)))
        self.hessian = isolated(hessian)
