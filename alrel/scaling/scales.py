"""Chooses the scales of a run, at its start and on its way. They are powers of two, which round nothing.

They only steer the steps. Variables keep the user's units unless the model shows that those are wrong, and each
function's largest slope is brought to an ordinary size.
"""

import numpy as np

from alrel._native import distance
from alrel.model.problem import PROBE, Scales
from alrel.options import Options, Settings
from alrel.reformulation.layout import Layout
from alrel.runtime.arrays import ROUNDING, TINY, Mask, Vector, clip, largest
from alrel.scaling.feasibility import assess, is_residue
from alrel.scaling.scaled import LARGEST_GRADIENT, SMALL_VARIABLE, Point, ScaledProblem
from alrel.scaling.variable_scales import ScaleEstimate

LARGE_VARIABLE = 1 / SMALL_VARIABLE
MOST_DOUBLINGS = 300  # in one change of a scale, so that none overflows


class ScalingSettings(Settings):
    small_slope: float = 0.1  # a function whose largest slope is smaller is scaled up
    mismatch: float = 100  # scales are changed on the way only when one is off by this factor
    near_zero: float = 1e-8  # a scaled constraint with smaller terms holds only near-zero variables
    largest: float = 1e220  # enough to follow an objective down to underflow


def with_scales_for(unscaled: ScaledProblem, x: Vector, options: Options, is_second: bool = False) -> ScaledProblem:
    """Returns the problem with its variables scaled for the start x, which is in the user's units.

    The second choice is the estimate where the user's units seem sensible, and those units where they do not.
    """
    if options.nlp_scaling_method == "none":
        return unscaled
    estimate = ScaleEstimate(unscaled, unscaled.clip(unscaled.scaled_x(x)))
    # A gradient method needs scales more than one that knows the curvature.
    keeps_ordinary = unscaled.has_curvature or unscaled.secants is not None
    keeps_units = estimate.are_units_sensible and keeps_ordinary
    if is_second:
        keeps_units = not keeps_units
        keeps_ordinary = False
    typical = np.maximum(estimate.own, estimate.defined()) if keeps_units else estimate.fitted
    return with_variable_scales(unscaled, typical, options, keeps_ordinary)


def with_variable_scales(
    problem: ScaledProblem, typical: Vector, options: Options, keeps_ordinary: bool = True
) -> ScaledProblem:
    """Returns the problem with its variables scaled by their typical values.

    With `keeps_ordinary`, those of an ordinary size are left alone. A factor that the user has stated goes first.
    """
    factors = problem.stated.variables
    is_extreme = (typical < SMALL_VARIABLE) | (typical > LARGE_VARIABLE)
    is_scaled = is_extreme if keeps_ordinary else np.ones_like(is_extreme)
    if options.nlp_scaling_method != "none" and np.count_nonzero(is_scaled):
        automatic = np.where(is_scaled, _power_of_two(1 / typical), 1.0)
        factors = automatic if factors is None else np.where(factors != 1, factors, automatic)
    if factors is not None and not distance(factors, problem.layout.ones):
        factors = None
    is_same = factors is problem.scales.variables
    return problem if is_same else problem.with_scales(problem.scales._replace(variables=factors))


def with_function_scales(base: ScaledProblem, point: Point, options: Options) -> ScaledProblem:
    """Returns `base`, which has only its variables scaled, with its functions scaled for one of its points."""
    objective, constraints, _ = base.stated
    if options.nlp_scaling_method != "none":
        automatic = _function_factors(base, point, base.layout.ones, ScalingSettings.of(options).small_slope)
        if automatic is not None:
            objective = automatic[-1] if objective == 1 else objective
            constraints = np.where(constraints != 1, constraints, automatic[:-1])
    scales = Scales(float(objective) * options.obj_scaling_factor, constraints, base.scales.variables)
    is_same = scales.objective == base.scales.objective and constraints is base.scales.constraints
    return base if is_same else base.with_scales(scales)


def rescaled(problem: ScaledProblem, point: Point, start: Vector, settings: ScalingSettings) -> ScaledProblem | None:
    """Returns the problem in the scales that suit an iterate, or None unless those are far from its present ones.

    `start` is the run's, in the user's units.
    """
    typical = problem.layout.ones
    is_tiny = _near_zero_variables(problem, point, settings)
    if is_tiny is not None or assess(problem, point).largest_x > LARGE_VARIABLE:
        values = np.minimum(abs(point.x), abs(point.x - problem.scaled_x(start)))  # no origin makes both large
        values = np.where(values > LARGE_VARIABLE, values, 1.0)
        if is_tiny is not None:
            values = np.where(is_tiny, abs(point.x), values)
        typical = _power_of_two(values)

    # Slopes vanish toward a solution, and a probe from there may climb an exponential. So it scales nothing down.
    small = settings.small_slope / settings.mismatch
    factors = _function_factors(problem, point, typical, small, LARGEST_GRADIENT)
    if factors is None:
        if typical is problem.layout.ones:
            return None
        factors = np.ones(problem.m + 1)
    old = problem.scales
    factors[factors * np.append(old.constraints, abs(old.objective)) > settings.largest] = 1

    mismatch = max(largest(typical) / LARGE_VARIABLE, largest(1 / typical), largest(factors), largest(1 / factors))
    if mismatch < settings.mismatch:
        return None
    variables = problem.variable_scales / typical
    return problem.with_scales(Scales(old.objective * float(factors[-1]), old.constraints * factors[:-1], variables))


