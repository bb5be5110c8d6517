"""Compares two starts by the model's own functions."""

import math
from typing import NamedTuple

import numpy as np

from alrel.model.problem import Problem
from alrel.options import Options
from alrel.runtime.arrays import Vector, clip


class Measures(NamedTuple):
    merit: float  # the objective to minimize, plus each constraint's violation at its price
    unpriced: float  # the violation of the inequalities that have no price, to which the merit is blind
    violation: float  # of all constraints


def is_better_start(problem: Problem, candidate: Vector, prices: Vector, options: Options) -> bool:
    """Whether the candidate is measurably better than the problem's start, by the exact penalty function.

    `prices` are the magnitudes of the multipliers. Where that function ties, as without an objective, the violation
    decides.
    """
    with np.errstate(all="ignore"):
        old = _measures(problem, problem.start, prices, options)
        new = _measures(problem, candidate, prices, options)
    if not (math.isfinite(old.merit) and math.isfinite(new.merit)):
        return math.isfinite(new.merit)
    if math.isclose(new.merit, old.merit, rel_tol=options.tol):
        return new.violation < old.violation - options.tol
    return new.merit < old.merit and new.unpriced <= old.unpriced + options.constr_viol_tol


def _measures(problem: Problem, x: Vector, prices: Vector, options: Options) -> Measures:
    objective, constraints = problem.values(clip(x, problem.lower, problem.upper))
    lower, upper = problem.constraint_lower, problem.constraint_upper
    violations = abs(constraints - clip(constraints, lower, upper))
    is_unpriced = (lower < upper) & (prices <= options.loosest_tol)
    sense = -1.0 if problem.maximize != (options.obj_scaling_factor < 0) else 1.0
    merit = sense * objective + prices @ violations
    return Measures(merit, violations[is_unpriced].sum(), violations.sum())
