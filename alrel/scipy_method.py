"""alrel as a method of scipy.optimize.minimize."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from alrel.model.functions import FunctionsProblem
from alrel.model.scipy_forms import as_functions, listed
from alrel.options.declared import is_known
from alrel.output.log import EXITS
from alrel.result import Iteration
from alrel.run.journal import Callback
from alrel.runtime.arrays import Vector
from alrel.solver import solve


def minimize(
    fun: Callable[..., float],
    x0: Any,
    args: tuple[Any, ...] = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    maxiter: int | None = None,
    disp: bool = False,
    eps: float | None = None,
    **options: Any,
) -> OptimizeResult:
    """A method for SciPy: `scipy.optimize.minimize(..., method=alrel.minimize)`.

    Args:
        fun: The objective, `fun(x, *args)`.
        x0: The start.
        args: Further arguments of `fun`, `jac` and `hess`.
        jac: The gradient. Without it, finite differences stand in.
        hess: The Hessian. It is used only if every nonlinear constraint has one too.
        hessp: `hessp(x, p, *args)` returns the Hessian times p. It is used likewise, if there is no `hess`.
        bounds: A `Bounds`, or a pair for each variable.
        constraints: `LinearConstraint`, `NonlinearConstraint` or dictionaries.
        callback: As in SciPy.
        maxiter: The option `max_iter`.
        disp: Whether to print the log.
        eps: The shortest step of a finite difference.
        **options: Any of alrel's options. Others get SciPy's warning.

    Returns:
        SciPy's `OptimizeResult`. Its field `alrel` is the `Result`.

    Raises:
        ModelError: A function or a bound has the wrong shape.
        OptionError: An option's value is out of range.
    """
    constraints = listed(constraints)
    if any(np.any(getattr(each, "keep_feasible", False)) for each in constraints):
        warnings.warn("alrel keeps only the bounds feasible, and ignores keep_feasible", OptimizeWarning, stacklevel=3)
    if unknown := [name for name in options if not is_known(name)]:  # SciPy's methods warn of these too
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, stacklevel=3)
        options = {name: value for name, value in options.items() if name not in unknown}
    problem = FunctionsProblem(as_functions(fun, x0, args, jac, hess, bounds, constraints, hessp))
    problem.calls.shortest_step = float(np.max(eps)) if eps is not None else 0.0
    defaults = {"max_iter": maxiter, "print_level": 5 if disp else None}
    result = solve(problem, callback=callback and _adapt(callback), **(defaults | options))
    with np.errstate(all="ignore"):
        gradient, counts = problem.derivatives(result.x)[0], result.counts
    return OptimizeResult(
        x=result.x, fun=result.objective, success=result.success, status=result.status.value,
        message=f"{EXITS[result.status]}. {result.message}".strip(), nit=counts.iterations,
        nfev=counts.function_evaluations, njev=counts.gradient_evaluations, nhev=counts.hessian_evaluations,
        jac=gradient, maxcv=result.residuals.primal, alrel=result,
    )  # fmt: skip


def _adapt(callback: Callable[..., Any]) -> Callback:
    """SciPy has callback(intermediate_result), callback(xk) and callback(xk, state).

    Each stops a solve by StopIteration, and the last also by returning True.
    """
    try:
        parameters = inspect.signature(callback).parameters
    except ValueError:  # a built-in
        parameters = inspect.signature(lambda x: x).parameters
    required = [each for each in parameters.values() if each.default is each.empty and each.kind < each.VAR_POSITIONAL]

    def adapted(x: Vector, iteration: Iteration) -> bool:
        if not iteration.trials:
            return False
        violation = iteration.primal_infeasibility
        state = OptimizeResult(x=x, fun=iteration.objective, nit=iteration.number, constr_violation=violation)
        try:
            if set(parameters) == {"intermediate_result"}:
                callback(intermediate_result=state)
            elif len(required) == 2:
                return bool(callback(x, state))
            else:
                callback(x)
        except StopIteration:
            return True
        return False

    return adapted
