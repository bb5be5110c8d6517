"""A model in the forms of scipy.optimize.minimize, as Functions."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from alrel.errors import ModelError
from alrel.model.bounds import push_inside
from alrel.model.calls import as_vector, isolated
from alrel.model.functions import Functions, PartlyDifferenced
from alrel.runtime.arrays import Vector


class _Constraints(NamedTuple):
    values: Callable[[Vector], Any]
    jacobian: Callable[[Vector], Any] | None
    hessian: Callable[[Vector, Vector], Any] | None
    lower: Any
    upper: Any
    sparsity: Any = None  # of a Jacobian that is left to differences


def listed(constraints: Any) -> list[Any]:
    if constraints is None:
        return []
    if not isinstance(constraints, Iterable) or isinstance(constraints, dict):
        return [constraints]
    return list(constraints)


def as_functions(
    fun: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...],
    jac: Any,
    hess: Any,
    bounds: Any,
    constraints: list[Any],
    hessp: Any = None,
) -> Functions:
    """Returns the model as Functions. `hess` or `hessp` counts only if every nonlinear constraint has a Hessian."""
    x0 = np.atleast_1d(np.asarray(x0, float))
    lower, upper = lower_and_upper(bounds, len(x0))
    blocks = [_constraints(each, len(x0)) for each in constraints]
    first = push_inside(x0, lower, upper, 1e-2)
    with np.errstate(all="ignore"):
        first_parts = [np.asarray(block.values(first)) for block in blocks]  # the solve asks for these first
    sizes = [part.size for part in first_parts]
    last_hessians: tuple[Vector, list[Any]] = np.empty(0), []  # x and the weights, and the constraints' matrices there

    def values(x: Vector) -> Vector:
        nonlocal first_parts
        if first_parts and np.array_equal(x, first):
            parts = first_parts
            first_parts = []
        else:
            parts = [block.values(x) for block in blocks]
        return np.concatenate([np.ravel(part) for part in parts])

    def jacobian(x: Vector) -> Any:
        """Returns the blocks' Jacobians in one matrix. A block that has none gives its pattern."""
        parts = [
            block.jacobian(x) if block.jacobian else _pattern(block, size, len(x)) for block, size in zip(blocks, sizes)
        ]
        if any(map(sparse.issparse, parts)):
            return sparse.vstack([_stored_whole(part) for part in parts])
        return np.vstack(parts)

    def hessian(x: Vector, objective_weight: float, weights: Vector) -> Any:
        parts = [objective_weight * _matrix(hess(x.copy(), *args), len(x))]
        for block, block_weights in zip(blocks, np.split(weights, np.cumsum(sizes))):
            if block.hessian:
                parts.append(_matrix(block.hessian(x, block_weights), len(x)))
        # Adding sparse matrices would drop the entries that are zero just now.
        stored = [_stored_whole(part) for part in parts]
        data = np.concatenate([part.data for part in stored])
        rows = np.concatenate([part.row for part in stored])
        columns = np.concatenate([part.col for part in stored])
        return sparse.coo_matrix((data, (rows, columns)), shape=(len(x), len(x)))

    def hessian_product(x: Vector, objective_weight: float, weights: Vector, vector: Vector) -> Vector:
        nonlocal last_hessians
        if not np.array_equal(last_hessians[0], at := np.append(x, weights)):
            shares = np.split(weights, np.cumsum(sizes))
            last_hessians = at, [block.hessian(x, share) for block, share in zip(blocks, shares) if block.hessian]
        product = objective_weight * np.ravel(hessp(x, vector.copy(), *args))
        return sum((np.ravel(matrix @ vector) for matrix in last_hessians[1]), product)

    def bounds_of(side: str) -> Vector:
        parts = (np.broadcast_to(getattr(block, side), size) for block, size in zip(blocks, sizes))
        return np.concatenate([np.empty(0), *parts])

    is_differenced = np.repeat([not block.jacobian for block in blocks], sizes).astype(bool)
    has_pattern = is_differenced.all() and any(block.sparsity is not None for block in blocks)
    return PartlyDifferenced(
        lambda x: fun(x, *args),
        x0,
        gradient=(lambda x: jac(x, *args)) if callable(jac) else None,
        lower=lower,
        upper=upper,
        constraints=values if blocks else None,
        constraint_lower=bounds_of("lower"),
        constraint_upper=bounds_of("upper"),
        jacobian=jacobian if any(block.jacobian for block in blocks) else None,
        hessian=hessian if callable(hess) and all(block.hessian for block in blocks) else None,
        hessian_product=hessian_product if callable(hessp) and all(block.hessian for block in blocks) else None,
        jacobian_structure=sparse.coo_matrix(jacobian(first)).nonzero() if has_pattern else None,
        rows_without_jacobian=np.flatnonzero(is_differenced),
    )


