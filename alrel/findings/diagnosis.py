"""Tells the user, by name, what is wrong with a model or with the point where a solve ended."""

from collections.abc import Callable
from typing import Any

import numpy as np

from alrel.judgement.runaway import is_unbounded_toward
from alrel.model.problem import Problem
from alrel.reformulation.chain import Chain
from alrel.result import Finding
from alrel.runtime.arrays import Vector, largest
from alrel.scaling.scaled import ScaledProblem
from alrel.views.names import FEW, first_named

MOST_LISTED = 10  # components in a text
MOST_RECORDED = 100  # components in a Finding
NEED_POSITIVE = ("sqrt", "log", "log10", "a power")
FOR_BOTH_SIGNS = " If it may change sign, write the function for both, as in q * abs(q)**0.852."
VISIBLE = 1e-6  # of the largest entry; what is smaller is left over from the iteration


def listing(lines: list[str], most: int = MOST_LISTED) -> str:
    rest = [f"... and {len(lines) - most} more"] if len(lines) > most else []
    return "".join(f"\n  {line}" for line in lines[:most] + rest)


def largest_first(values: Vector, least: float = VISIBLE) -> list[int]:
    """Returns the indices of the entries above the share `least` of the largest.

    Those that rounding alone tells apart keep their order.
    """
    shares = abs(values) / (largest(values) or 1.0)
    order = np.argsort(-np.round(shares, 6), kind="stable")
    return order[shares[order] > least].tolist()


def of_variables(problem: ScaledProblem, scaled: Vector) -> Vector:
    """Returns a move or a point in the user's model, with zero for a fixed variable."""
    values = np.zeros(len(problem.original.lower))
    values[problem.layout.variables] = scaled / problem.variable_scales
    return Chain(problem.original).of_variables(values)


def describe_crossed_bounds(problem: Problem) -> str:
    lines = _crossed(problem.variable_name, problem.lower, problem.upper)
    lines += _crossed(problem.constraint_name, problem.constraint_lower, problem.constraint_upper)
    return f"No value lies between these bounds:{listing(lines)}" if lines else ""


def _crossed(name: Callable[[int], str], lower: Vector, upper: Vector) -> list[str]:
    is_empty = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    return [
        f"{name(i)} has the lower bound {lower[i]:.15g} and the upper bound {upper[i]:.15g}"
        for i in is_empty.nonzero()[0]
    ]


def describe_undefined(problem: Problem, x: Vector) -> str:
    """Names the first function or derivative that is not finite at x."""
    objective, constraints = problem.values(x)
    undefined = np.flatnonzero(~np.isfinite(constraints))
    if len(undefined):
        return _describe_failure(problem, x, int(undefined[0]))
    if not np.isfinite(objective):
        return _describe_failure(problem, x, None)
    gradient, jacobian = problem.derivatives(x)
    rows, columns = problem.jacobian_pattern
    in_jacobian = np.flatnonzero(~np.isfinite(jacobian))
    in_gradient = np.flatnonzero(~np.isfinite(gradient))
    if len(in_jacobian):
        function = problem.constraint_name(rows[in_jacobian[0]])
        j = columns[in_jacobian[0]]
    elif len(in_gradient):
        function = "the objective"
        j = in_gradient[0]
    else:
        return "the model gave a value that is not finite"
    return f"the derivative of {function} by {problem.variable_name(j)} is not finite at {x[j]:g}"


def _describe_failure(problem: Problem, x: Vector, constraint: int | None) -> str:
    function = "the objective" if constraint is None else problem.constraint_name(constraint)
    failure = problem.failure(x, constraint)
    if not failure:
        return f"{function} is undefined"
    arguments = " and ".join(f"{argument:g}" for argument in failure.arguments)
    where = ", ".join(f"{problem.variable_name(j)} = {x[j]:g}" for j in failure.variables)
    return f"{function} is undefined: {failure.operation} of {arguments}, where {where}"


