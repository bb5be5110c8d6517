"""The bounds of the constraints and of the variables, and points within them.

An array of all bounds has the shape (2, constraints + variables): the lower ones, and then the upper ones.
"""

from collections.abc import Callable
from copy import copy

import numpy as np

from alrel._native import push_inside as pushed
from alrel.model.problem import AnyProblem, Problem
from alrel.runtime.arrays import Mask, Vector

LOWER, UPPER = range(2)
OUTWARD = np.array([[-1.0], [1.0]])  # the direction in which each side gives way
WEIGHT = "alrel_weight"  # the suffix for both bounds
SIDE_WEIGHTS = ("alrel_weight_lb", "alrel_weight_ub")  # and those for one bound of a variable
BAD_WEIGHT = "the alrel_weight of {} must be a positive number, or infinity for a bound that is hard"
HARD = 1e19  # and any larger weight


def bounds_of(problem: Problem) -> Vector:
    return np.array([np.r_[problem.constraint_lower, problem.lower], np.r_[problem.constraint_upper, problem.upper]])


def with_bounds(problem: AnyProblem, bounds: Vector) -> AnyProblem:
    changed = copy(problem)
    m = len(problem.constraint_lower)
    changed.constraint_lower, changed.constraint_upper = bounds[:, :m]
    changed.lower, changed.upper = bounds[:, m:]
    return changed


def moved_bounds(problem: Problem, moves: Vector) -> Vector:
    """Returns the bounds after these outward moves. An equation's sides stay together."""
    bounds = bounds_of(problem)
    signed = OUTWARD * moves
    return bounds + np.where(bounds[LOWER] == bounds[UPPER], signed.sum(axis=0), signed)


def excesses(problem: Problem, x: Vector) -> Vector:
    """Returns how far x lies beyond each bound, which is negative within it."""
    return OUTWARD * (np.r_[problem.values(x)[1], x] - bounds_of(problem))


def bound_multipliers(problem: Problem, x: Vector, duals: Vector) -> Vector:
    """Returns the multipliers of all bounds, where the constraints have these duals and f plays no part."""
    z = problem.transposed_jacobian_times(problem.derivatives(x)[1], duals)
    return np.where(np.isfinite(bounds_of(problem)), np.fmax(OUTWARD * np.r_[-duals, z], 0.0), 0.0)


def is_constraint(problem: Problem) -> Mask:
    return np.arange(len(problem.constraint_lower) + len(problem.lower)) < len(problem.constraint_lower)


def weights_from(problem: Problem, suffix: Callable[[str, bool], Vector | None]) -> Vector | None:
    """Returns the weights of all bounds, or None if none is given.

    `suffix(name, of_constraints)` has zero where nothing is given.
    """

    def values(name: str, of_constraints: bool = False) -> Vector:
        found = suffix(name, of_constraints)
        if found is not None:
            return found
        return np.zeros(len(problem.constraint_lower if of_constraints else problem.lower))

    constraints = values(WEIGHT, of_constraints=True)
    both_sides = values(WEIGHT)
    sides = [values(name) for name in SIDE_WEIGHTS]
    weights = np.array([np.r_[constraints, np.where(side != 0, side, both_sides)] for side in sides])
    if not weights.any():
        return None
    return np.where(weights >= HARD, np.inf, weights)


def given_weights(problem: Problem) -> Vector:
    """Returns the user's weights, with zero where there is none and infinity for a bound that cannot move."""
    bounds = bounds_of(problem)
    is_fixed = (bounds[LOWER] == bounds[UPPER]) & ~is_constraint(problem)  # such a variable is data
    is_held = np.isinf(bounds) | is_fixed | problem.immovable()
    return np.where(is_held, np.inf, 0.0 if problem.weights is None else problem.weights)


def owner_name(problem: Problem, place: int) -> str:
    m = len(problem.constraint_lower)
    return problem.constraint_key(place) if place < m else problem.variable_name(place - m)


def stated_bound(problem: Problem, side: int, place: int) -> float:
    """Returns a bound as the user wrote it. A translation may have moved constants into the problem's own."""
    m = len(problem.constraint_lower)
    if place >= m:
        bounds = problem.lower if side == LOWER else problem.upper
        return float(bounds[place - m])
    stated = problem.stated_bound(side, place)
    if stated is not None:
        return float(stated)
    bounds = problem.constraint_lower if side == LOWER else problem.constraint_upper
    return float(bounds[place])


def push_inside(values: Vector, lower: Vector, upper: Vector, push: float = 1e-2) -> Vector:
    return pushed(values, lower, upper, push)
