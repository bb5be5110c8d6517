"""The bounds of the constraints and of the variables, and points within them.

An array of all bounds has the shape (2, constraints + variables): the lower ones, and then the upper ones.
"""

from collections.abc import Callable
from copy import copy

import numpy as np

from alrel._native import push_inside as pushed
from alrel.model.problem import AnyProblem, Problem
from alrel.runtime.arrays import Mask, Vector, clip

LOWER, UPPER = range(2)
OUTWARD = np.array([[-1.0], [1.0]])  # the direction in which each side gives way
WEIGHT, SIDE_WEIGHTS = "alrel_weight", ("alrel_weight_lb", "alrel_weight_ub")  # the suffixes
BAD_WEIGHT = "the alrel_weight of {} must be a positive number, or infinity for a bound that is hard"
HARD = 1e19  # and any larger weight


def bounds_of(problem: Problem) -> Vector:
    return np.array([np.r_[problem.constraint_lower, problem.lower], np.r_[problem.constraint_upper, problem.upper]])


def with_bounds(problem: AnyProblem, bounds: Vector) -> AnyProblem:
    changed, m = copy(problem), len(problem.constraint_lower)
    (changed.constraint_lower, changed.constraint_upper), (changed.lower, changed.upper) = bounds[:, :m], bounds[:, m:]
    return changed


def moved_bounds(problem: Problem, moves: Vector) -> Vector:
    """`moves` are outward. An equation's sides stay together."""
    bounds, signed = bounds_of(problem), OUTWARD * moves
    return bounds + np.where(bounds[LOWER] == bounds[UPPER], signed.sum(axis=0), signed)


def excesses(problem: Problem, x: Vector) -> Vector:
    """How far x lies beyond each bound; negative within it."""
    return OUTWARD * (np.r_[problem.values(x)[1], x] - bounds_of(problem))


def bound_multipliers(problem: Problem, x: Vector, duals: Vector) -> Vector:
    """Of all bounds, where the constraints have these duals and f plays no part."""
    z = problem.transposed_jacobian_times(problem.derivatives(x)[1], duals)
    return np.where(np.isfinite(bounds_of(problem)), np.fmax(OUTWARD * np.r_[-duals, z], 0.0), 0.0)


def is_constraint(problem: Problem) -> Mask:
    return np.arange(len(problem.constraint_lower) + len(problem.lower)) < len(problem.constraint_lower)


def weights_from(problem: Problem, suffix: Callable[[str, bool], Vector | None]) -> Vector | None:
    """`suffix(name, of_constraints)` has zero where nothing is given. None if nothing is."""

    def values(name: str, of_constraints: bool = False) -> Vector:
        found = suffix(name, of_constraints)
        return np.zeros(len(problem.constraint_lower if of_constraints else problem.lower)) if found is None else found

    constraints, both = values(WEIGHT, True), values(WEIGHT)
    weights = np.array([np.r_[constraints, np.where(side, side, both)] for side in map(values, SIDE_WEIGHTS)])
    return np.where(weights >= HARD, np.inf, weights) if weights.any() else None


def given_weights(problem: Problem) -> Vector:
    """The user's, and zero where there is none. A bound that cannot move has an infinite one."""
    bounds = bounds_of(problem)
    is_fixed = (bounds[LOWER] == bounds[UPPER]) & ~is_constraint(problem)  # such a variable is data
    is_held = np.isinf(bounds) | is_fixed | problem.immovable()
    return np.where(is_held, np.inf, 0.0 if problem.weights is None else problem.weights)


def owner_name(problem: Problem, place: int) -> str:
    m = len(problem.constraint_lower)
    return problem.constraint_key(place) if place < m else problem.variable_name(place - m)


def stated_bound(problem: Problem, side: int, place: int) -> float:
    """As the user wrote it. A translation may have moved constants into it."""
    if place >= (m := len(problem.constraint_lower)):
        return float((problem.lower, problem.upper)[side][place - m])
    stated = problem.stated_bound(side, place)
    return float((problem.constraint_lower, problem.constraint_upper)[side][place] if stated is None else stated)


def push_inside(values: Vector, lower: Vector, upper: Vector, push: float = 1e-2) -> Vector:
    return pushed(values, lower, upper, push)


def random_point(center: Vector, lower: Vector, upper: Vector, random: "np.random.Generator") -> Vector:
    """Uniform within the bounds; where one is missing, within ten times the size of `center`."""
    center = clip(center, lower, upper)
    reach = 10 * np.maximum(1.0, abs(center))
    low, high = np.where(np.isfinite(lower), lower, center - reach), np.where(np.isfinite(upper), upper, center + reach)
    return low + (high - low) * random.random(len(center))
