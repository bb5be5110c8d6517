"""cyipopt.minimize_ipopt. Callers match the words of its errors, so they are cyipopt's."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from alrel.cyipopt.exceptions import as_bad_option
from alrel.cyipopt.run import Run, as_text, checked_options
from alrel.cyipopt.wrapper import SHORTEST_STEP, IpoptProblemWrapper, apart, with_arguments
from alrel.errors import ModelError
from alrel.runtime.arrays import Vector

__all__ = ["IpoptProblemWrapper", "minimize_ipopt"]


def minimize_ipopt(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    kwargs: dict[str, Any] | None = None,
    method: Any = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: Any = None,
    callback: Any = None,
    options: dict[Any, Any] | None = None,
) -> Any:
    """cyipopt's counterpart of `scipy.optimize.minimize`.

    Args:
        fun: The objective, `fun(x, *args, **kwargs)`.
        x0: The start.
        args: Further arguments of `fun`, `jac` and `hess`.
        kwargs: Their keywords.
        method: If this names one of SciPy's methods, that solves instead of alrel.
        jac: The gradient, or True if `fun` returns it too. Without it, finite differences stand in.
        hess: The Hessian. Then every constraint needs one.
        hessp: Is not supported.
        bounds: A `Bounds`, or a pair for each variable.
        constraints: As in SciPy. A dictionary may have "kwargs" and "hess" too, and a "jac" of True.
        tol: The option `tol`.
        callback: Is supported only by SciPy's methods.
        options: Ipopt's options, `maxiter`, `disp` and `eps`.

    Returns:
        SciPy's `OptimizeResult`, with the dictionary of `Problem.solve` as `info`.

    Raises:
        ModelError: An argument has the wrong type or shape.
        NotImplementedError: `hessp` or `callback` is given, or only some functions have Hessians.
        TypeError: An option is wrong.
    """
    from scipy import optimize  # start-up time

    from alrel.model.scipy_forms import as_functions, listed

    start, args = _start(x0), args if isinstance(args, tuple) else (args,)
    _require(callable(fun), "`fun` must be callable.")
    _require(isinstance(kwargs, dict | None), "`kwargs` must be a dictionary.")
    _require(isinstance(options, dict | None), "`options` must be a dictionary.")
    start, limits = _with_bounds(start, bounds)
    bounds = None if bounds is None else optimize.Bounds(*limits)
    if method is not None:
        fun, jac, hess, hessp = (with_arguments(each, (), kwargs) for each in (fun, jac, hess, hessp))
        constraints = [_for_scipy(each) for each in listed(constraints)]
        return optimize.minimize(
            fun, start, args, method, jac, hess, hessp, bounds, constraints, tol, callback, options
        )
    _require(jac is None or isinstance(jac, bool) or callable(jac), "`jac` must be callable or boolean.")
    _require(hess is None or callable(hess), "`hess` must be callable.")
    tol = tol[()] if isinstance(tol, np.ndarray) else tol
    _require(tol is None or (isinstance(tol, Real) and float(tol) > 0), "`tol` must be a positive scalar.")
    for name, given in (("hessp", hessp), ("callback", callback)):
        if given is not None:
            raise NotImplementedError(f"`{name}` is not yet supported by Ipopt.")

    fun, jac = apart(with_arguments(fun, args, kwargs), with_arguments(jac, args, kwargs))
    constraints, settings = [_for_alrel(each) for each in listed(constraints)], _settings(options or {}, tol)
    functions = as_functions(fun, start, (), jac, with_arguments(hess, args, kwargs), bounds, constraints)
    eps = float(settings.pop("eps", SHORTEST_STEP))
    with as_bad_option():
        checked = checked_options(settings)
    info = Run(functions, checked, eps=eps).solve()
    assert info.alrel
    counts = info.alrel.counts
    return optimize.OptimizeResult(
        x=info["x"], success=info["status"] == 0, status=info["status"],
        message=info["status_msg"], fun=info["obj_val"], info=info, nfev=counts.function_evaluations,
        njev=counts.gradient_evaluations, nit=counts.iterations,
    )  # fmt: skip


def _require(holds: bool, message: str) -> None:
    if not holds:
        raise ModelError(message)


def _start(x0: Any) -> Vector:
    try:
        return np.array(x0, float).ravel()
    except (TypeError, ValueError):
        raise ModelError("`x0` must be a numeric array.") from None


def _with_bounds(start: Vector, bounds: Any) -> tuple[Vector, tuple[Vector, Vector]]:
    """One start may serve for all variables, and NaN is no bound."""
    from alrel.model.scipy_forms import lower_and_upper  # start-up time

    lower, upper = lower_and_upper(bounds, len(start) if len(start) > 1 else None)
    lower, upper = np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
    return start + np.zeros(len(lower)), (lower, upper)


def _settings(options: dict[Any, Any], tol: float | None) -> dict[str, Any]:
    given = {as_text(name): as_text(value) for name, value in options.items()}
    shown = given.pop("disp", 0)
    defaults = {"tol": tol, "max_iter": given.pop("maxiter", None), "print_level": 5 if shown is True else int(shown)}
    if isinstance(given.get("print_level"), bool):
        given["print_level"] = int(given["print_level"])
    return defaults | given


def _for_scipy(constraint: Any) -> Any:
    if not isinstance(constraint, dict):
        return constraint
    return {
        key: with_arguments(each, (), constraint.get("kwargs")) for key, each in constraint.items() if key != "kwargs"
    }


def _for_alrel(constraint: Any) -> Any:
    from scipy.optimize import NonlinearConstraint  # start-up time

    kind = str(constraint.get("type")).lower() if isinstance(constraint, dict) and "fun" in constraint else None
    if kind not in ("eq", "ineq"):
        return constraint
    args, kwargs = tuple(constraint.get("args", ())), constraint.get("kwargs")
    fun, jac, hess = (with_arguments(constraint.get(key), args, kwargs) for key in ("fun", "jac", "hess"))
    fun, jac = apart(fun, jac)
    return NonlinearConstraint(fun, 0.0, 0.0 if kind == "eq" else np.inf, jac or "3-point", hess)