def stated_scales(layout: Layout, options: Options) -> Scales | None:
    if options.nlp_scaling_method != "user-scaling":
        return None
    objective, constraints, variables = layout.problem.user_scales()
    variables = None if variables is None else abs(variables[layout.variables])
    return Scales(abs(objective), abs(constraints[layout.constraints]), variables)


def _near_zero_variables(problem: ScaledProblem, point: Point, settings: ScalingSettings) -> Mask | None:
    """Tells which are the tiny variables of tiny constraints that are not met.

    Unless they are scaled up, those constraints count for little beside the variables' barriers. The result is None if
    all constraints are met, or none is tiny.
    """
    if not assess(problem, point).violation:
        return None
    jacobian = problem.jacobian
    tiny = settings.near_zero
    terms = jacobian.terms(point.jacobian, point.x) + abs(point.constraints)
    is_tiny = terms < tiny
    if not np.count_nonzero(is_tiny):
        return None
    violations = abs(problem.shifts(point.constraints))
    # What a sum's rounding could explain is a computed zero.
    allowed = np.maximum(np.sqrt(tiny) * terms, 10 * ROUNDING * jacobian.lesser_terms(point.jacobian))
    is_unmet = is_tiny & (violations > allowed)
    is_unmet &= ~is_residue(problem, point, problem.nearest_bounds(point.constraints))  # those vanish by themselves
    shares = abs(point.x) * jacobian.weighted_column_maxima(point.jacobian, is_unmet / (terms + TINY))
    return (shares > 1 / settings.mismatch) & (abs(point.x) < 1 / settings.mismatch)


def _function_factors(
    problem: ScaledProblem, point: Point, typical: Vector, small: float, steepest_nearby: float = np.inf
) -> Vector | None:
    """Returns a factor for each constraint and last for the objective, or None if all are 1.

    They bring each function's largest slope, under `typical` moves of the variables, to an ordinary size.
    """
    slopes = np.empty(problem.m + 1)
    maxima = problem.jacobian.weighted_row_maxima(point.jacobian, typical)
    least = abs(problem.shifts(point.constraints)) / LARGE_VARIABLE  # so that no longer move is needed
    if problem.secants is not None:
        # A flat constraint far inside its bounds would get a huge slack. Without a Hessian, no correction repairs that
        # slack's error, which then cuts every step.
        room = np.minimum(point.constraints - problem.constraint_lower, problem.constraint_upper - point.constraints)
        least = np.maximum(least, np.minimum(room, 1.0))
    np.maximum(maxima, least, out=slopes[:-1])
    slopes[-1] = _objective_slope(point.gradient * typical, small) if problem.has_objective else 1.0
    if np.count_nonzero(slopes < small):  # a function that is flat just here, as x y is at zero, must not be blown up
        nearby = np.minimum(_slopes_nearby(problem, point, typical), steepest_nearby)
        slopes = np.where(slopes < small, np.fmax(slopes, nearby), slopes)
    elif largest(slopes) <= LARGEST_GRADIENT:
        return None
    targets = np.where(slopes < small, 1.0, slopes)
    targets = np.where(slopes > LARGEST_GRADIENT, LARGEST_GRADIENT, targets)
    return np.where(slopes > 0, _power_of_two(targets / slopes), 1.0)


def _objective_slope(slopes: Vector, small: float) -> float:
    """Returns the largest slope. Where that is small it returns their sum, up to 1.

    A mean over n nodes has slopes of 1 / n. Scaled up n-fold, it would outweigh the barrier by as much.
    """
    steepest = largest(slopes)
    return steepest if steepest >= small else min(1.0, float(abs(slopes).sum()))


def _slopes_nearby(problem: ScaledProblem, point: Point, typical: Vector) -> Vector:
    near = problem.probe(problem.moved(point.x, PROBE * typical * problem.layout.irregular_signs))
    changes = problem.jacobian.weighted_row_maxima(near.jacobian - point.jacobian, typical)
    slopes = np.append(changes, largest((near.gradient - point.gradient) * typical)) / PROBE
    return np.where(slopes < np.inf, slopes, 0.0)


def _power_of_two(factors: Vector) -> Vector:
    return np.exp2(clip(np.rint(np.log2(factors)), -MOST_DOUBLINGS, MOST_DOUBLINGS))
