"""Tells whether anything that the user wants to know depends on the variables of a move between two solutions.

Collocation leaves the controls at the first time free, with the rates that they define. Nothing reads those rates.
"""

import numpy as np

from alrel.iteration import Candidate
from alrel.runtime.arrays import Mask, Vector, largest

VISIBLE = 1e-4  # of the move's largest entry
MOST_SHARE = 1 / 3  # of the variables. A move of more is one of the states themselves.
MOST_LEVELS = 10  # of variables that define one another


def is_ignored(solution: Candidate, move: Vector) -> bool:
    problem, point, _ = solution
    relative = abs(move) / np.maximum(abs(point.x), 1.0)
    is_moved = relative > VISIBLE * largest(relative)
    curvatures = problem.layout.hessian_sparsity.symmetric_terms(
        problem.hessian(point.x, np.zeros(problem.m)), np.ones(problem.n)
    )
    if not problem.has_objective or (is_moved & ((point.gradient != 0) | (curvatures != 0))).any():
        return False
    rows, columns = problem.layout.jacobian_pattern
    is_left: Mask = is_moved[columns] & ~problem.is_inequality[rows]  # their entries in the equations
    if is_left.any() and is_moved.mean() > MOST_SHARE:
        return False
    for _ in range(MOST_LEVELS):  # a variable that stands in one equation alone takes up whatever the others do there
        is_alone = np.bincount(columns[is_left], minlength=problem.n) == 1
        is_left &= ~np.isin(rows, rows[is_left & is_alone[columns]])
    return not is_left.any()
