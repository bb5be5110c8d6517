"""Chooses the scales of an attempt, at its start and on its way. They are powers of two, which round nothing.

Variables are brought to about 1, and then each function's largest slope. What is already of an ordinary size keeps the
user's units, which know more than an estimate does.
"""

import numpy as np

from alrel._native import largest
from alrel._types import Mask, Vector
from alrel.options.declared import Options
from alrel.problem.base import Scales
from alrel.problem.bounds import clip
from alrel.problem.row_sizes import row_constants, row_terms, typical_row_terms
from alrel.problem.scaled import LARGEST_GRADIENT, ROUNDING, Point, ScaledProblem, Sizes
from alrel.problem.sizes import estimate_sizes

SMALL_VARIABLE, LARGE_VARIABLE = 1e-2, 1e2
SMALL_SLOPE = 0.1
VIOLATION_SHARE = 1e-2  # a row far from its bounds counts as at least this steep
SECANT = 0.1  # of each variable's size: the move over which a flat function's slope is taken
MISMATCH = 100  # scales are changed on the way only when one is off by this factor
TRACE = 1e-8  # a scaled row with smaller terms is a balance of traces
LARGEST_SCALE = 1e220  # enough to follow an objective down to underflow


def sized_at(unscaled: ScaledProblem, x: Vector, options: Options) -> ScaledProblem:
    """The problem with its variables scaled for the start x, which is in the user's units."""
    given = user_scales(unscaled, options).variables
    known = np.zeros(unscaled.n) if given is None else np.where(given != 1, 1 / given, 0.0)
    return with_variable_scales(unscaled, estimate_sizes(unscaled, unscaled.clip(unscaled.scaled_x(x)), known), options)


def grown_to(sized: ScaledProblem, x: Vector, options: Options) -> ScaledProblem:
    """For another start. A variable that is near zero there keeps its size."""
    sizes = np.maximum(sized.sizes.variables, abs(x[sized.layout.variables]))
    return with_variable_scales(sized, sized.sizes._replace(variables=sizes), options)


def in_own_units(sized: ScaledProblem, x: Vector, options: Options) -> ScaledProblem:
    """With the size 1 wherever the start and the bounds allow it."""
    original, kept = sized.original, sized.layout.variables
    limits = np.maximum(abs(original.lower), abs(original.upper))[kept]
    sizes = clip(abs(x[kept]), 1.0, limits)
    return with_variable_scales(sized, sized.sizes._replace(variables=sizes), options)


def with_variable_scales(problem: ScaledProblem, sizes: Sizes, options: Options) -> ScaledProblem:
    factors = user_scales(problem, options).variables
    if options.nlp_scaling_method != "none":
        automatic = _power_of_two(1 / sizes.variables)
        is_ordinary = (sizes.variables >= SMALL_VARIABLE) & (sizes.variables <= LARGE_VARIABLE)
        if not problem.has_curvature:  # then sizes matter more, and those that the user's start gives are sure
            is_ordinary &= sizes.variables != abs(problem.original.start[problem.layout.variables])
        automatic[is_ordinary] = 1
        factors = automatic if factors is None else np.where(factors != 1, factors, automatic)
    if factors is not None and (factors == 1).all():
        factors = None
    return problem.with_scales(problem.scales._replace(variables=factors), sizes)


def with_function_scales(
    sized: ScaledProblem, point: Point, options: Options, only_down: bool = False
) -> ScaledProblem:
    """`sized` has only its variables scaled, and `point` is one of its points."""
    objective, rows, _ = user_scales(sized, options)
    if options.nlp_scaling_method != "none":
        automatic = _function_factors(sized, point, np.ones(sized.n), 0.0 if only_down else SMALL_SLOPE)
        objective, rows = automatic[-1] if objective == 1 else objective, np.where(rows != 1, rows, automatic[:-1])
    return sized.with_scales(Scales(float(objective) * options.obj_scaling_factor, rows, sized.scales.variables))


