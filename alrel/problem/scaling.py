"""Chooses the scales of an attempt, at its start and on its way. They are powers of two, which round nothing.

They only steer the steps. Variables keep the user's units unless the model shows that those are wrong, and each
function's largest slope is brought to an ordinary size.
"""

import numpy as np

from alrel._native import distance, largest
from alrel._types import TINY, Mask, Vector
from alrel.options.declared import Options
from alrel.problem.base import Scales
from alrel.problem.bounds import clip
from alrel.problem.layout import Layout
from alrel.problem.row_sizes import assess, is_residue, row_sizes
from alrel.problem.scaled import LARGEST_GRADIENT, PROBE, ROUNDING, SMALL_VARIABLE, Point, ScaledProblem
from alrel.problem.sizes import Sizes

LARGE_VARIABLE = 1 / SMALL_VARIABLE
SMALL_SLOPE = 0.1
MISMATCH = 100  # scales are changed on the way only when one is off by this factor
TRACE = 1e-8  # a scaled row with smaller terms is a balance of traces
MOST_DOUBLINGS = 300  # in one change of a scale
LARGEST_SCALE = 1e220  # enough to follow an objective down to underflow


def sized_at(unscaled: ScaledProblem, x: Vector, options: Options, is_second_choice: bool = False) -> ScaledProblem:
    """The problem with its variables scaled for the start x, which is in the user's units.

    The second choice is the estimate where the user's units seem sensible, and those units where they do not.
    """
    if options.nlp_scaling_method == "none":
        return unscaled
    sizes = Sizes(unscaled, unscaled.clip(unscaled.scaled_x(x)))
    is_own = (sizes.are_sensible and unscaled.has_curvature) != is_second_choice  # quasi-Newton steps need sizes more
    keeps_ordinary = unscaled.has_curvature and not is_second_choice
    return with_variable_scales(unscaled, sizes.own if is_own else sizes.estimated(), options, keeps_ordinary)


def with_variable_scales(
    problem: ScaledProblem, sizes: Vector, options: Options, keeps_ordinary: bool = True
) -> ScaledProblem:
    factors = problem.stated.variables
    is_odd = (sizes < SMALL_VARIABLE) | (sizes > LARGE_VARIABLE) | (not keeps_ordinary)
    if options.nlp_scaling_method != "none" and np.count_nonzero(is_odd):
        automatic = np.where(is_odd, _power_of_two(1 / sizes), 1.0)
        factors = automatic if factors is None else np.where(factors != 1, factors, automatic)
    if factors is not None and not distance(factors, problem.layout.ones):
        factors = None
    is_same = factors is problem.scales.variables
    return problem if is_same else problem.with_scales(problem.scales._replace(variables=factors))


def with_function_scales(sized: ScaledProblem, point: Point, options: Options) -> ScaledProblem:
    """`sized` has only its variables scaled, and `point` is one of its points."""
    objective, rows, _ = sized.stated
    if options.nlp_scaling_method != "none":
        automatic = _function_factors(sized, point, sized.layout.ones, SMALL_SLOPE)
        if automatic is not None:
            objective = automatic[-1] if objective == 1 else objective
            rows = np.where(rows != 1, rows, automatic[:-1])
    scales = Scales(float(objective) * options.obj_scaling_factor, rows, sized.scales.variables)
    return (
        sized if scales.objective == sized.scales.objective and rows is sized.scales.rows else sized.with_scales(scales)
    )


