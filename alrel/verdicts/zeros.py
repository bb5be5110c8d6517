"""Guesses which values are zero at the solution. A ratio to a term that vanishes never gets small on the way there.

A guess excuses nothing: it is another point, and has to pass the same test.
"""

from collections.abc import Iterator

import numpy as np

from alrel._native import largest
from alrel._types import EPSILON, Mask
from alrel.subproblem import NEARLY
from alrel.verdicts.optimality import Optimality

MOST_ROUNDS = 3


def with_exact_zeros(failed: Optimality) -> Iterator[Optimality]:
    problem, x, tol = failed.problem, failed.point.x, failed.options.tol
    is_vanishing = (x != 0) & (abs(x) <= NEARLY) & (problem.lower <= 0) & (problem.upper >= 0)
    if not np.count_nonzero(is_vanishing):
        return
    # Without an objective, nothing presses a variable onto its bound, and IDAES takes one that lies there for a fault.
    zeros = np.where(((problem.lower == 0) | (problem.upper == 0)) & (not problem.has_objective), EPSILON**2 * x, 0.0)

    def at_zero(is_zero: Mask) -> Optimality | None:
        point = problem.probe(np.where(is_zero, zeros, x))
        is_defined = np.isfinite(
            point.objective + largest(point.rows) + largest(point.gradient) + largest(point.jacobian)
        )
        return Optimality(problem, point, failed.multipliers, failed.options) if is_defined else None

    # First only those that a failing row needs, since others may be traces that matter.
    test, is_zero = failed, np.zeros(problem.n, bool)
    for _ in range(MOST_ROUNDS):
        is_failing = test.balance.violations - test.balance.row_noise > tol * test.row_sizes
        is_wanted = is_vanishing & (problem.jacobian.transposed_terms(failed.point.jacobian, 1.0 * is_failing) > 0)
        if not (is_wanted & ~is_zero).any() or not (following := at_zero(is_zero := is_zero | is_wanted)):
            break
        yield (test := following)
    if (is_zero != is_vanishing).any() and (following := at_zero(is_vanishing)):
        yield following