def _pattern(block: _Constraints, height: int, width: int) -> Any:
    if block.sparsity is None:
        return np.ones((height, width))
    pattern = sparse.coo_matrix(block.sparsity != 0, dtype=float)
    if pattern.shape != (height, width):
        raise ModelError(f"finite_diff_jac_sparsity has the shape {pattern.shape}, not {(height, width)}")
    return pattern


def lower_and_upper(bounds: Any, n: int | None) -> tuple[Vector, Vector]:
    """Returns the bounds as two arrays. Besides SciPy's forms, one pair may serve for all variables.

    Callers of cyipopt match the words of these errors.
    """
    try:
        lower, upper = zip(*_as_pairs(bounds), strict=True)
    except (IndexError, TypeError, ValueError):
        raise ModelError("`bounds` must specify both lower and upper limits for each variable.") from None
    sides = [np.hstack(side).tolist() for side in (lower, upper)]
    if n is None:
        n = max(map(len, sides))
    if any(len(side) not in (1, n) for side in sides):
        counts = f"There are {len(sides[0])} bounds for {n} variables."
        raise ModelError(f"The number of lower bounds, upper bounds, and variables must be the same. {counts}")
    try:
        return as_vector(sides[0], n, "lower", -np.inf), as_vector(sides[1], n, "upper", np.inf)
    except ModelError:
        raise ModelError("The bounds must be numeric.") from None


def _as_pairs(bounds: Any) -> list[Any]:
    if bounds is None:
        return [(None, None)]
    if hasattr(bounds, "lb"):
        return [(bounds.lb, bounds.ub)]
    entries = list(bounds)
    is_one_pair = np.isscalar(entries[0]) or entries[0] is None
    return [entries] if is_one_pair else entries


def _constraints(given: Any, n: int) -> _Constraints:
    if isinstance(given, LinearConstraint):
        return _Constraints(given.A.dot, lambda _: given.A, lambda *_: sparse.coo_matrix((n, n)), given.lb, given.ub)
    if isinstance(given, NonlinearConstraint):
        jacobian = isolated(given.jac) if callable(given.jac) else None
        hessian = isolated(given.hess) if callable(given.hess) else None
        pattern = given.finite_diff_jac_sparsity
        if pattern is not None and not sparse.issparse(pattern):
            pattern = np.atleast_2d(pattern)
        return _Constraints(isolated(given.fun), jacobian, hessian, given.lb, given.ub, pattern)
    if not isinstance(given, dict) or str(given.get("type")).lower() not in ("eq", "ineq") or "fun" not in given:
        raise ModelError(
            "a constraint must be a LinearConstraint, a NonlinearConstraint, "
            "or a dict with 'fun' and a 'type' of 'eq' or 'ineq'"
        )
    args = given.get("args", ())
    upper = 0.0 if given["type"].lower() == "eq" else np.inf
    jacobian = isolated(lambda x: given["jac"](x, *args)) if callable(given.get("jac")) else None
    return _Constraints(isolated(lambda x: given["fun"](x, *args)), jacobian, None, 0.0, upper)


def _matrix(given: Any, n: int) -> Any:
    if hasattr(given, "matmat"):
        return given.matmat(np.eye(n))
    return given if sparse.issparse(given) else np.asarray(given, float)


def _stored_whole(matrix: Any) -> Any:
    """Returns the matrix in coordinate form. A dense matrix keeps its zeros, since they may not stay zero."""
    if sparse.issparse(matrix):
        return matrix.tocoo()
    dense = np.atleast_2d(matrix)
    return sparse.coo_matrix((dense.ravel(), np.indices(dense.shape).reshape(2, -1)), shape=dense.shape)