def rescaled(problem: ScaledProblem, point: Point, start: Vector, is_late: bool) -> ScaledProblem | None:
    """The problem in the scales that suit an iterate, if those are far from its present ones.

    `start` is the attempt's, in the user's units. It `is_late` when it has long been feasible by Ipopt's measure.
    """
    old, stretches, is_trace = problem.scales, problem.layout.ones, _is_trace(problem, point, is_late)
    if is_trace is not None or assess(problem, point).largest_x > LARGE_VARIABLE:
        sizes = np.minimum(abs(point.x), abs(point.x - problem.scaled_x(start)))  # no origin makes both large
        sizes = np.where(sizes > LARGE_VARIABLE, sizes, 1.0)
        stretches = _power_of_two(sizes if is_trace is None else np.where(is_trace, abs(point.x), sizes))
    if (factors := _function_factors(problem, point, stretches, SMALL_SLOPE / MISMATCH)) is None:
        if stretches is problem.layout.ones:
            return None
        factors = np.ones(problem.m + 1)
    scales = factors * np.append(old.rows, abs(old.objective))
    factors[scales > LARGEST_SCALE] = 1
    if (
        max(largest(stretches) / LARGE_VARIABLE, largest(1 / stretches), largest(factors), largest(1 / factors))
        < MISMATCH
    ):
        return None
    objective = old.objective * float(factors[-1])
    return problem.with_scales(Scales(objective, old.rows * factors[:-1], problem.columns / stretches))


def stated_scales(layout: Layout, options: Options) -> Scales | None:
    if options.nlp_scaling_method != "user-scaling":
        return None
    objective, rows, variables = layout.problem.user_scales()
    return Scales(
        abs(objective), abs(rows[layout.rows]), None if variables is None else abs(variables[layout.variables])
    )


def _is_trace(problem: ScaledProblem, point: Point, is_late: bool) -> Mask | None:
    """The tiny variables of tiny rows that are not met. Beside their barriers, such rows would be soft."""
    if not assess(problem, point).shift:
        return None
    terms = problem.jacobian.terms(point.jacobian, point.x) + abs(point.rows)
    if not np.count_nonzero(is_unmet := terms < TRACE):
        return None
    violations = abs(problem.shifts(point.rows))
    # What a sum's rounding could explain is a computed zero.
    is_unmet &= violations > np.maximum(
        np.sqrt(TRACE) * terms, 10 * ROUNDING * problem.jacobian.lesser_terms(point.jacobian)
    )
    # Without a constant, the terms mostly vanish by themselves. Not so where no multiplier exists, as for x^2 <= 0.
    is_stuck = (is_late and problem.layout.degrees[1] > 1) & (violations > TRACE * row_sizes(problem, point))
    is_unmet &= ~is_residue(problem, point, problem.nearest_bounds(point.rows)) | is_stuck
    shares = abs(point.x) * problem.jacobian.weighted_column_maxima(point.jacobian, is_unmet / (terms + TINY))
    return (shares > 1 / MISMATCH) & (abs(point.x) < 1 / MISMATCH)


def _function_factors(problem: ScaledProblem, point: Point, stretches: Vector, small: float) -> Vector | None:
    """For the rows, and last for the objective, when a unit move of each variable is `stretches`. None if all are 1."""
    slopes = np.empty(problem.m + 1)
    rows = problem.jacobian.weighted_row_maxima(point.jacobian, stretches)
    np.maximum(rows, abs(problem.shifts(point.rows)) / LARGE_VARIABLE, out=slopes[:-1])  # no longer move is needed
    slopes[-1] = largest(point.gradient * stretches) if problem.has_objective else 1.0
    if np.count_nonzero(slopes < small):  # a function that is flat just here, as x y is at zero, must not be blown up
        slopes = np.where(slopes < small, np.fmax(slopes, _slopes_nearby(problem, point, stretches)), slopes)
    elif largest(slopes) <= LARGEST_GRADIENT:
        return None
    targets = np.where(slopes > LARGEST_GRADIENT, LARGEST_GRADIENT, np.where(slopes < small, 1.0, slopes))
    return np.where(slopes > 0, _power_of_two(targets / slopes), 1.0)


def _slopes_nearby(problem: ScaledProblem, point: Point, stretches: Vector) -> Vector:
    move = PROBE * stretches * problem.layout.irregular_signs
    near = problem.probe(problem.moved(point.x, move))
    changes = (
        problem.jacobian.weighted_row_maxima(near.jacobian - point.jacobian, stretches),
        largest((near.gradient - point.gradient) * stretches),
    )
    slopes = np.append(*changes) / PROBE
    return np.where(slopes < np.inf, slopes, 0.0)


def _power_of_two(factors: Vector) -> Vector:
    return np.exp2(clip(np.rint(np.log2(factors)), -MOST_DOUBLINGS, MOST_DOUBLINGS))
