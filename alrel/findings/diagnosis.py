"""Tells the user, by name, what is wrong with a model or with the point where a solve ended."""

from collections.abc import Callable
from typing import Any

import numpy as np

from alrel.model.problem import Failure, Problem
from alrel.result import Finding
from alrel.runtime.arrays import Mask, Vector, largest
from alrel.scaling.scaled import ScaledProblem
from alrel.views.names import FEW, first_named

MOST_LISTED, MOST_RECORDED = 10, 100  # components, in a text and in a Finding
NEED_POSITIVE = ("sqrt", "log", "log10", "a power")
FOR_BOTH_SIGNS = " If it may change sign, write the function for both, as in q * abs(q)**0.852."
VISIBLE = 1e-6  # of the largest entry; what is smaller is left over from the iteration


def listing(lines: list[str], most: int = MOST_LISTED) -> str:
    rest = [f"... and {len(lines) - most} more"] if len(lines) > most else []
    return "".join(f"\n  {line}" for line in lines[:most] + rest)


def largest_first(values: Vector, least: float = VISIBLE) -> list[int]:
    """The entries above this share of the largest. Those that rounding alone tells apart keep their order."""
    shares = abs(values) / (largest(values) or 1.0)
    order = np.argsort(-np.round(shares, 6), kind="stable")
    return order[shares[order] > least].tolist()


def is_unbounded_toward(direction: Vector, lower: Vector, upper: Vector) -> Mask:
    return np.isinf(np.where(direction > 0, upper, lower))


def of_variables(problem: ScaledProblem, scaled: Vector) -> Vector:
    """In the original's order and units, with zero for a fixed variable."""
    values = np.zeros(len(problem.original.lower))
    values[problem.layout.variables] = scaled / problem.variable_scales
    return values


def describe_crossed_bounds(problem: Problem) -> str:
    lines = [
        f"{name(i)} has the lower bound {lower[i]:.15g} and the upper bound {upper[i]:.15g}"
        for name, lower, upper in (
            (problem.variable_name, problem.lower, problem.upper),
            (problem.constraint_name, problem.constraint_lower, problem.constraint_upper),
        )
        for i in ((lower > upper) | (lower == np.inf) | (upper == -np.inf)).nonzero()[0]
    ]
    return f"No value lies between these bounds:{listing(lines)}" if lines else ""


def describe_undefined(problem: Problem, x: Vector) -> str:
    objective, constraints = problem.values(x)
    for i in [*np.flatnonzero(~np.isfinite(constraints)).tolist()[:1], *[None] * (not np.isfinite(objective))]:
        cause = _describe_failure(problem, x, failure) if (failure := problem.failure(x, i)) else ""
        return f"{'the objective' if i is None else problem.constraint_name(i)} is undefined{cause and ': ' + cause}"
    gradient, jacobian = problem.derivatives(x)
    pattern_rows, pattern_columns = problem.jacobian_pattern
    entries = np.flatnonzero(~np.isfinite(jacobian))[:1]
    places = [(problem.constraint_name(pattern_rows[k]), pattern_columns[k]) for k in entries]
    places += [("the objective", j) for j in np.flatnonzero(~np.isfinite(gradient))[:1]]
    for function, j in places:
        return f"the derivative of {function} by {problem.variable_name(j)} is not finite at {x[j]:g}"
    return "the model gave a value that is not finite"


def _describe_failure(problem: Problem, x: Vector, failure: Failure) -> str:
    where = ", ".join(f"{problem.variable_name(j)} = {x[j]:g}" for j in failure.variables)
    return f"{failure.operation} of {' and '.join(f'{argument:g}' for argument in failure.arguments)}, where {where}"


def describe_undefined_curvature(problem: Problem, variables: tuple[int, int]) -> str:
    names = " and ".join(problem.variable_name(j) for j in variables if j < len(problem.lower))
    return (
        f"The Hessian was not a number, first in its entry for {names}. Zero has stood in for such entries, "
        "which slows the solve and may hide a saddle. hessian_approximation=limited-memory needs none."
    )


def finding(kind: str, text: str, chosen: Any, name: Callable[[int], str], numbers: Vector) -> Finding:
    """Of the chosen components. In the text, {names} and {values} stand for the first few."""
    names, values = [name(k) for k in chosen[:MOST_RECORDED]], numbers[chosen[:MOST_RECORDED]].tolist()
    shown = {
        "names": first_named(range(len(chosen)), lambda k: names[k]),
        "values": first_named(range(len(chosen)), lambda k: f"{names[k]} = {values[k]:.3g}", FEW),
    }
    return Finding(kind, names, values, text.format_map(shown))


def ray_finding(problem: Problem, direction: Vector, is_exact: bool) -> Finding:
    """`direction` is a ray, or else the way from the start to a point far out."""
    direction = direction * is_unbounded_toward(direction, problem.lower, problem.upper)
    direction, chosen = direction / (largest(direction) or 1.0), largest_first(direction)
    lines = [f"{problem.variable_name(j)}: {direction[j]:+.6g}" for j in chosen]
    claim = "improves without end along this direction" if is_exact else "goes on improving far out in this direction"
    text = f"The objective {claim}. Bound one of its variables:{listing(lines)}"
    return finding("ray", "", chosen, problem.variable_name, direction)._replace(text=text)


def domain_finding(problem: Problem, outside: Vector) -> Finding:
    """`outside` is a trial point at which the model is undefined."""
    text = f"The steps keep being cut short, since just ahead {describe_undefined(problem, outside)}."
    constraints = np.flatnonzero(~np.isfinite(problem.values(outside)[1])).tolist()[:1]
    names, numbers = [problem.constraint_name(i) for i in constraints], [np.nan] * len(constraints)
    if failure := problem.failure(outside, constraints[0] if constraints else None):
        numbers = failure.arguments[: len(constraints)] + outside[failure.variables].tolist()
        names += map(problem.variable_name, failure.variables)
        if failure.operation in NEED_POSITIVE and failure.arguments[0] <= 0:
            text += (
                f"\nThe argument of {failure.operation} wants to go negative. Bound it, and look for what drives it."
            )
            text += FOR_BOTH_SIGNS * (not failure.operation.startswith("log"))
    return Finding("domain", names, numbers, text)


def describe_worst(problem: Problem, shifts: Vector | None, unexplained_gradient: Vector) -> str:
    """For a solve that has failed. `shifts` is None if the point is feasible."""
    if shifts is not None:
        lines = [f"{problem.constraint_name(i)} by {abs(shifts[i]):.3g}" for i in largest_first(shifts)]
        advice = "Start closer to meeting them, or scale them"
        return f"The best point seen violates these constraints most. {advice}:{listing(lines, FEW)}"
    lines = [f"{problem.variable_name(j)}: {unexplained_gradient[j]:+.3g}" for j in largest_first(unexplained_gradient)]
    advice = "Check that the model is smooth and bounded in them, or scale them"
    worst = f" The Lagrangian's gradient is largest in these variables. {advice}:{listing(lines, FEW)}"
    return "The best point seen is feasible." + worst * bool(lines)
