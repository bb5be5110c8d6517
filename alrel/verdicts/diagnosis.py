"""Tells the user, by name, what is wrong with a model or with the point where a solve ended."""

import numpy as np

from alrel.problem.base import Problem
from alrel.runtime.arrays import Vector, largest
from alrel.verdicts.degeneracy import Degeneracy
from alrel.views.names import FEW, first_named

MOST_LISTED = 10
VISIBLE = 1e-6  # of the largest entry; what is smaller is left over from the iteration


def listing(lines: list[str], most: int = MOST_LISTED) -> str:
    rest = [f"... and {len(lines) - most} more"] if len(lines) > most else []
    return "".join(f"\n  {line}" for line in lines[:most] + rest)


def ranked(values: Vector) -> list[int]:
    """The entries that matter, largest first."""
    sizes = abs(values)
    order = np.argsort(-np.round(sizes / (largest(sizes) or 1.0), 7), kind="stable")
    return order[sizes[order] > VISIBLE * largest(sizes)].tolist()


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
        cause = problem.why_undefined(x, i)
        return f"{'the objective' if i is None else problem.constraint_name(i)} is undefined{cause and ': ' + cause}"
    gradient, jacobian = problem.derivatives(x)
    pattern_rows, pattern_columns = problem.jacobian_pattern
    entries = np.flatnonzero(~np.isfinite(jacobian))[:1]
    places = [(problem.constraint_name(pattern_rows[k]), pattern_columns[k]) for k in entries]
    places += [("the objective", j) for j in np.flatnonzero(~np.isfinite(gradient))[:1]]
    for function, j in places:
        return f"the derivative of {function} by {problem.variable_name(j)} is not finite at {x[j]:g}"
    return "the model gave a value that is not finite"


def describe_undefined_curvature(problem: Problem, variables: tuple[int, int]) -> str:
    names = " and ".join(problem.variable_name(j) for j in variables if j < len(problem.lower))
    return (
        f"The Hessian was not a number, first in its entry for {names}. Zero has stood in for such entries, "
        "which slows the solve and may hide a saddle. hessian_approximation=limited-memory needs none."
    )


def describe_degeneracy(degeneracy: Degeneracy) -> str:
    """Empty at a regular solution."""
    if not degeneracy:
        return ""
    problem = degeneracy.problem
    names = first_named(problem.layout.constraints[degeneracy.constraints], problem.original.constraint_name)
    return (
        f"These constraints are degenerate at the solution: {names}.\n"
        "Their multipliers are unbounded or not unique, so the duals mean little. "
        f"The objective may be off by about {degeneracy.objective_error:.0e}."
    )


def describe_direction(problem: Problem, direction: Vector) -> str:
    lines = [f"{problem.variable_name(j)}: {direction[j]:+.6g}" for j in ranked(direction)]
    return f"The objective improves without end along this direction. Bound one of its variables:{listing(lines)}"


def describe_divergence(problem: Problem, x: Vector) -> str:
    lines = [f"{problem.variable_name(j)} = {x[j]:.3g}" for j in ranked(x)]
    return f"The objective goes on improving at feasible points far out. Bound these variables:{listing(lines, FEW)}"


def describe_worst(problem: Problem, shifts: Vector | None, unexplained_gradient: Vector) -> str:
    """For a solve that has failed. `shifts` is None if the point is feasible."""
    if shifts is not None:
        lines = [f"{problem.constraint_name(i)} by {abs(shifts[i]):.3g}" for i in ranked(shifts)]
        advice = "Start closer to meeting them, or scale them"
        return f"The best point seen violates these constraints most. {advice}:{listing(lines, FEW)}"
    lines = [f"{problem.variable_name(j)}: {unexplained_gradient[j]:+.3g}" for j in ranked(unexplained_gradient)]
    advice = "Check that the model is smooth and bounded in them, or scale them"
    worst = f" The Lagrangian's gradient is largest in these variables. {advice}:{listing(lines, FEW)}"
    return "The best point seen is feasible." + worst * bool(lines)