def rescaled(problem: ScaledProblem, point: Point) -> ScaledProblem | None:
    """The problem in the scales that suit an iterate, if those are far from its present ones."""
    old = problem.scales
    is_resized = (abs(point.x) > LARGE_VARIABLE) | _is_trace(problem, point)
    stretches = np.where(is_resized, _power_of_two(abs(point.x)), 1.0)
    factors = _function_factors(problem, point, stretches, SMALL_SLOPE / MISMATCH)
    scales = factors * np.append(old.rows, abs(old.objective))
    factors[scales > LARGEST_SCALE] = 1
    if (
        max(largest(stretches) / LARGE_VARIABLE, largest(1 / stretches), largest(factors), largest(1 / factors))
        < MISMATCH
    ):
        return None
    objective = old.objective * float(factors[-1])
    return problem.with_scales(Scales(objective, old.rows * factors[:-1], problem.columns / stretches))


def user_scales(problem: ScaledProblem, options: Options) -> Scales:
    if options.nlp_scaling_method != "user-scaling":
        return Scales(1.0, np.ones(problem.m))
    (objective, rows, variables), layout = problem.original.user_scales(), problem.layout
    return Scales(
        abs(objective), abs(rows[layout.rows]), None if variables is None else abs(variables[layout.variables])
    )


def _is_trace(problem: ScaledProblem, point: Point) -> Mask:
    """The tiny variables of tiny rows that are not met. Beside their barriers, such rows would be soft."""
    terms = row_terms(problem, point)
    violations = abs(problem.shifts(point.rows))
    is_unmet = (terms < TRACE) & (violations > 1e-4 * terms)
    if is_unmet.any():  # a constant that a sum's rounding could explain is a computed zero
        is_unmet &= row_constants(problem, point) > 0
        is_unmet &= violations > 10 * ROUNDING * typical_row_terms(problem, point)[0]
    if not is_unmet.any():
        return np.zeros(problem.n, bool)
    shares = abs(point.x) * problem.jacobian.weighted_column_maxima(point.jacobian, is_unmet / (terms + 1e-300))
    return (shares > 1e-2) & (abs(point.x) < 1 / MISMATCH)


def _function_factors(problem: ScaledProblem, point: Point, stretches: Vector, small: float) -> Vector:
    """For the rows, and last for the objective, when a unit move of each variable is `stretches`."""
    rows = problem.jacobian.weighted_row_maxima(point.jacobian, stretches)
    rows = np.maximum(rows, VIOLATION_SHARE * abs(problem.shifts(point.rows)))
    slopes = np.append(rows, largest(point.gradient * stretches) if problem.has_objective else 1.0)
    if slopes.min() < small:  # a function that is flat just here, as x y is at zero, must not be blown up
        slopes = np.where(slopes < small, np.fmax(slopes, _slopes_nearby(problem, point, stretches)), slopes)
    targets = np.where(slopes > LARGEST_GRADIENT, LARGEST_GRADIENT, np.where(slopes < small, 1.0, slopes))
    return np.where(slopes > 0, _power_of_two(targets / slopes), 1.0)


def _slopes_nearby(problem: ScaledProblem, point: Point, stretches: Vector) -> Vector:
    move = (
        SECANT
        * np.maximum(abs(point.x), np.minimum(problem.typical, LARGE_VARIABLE * stretches))
        * problem.layout.irregular_signs
    )
    near = problem.probe(problem.moved(point.x, move))
    changes = (
        problem.jacobian.weighted_row_maxima(near.jacobian - point.jacobian, stretches),
        largest((near.gradient - point.gradient) * stretches),
    )
    return np.nan_to_num(np.append(*changes) / SECANT, posinf=0.0)


def _power_of_two(factors: Vector) -> Vector:
    return np.exp2(clip(np.rint(np.log2(factors)), -300, 300))