def entry_for(problem: Problem, variables: list[int]) -> str:
    """Returns the words that single out an entry of the Hessian. Those of hidden variables have none."""
    return f"'s entry for {' and '.join(map(problem.variable_name, variables))}" if variables else ""


def describe_undefined_curvature(problem: Problem, variables: list[int]) -> str:
    names = " and ".join(map(problem.variable_name, variables))
    where = f", first in its entry for {names}" if names else ""
    return (
        f"The Hessian was not a number{where}. Zero has stood in for such entries, "
        "which slows the solve and may hide a saddle. hessian_approximation=limited-memory needs none."
    )


def finding(kind: str, text: str, chosen: Any, name: Callable[[int], str], numbers: Vector) -> Finding:
    """Returns a finding on the chosen components. In the text, {names} and {values} stand for the first few."""
    recorded = chosen[:MOST_RECORDED]
    names = [name(k) for k in recorded]
    values = numbers[recorded].tolist()
    shown = {
        "names": first_named(range(len(chosen)), lambda k: names[k]),
        "values": first_named(range(len(chosen)), lambda k: f"{names[k]} = {values[k]:.3g}", FEW),
    }
    return Finding(kind, names, values, text.format_map(shown))


def ray_finding(problem: Problem, direction: Vector, is_exact: bool) -> Finding:
    """Describes an unbounded direction: a ray if it is exact, or else the way from the start to a point far out."""
    direction = direction * is_unbounded_toward(direction, problem.lower, problem.upper)
    chosen = largest_first(direction)
    direction = direction / (largest(direction) or 1.0)
    lines = [f"{problem.variable_name(j)}: {direction[j]:+.6g}" for j in chosen]
    claim = "improves without end along this direction" if is_exact else "goes on improving far out in this direction"
    text = f"The objective {claim}. Bound one of its variables:{listing(lines)}"
    return finding("ray", "", chosen, problem.variable_name, direction)._replace(text=text)


def domain_finding(problem: Problem, outside: Vector) -> Finding:
    """Describes what is undefined at a trial point outside the model's domain."""
    text = f"The steps keep being cut short, since just ahead {describe_undefined(problem, outside)}."
    undefined = np.flatnonzero(~np.isfinite(problem.values(outside)[1]))
    constraint = int(undefined[0]) if len(undefined) else None
    failure = problem.failure(outside, constraint)
    names: list[str] = []
    numbers: list[float] = []
    if constraint is not None:
        names.append(problem.constraint_name(constraint))
        numbers += failure.arguments[:1] if failure else [np.nan]
    if failure:
        names += map(problem.variable_name, failure.variables)
        numbers += outside[failure.variables].tolist()
        operation = failure.operation
        if operation in NEED_POSITIVE and failure.arguments[0] <= 0:
            text += f"\nThe argument of {operation} wants to go negative. Bound it, and look for what drives it."
            if not operation.startswith("log"):
                text += FOR_BOTH_SIGNS
    return Finding("domain", names, numbers, text)


def describe_violations(problem: Problem, violations: Vector) -> str:
    """Describes the end of a failed solve that has no feasible point."""
    lines = [f"{problem.constraint_name(i)} by {abs(violations[i]):.3g}" for i in largest_first(violations)]
    if not lines:  # only hidden constraints are violated
        return ""
    advice = "Start closer to meeting them, or scale them"
    return f"The best point seen violates these constraints most. {advice}:{listing(lines, FEW)}"


def describe_dual_residuals(problem: Problem, residuals: Vector) -> str:
    """Describes the end of a failed solve at a feasible point."""
    text = "The best point seen is feasible."
    lines = [f"{problem.variable_name(j)}: {residuals[j]:+.3g}" for j in largest_first(residuals)]
    if lines:
        advice = "Check that the model is smooth and bounded in them, or scale them"
        text += f" The Lagrangian's gradient is largest in these variables. {advice}:{listing(lines, FEW)}"
    return text
