"""A limit is one side of a row or of a variable's bounds.

An array of limits has the shape (2, rows + variables): the lower sides and then the upper ones, with the rows first.
"""

from collections.abc import Callable
from copy import copy

import numpy as np

from alrel._types import Mask, Vector
from alrel.problem.base import Problem

LOWER, UPPER = range(2)
OUTWARD = np.array([[-1.0], [1.0]])  # the direction in which each side gives way
WEIGHT, SIDE_WEIGHTS = "alrel_weight", ("alrel_weight_lb", "alrel_weight_ub")  # the suffixes
BAD_WEIGHT = "the alrel_weight of {} must be a positive number, or infinity for a limit that is hard"
HARD = 1e19  # and any larger weight


def limits_of(problem: Problem) -> Vector:
    return np.array([np.r_[problem.row_lower, problem.lower], np.r_[problem.row_upper, problem.upper]])


def with_limits(problem: Problem, limits: Vector) -> Problem:
    changed, m = copy(problem), len(problem.row_lower)
    (changed.row_lower, changed.row_upper), (changed.lower, changed.upper) = limits[:, :m], limits[:, m:]
    return changed


def moved_limits(problem: Problem, moves: Vector) -> Vector:
    """`moves` are outward. An equation's sides stay together."""
    limits, signed = limits_of(problem), OUTWARD * moves
    return limits + np.where(limits[LOWER] == limits[UPPER], signed.sum(axis=0), signed)


def excesses(problem: Problem, x: Vector) -> Vector:
    """How far x lies beyond each limit; negative within it."""
    return OUTWARD * (np.r_[problem.values(x)[1], x] - limits_of(problem))


def pressures(problem: Problem, x: Vector, duals: Vector) -> Vector:
    """What there is to gain from moving each limit outward, where the rows have these duals and f plays no part."""
    forces = problem.row_forces(problem.derivatives(x)[1], duals)
    return np.where(np.isfinite(limits_of(problem)), np.fmax(OUTWARD * np.r_[-duals, forces], 0.0), 0.0)


def is_row(problem: Problem) -> Mask:
    return np.arange(len(problem.row_lower) + len(problem.lower)) < len(problem.row_lower)


def weights_from(problem: Problem, suffix: Callable[[str, bool], Vector | None]) -> Vector | None:
    """`suffix(name, of_rows)` has zero where nothing is given. None if nothing is."""

    def values(name: str, of_rows: bool = False) -> Vector:
        found = suffix(name, of_rows)
        return np.zeros(len(problem.row_lower if of_rows else problem.lower)) if found is None else found

    rows, both = values(WEIGHT, True), values(WEIGHT)
    weights = np.array([np.r_[rows, np.where(side, side, both)] for side in map(values, SIDE_WEIGHTS)])
    return np.where(weights >= HARD, np.inf, weights) if weights.any() else None


def given_weights(problem: Problem) -> Vector:
    """The user's, and zero where there is none. A limit that cannot move has an infinite one."""
    limits = limits_of(problem)
    is_fixed = (limits[LOWER] == limits[UPPER]) & ~is_row(problem)  # such a variable is data
    is_held = np.isinf(limits) | is_fixed | problem.immovable()
    return np.where(is_held, np.inf, 0.0 if problem.weights is None else problem.weights)


def limit_name(problem: Problem, place: int) -> str:
    m = len(problem.row_lower)
    return problem.row_name(place) if place < m else problem.variable_name(place - m)
