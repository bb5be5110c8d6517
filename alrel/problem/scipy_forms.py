"""A model in the forms of scipy.optimize.minimize, as Functions."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from alrel._types import Vector
from alrel.errors import ModelError
from alrel.problem.bounds import push_inside
from alrel.problem.differences import Differences
from alrel.problem.functions import Functions


class _Rows(NamedTuple):
    values: Callable[[Vector], Any]
    jacobian: Callable[[Vector], Any] | None
    hessian: Callable[[Vector, Vector], Any] | None
    lower: Any
    upper: Any


def listed(constraints: Any) -> list[Any]:
    if not isinstance(constraints, Iterable) or isinstance(constraints, dict):
        return [] if constraints is None else [constraints]
    return list(constraints)


def as_functions(
    fun: Callable[..., Any], x0: Any, args: tuple[Any, ...], jac: Any, hess: Any, bounds: Any, constraints: list[Any]
) -> Functions:
    """Second derivatives are used if the objective and every nonlinear constraint have them."""
    x0 = np.atleast_1d(np.asarray(x0, float))
    lower, upper = _bounds(bounds, len(x0))
    blocks = [_rows(each, len(x0)) for each in constraints]
    with np.errstate(all="ignore"):
        sizes = [np.size(block.values(push_inside(x0, lower, upper, 1e-2))) for block in blocks]

    jacobians = [block.jacobian or Differences(block.values, lower, upper) for block in blocks]

    def jacobian(x: Vector) -> Any:
        parts = [each(x) for each in jacobians]
        if any(map(sparse.issparse, parts)):
            return sparse.vstack([_stored_whole(part) for part in parts])
        return np.vstack(parts)

    def hessian(x: Vector, objective_weight: float, weights: Vector) -> Any:
        parts = [objective_weight * _matrix(hess(x, *args), len(x))]
        parts += [
            _matrix(block.hessian(x, v), len(x))
            for block, v in zip(blocks, np.split(weights, np.cumsum(sizes)))
            if block.hessian
        ]
        # Adding sparse matrices would drop the entries that are zero just now.
        stored = [_stored_whole(part) for part in parts]
        data, rows, columns = (
            np.concatenate([getattr(part, name) for part in stored]) for name in ("data", "row", "col")
        )
        return sparse.coo_matrix((data, (rows, columns)), shape=(len(x), len(x)))

    def limits(side: str) -> Vector:
        return np.concatenate(
            [np.empty(0), *(np.broadcast_to(getattr(block, side), size) for block, size in zip(blocks, sizes))]
        )

    return Functions(
        lambda x: fun(x, *args),
        x0,
        gradient=(lambda x: jac(x, *args)) if callable(jac) else None,
        lower=lower,
        upper=upper,
        constraints=(lambda x: np.concatenate([np.ravel(block.values(x)) for block in blocks])) if blocks else None,
        constraint_lower=limits("lower"),
        constraint_upper=limits("upper"),
        jacobian=jacobian if any(block.jacobian for block in blocks) else None,
        hessian=hessian if callable(hess) and all(block.hessian for block in blocks) else None,
    )


def _bounds(bounds: Any, n: int) -> tuple[Vector, Vector]:
    if bounds is None:
        bounds = Bounds()
    elif not isinstance(bounds, Bounds):
        pairs = [(-np.inf if low is None else low, np.inf if high is None else high) for low, high in bounds]
        bounds = Bounds(*([np.asarray(pair[side], float).item() for pair in pairs] for side in (0, 1)))
    if np.size(bounds.lb) not in (1, n):
        raise ModelError(f"there are {np.size(bounds.lb)} bounds for {n} variables")
    return np.broadcast_to(bounds.lb, n).astype(float), np.broadcast_to(bounds.ub, n).astype(float)


def _rows(given: Any, n: int) -> _Rows:
    if isinstance(given, LinearConstraint):
        return _Rows(given.A.dot, lambda _: given.A, lambda *_: sparse.coo_matrix((n, n)), given.lb, given.ub)
    if isinstance(given, NonlinearConstraint):
        jacobian, hessian = (each if callable(each) else None for each in (given.jac, given.hess))
        return _Rows(given.fun, jacobian, hessian, given.lb, given.ub)
    if not isinstance(given, dict) or str(given.get("type")).lower() not in ("eq", "ineq") or "fun" not in given:
        raise ModelError(
            "a constraint must be a LinearConstraint, a NonlinearConstraint, "
            "or a dict with 'fun' and a 'type' of 'eq' or 'ineq'"
        )
    args, upper = given.get("args", ()), 0.0 if given["type"].lower() == "eq" else np.inf
    jacobian = (lambda x: given["jac"](x, *args)) if callable(given.get("jac")) else None
    return _Rows(lambda x: given["fun"](x, *args), jacobian, None, 0.0, upper)


def _matrix(given: Any, n: int) -> Any:
    if hasattr(given, "matmat"):
        return given.matmat(np.eye(n))
    return given if sparse.issparse(given) else np.asarray(given, float)


def _stored_whole(matrix: Any) -> Any:
    """In coordinates. A dense matrix keeps its zeros, since they may not stay zero."""
    if sparse.issparse(matrix):
        return matrix.tocoo()
    dense = np.atleast_2d(matrix)
    return sparse.coo_matrix((dense.ravel(), np.indices(dense.shape).reshape(2, -1)), shape=dense.shape)
