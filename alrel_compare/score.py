"""Judges a point and its duals on the model as written, whoever found them."""

import math

import numpy as np

from alrel.model.problem import Problem
from alrel.reformulation.layout import Layout
from alrel.result import Counts, Times
from alrel.runtime.arrays import Vector, largest
from alrel.scaling.meter import Meter
from alrel.scaling.scaled import ScaledProblem
from alrel_compare.residual import kkt_residual


def score(problem: Problem, x: Vector, duals: Vector | None) -> tuple[float, float, float]:
    """The objective, the largest violation of a row or a bound, and the relative KKT residual."""
    objective, rows = problem.values(x)
    _choose_branches(problem, x, rows)
    outside = x - np.clip(x, problem.lower, problem.upper)
    violation = largest(np.r_[outside, rows - np.clip(rows, problem.constraint_lower, problem.constraint_upper)])
    unscaled = ScaledProblem(Layout(problem), Meter(Counts(), Times()))
    point = unscaled.differentiated(unscaled.scaled_x(x))
    if point is None:
        return objective, violation, math.inf
    residual = kkt_residual(unscaled, point, unscaled.multipliers_of(np.zeros(len(rows)) if duals is None else duals))
    return objective, violation, max(residual, largest(outside / np.maximum(1.0, abs(x))))


def _choose_branches(problem: Problem, x: Vector, rows: Vector) -> None:
    """Replaces each complementarity by the bounds of the case that x is closest to."""
    for i, j in zip(problem.complementary_constraints, problem.complementary_variables):
        at_lower, at_upper = x[j] - rows[i] <= problem.lower[j], x[j] - rows[i] >= problem.upper[j]
        problem.constraint_lower[i], problem.constraint_upper[i] = (
            -np.inf if at_upper else 0.0,
            np.inf if at_lower else 0.0,
        )
        if at_lower or at_upper:
            problem.lower[j] = problem.upper[j] = problem.lower[j] if at_lower else problem.upper[j]
