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
    """The problem with its variables scaled for the start x, which is in the user's units.

    The second choice is the estimate where the user's units seem sensible, and those units where they do not.
    """
    if options.nlp_scaling_method == "none":
        return unscaled
    estimate = ScaleEstimate(unscaled, unscaled.clip(unscaled.scaled_x(x)))
    # A gradient method needs scales more than one that knows the curvature.
    keeps_ordinary = unscaled.has_curvature or unscaled.secants is not None
    is_own = (estimate.are_units_sensible and keeps_ordinary) != is_second
    keeps_ordinary &= not is_second
    return with_variable_scales(unscaled, estimate.own if is_own else estimate.fitted(), options, keeps_ordinary)


def with_variable_scales(
    problem: ScaledProblem, typical: Vector, options: Options, keeps_ordinary: bool = True
) -> ScaledProblem:
    """`typical` are the variables' typical values."""
    factors = problem.stated.variables
    is_odd = (typical < SMALL_VARIABLE) | (typical > LARGE_VARIABLE) | (not keeps_ordinary)
    if options.nlp_scaling_method != "none" and np.count_nonzero(is_odd):
        automatic = np.where(is_odd, _power_of_two(1 / typical), 1.0)
        factors = automatic if factors is None else np.where(factors != 1, factors, automatic)
    if factors is not None and not distance(factors, problem.layout.ones):
        factors = None
    is_same = factors is problem.scales.variables
    return problem if is_same else problem.with_scales(problem.scales._replace(variables=factors))


def with_function_scales(base: ScaledProblem, point: Point, options: Options) -> ScaledProblem:
    """`base` has only its variables scaled, and `point` is one of its points."""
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
    """The problem in the scales that suit an iterate, if those are far from its present ones.

    `start` is the run's, in the user's units.
    """
    old, typical, is_tiny = problem.scales, problem.layout.ones, _near_zero_variables(problem, point, settings)
    if is_tiny is not None or assess(problem, point).largest_x > LARGE_VARIABLE:
        values = np.minimum(abs(point.x), abs(point.x - problem.scaled_x(start)))  # no origin makes both large
        values = np.where(values > LARGE_VARIABLE, values, 1.0)
        typical = _power_of_two(values if is_tiny is None else np.where(is_tiny, abs(point.x), values))
    # Slopes vanish toward a solution, and a probe from there may climb an exponential. So it scales nothing down.
    small = settings.small_slope / settings.mismatch
    if (factors := _function_factors(problem, point, typical, small, LARGEST_GRADIENT)) is None:
        if typical is problem.layout.ones:
            return None
        factors = np.ones(problem.m + 1)
    factors[factors * np.append(old.constraints, abs(old.objective)) > settings.largest] = 1
    mismatch = max(largest(typical) / LARGE_VARIABLE, largest(1 / typical), largest(factors), largest(1 / factors))
    variables = problem.variable_scales / typical
    scales = Scales(old.objective * float(factors[-1]), old.constraints * factors[:-1], variables)
    return None if mismatch < settings.mismatch else problem.with_scales(scales)


def stated_scales(layout: Layout, options: Options) -> Scales | None:
    if options.nlp_scaling_method != "user-scaling":
        return None
    objective, constraints, variables = layout.problem.user_scales()
    variables = None if variables is None else abs(variables[layout.variables])
    return Scales(abs(objective), abs(constraints[layout.constraints]), variables)


def _near_zero_variables(problem: ScaledProblem, point: Point, settings: ScalingSettings) -> Mask | None:
    """The tiny variables of tiny constraints that are not met. Beside their barriers, those would be soft."""
    if not assess(problem, point).violation:
        return None
    jacobian, tiny = problem.jacobian, settings.near_zero
    terms = jacobian.terms(point.jacobian, point.x) + abs(point.constraints)
    if not np.count_nonzero(is_unmet := terms < tiny):
        return None
    violations = abs(problem.shifts(point.constraints))
    # What a sum's rounding could explain is a computed zero.
    is_unmet &= violations > np.maximum(np.sqrt(tiny) * terms, 10 * ROUNDING * jacobian.lesser_terms(point.jacobian))
    is_unmet &= ~is_residue(problem, point, problem.nearest_bounds(point.constraints))  # those vanish by themselves
    shares = abs(point.x) * jacobian.weighted_column_maxima(point.jacobian, is_unmet / (terms + TINY))
    return (shares > 1 / settings.mismatch) & (abs(point.x) < 1 / settings.mismatch)


def _function_factors(
    problem: ScaledProblem, point: Point, typical: Vector, small: float, steepest_nearby: float = np.inf
) -> Vector | None:
    """For the constraints, and last for the objective, under `typical` moves of the variables. None if all are 1."""
    slopes, maxima = np.empty(problem.m + 1), problem.jacobian.weighted_row_maxima(point.jacobian, typical)
    least = abs(problem.shifts(point.constraints)) / LARGE_VARIABLE  # so that no longer move is needed
    np.maximum(maxima, least, out=slopes[:-1])
    slopes[-1] = largest(point.gradient * typical) if problem.has_objective else 1.0
    if np.count_nonzero(slopes < small):  # a function that is flat just here, as x y is at zero, must not be blown up
        nearby = np.minimum(_slopes_nearby(problem, point, typical), steepest_nearby)
        slopes = np.where(slopes < small, np.fmax(slopes, nearby), slopes)
    elif largest(slopes) <= LARGEST_GRADIENT:
        return None
    targets = np.where(slopes > LARGEST_GRADIENT, LARGEST_GRADIENT, np.where(slopes < small, 1.0, slopes))
    return np.where(slopes > 0, _power_of_two(targets / slopes), 1.0)


def _slopes_nearby(problem: ScaledProblem, point: Point, typical: Vector) -> Vector:
    near = problem.probe(problem.moved(point.x, PROBE * typical * problem.layout.irregular_signs))
    changes = problem.jacobian.weighted_row_maxima(near.jacobian - point.jacobian, typical)
    slopes = np.append(changes, largest((near.gradient - point.gradient) * typical)) / PROBE
    return np.where(slopes < np.inf, slopes, 0.0)


def _power_of_two(factors: Vector) -> Vector:
    return np.exp2(clip(np.rint(np.log2(factors)), -MOST_DOUBLINGS, MOST_DOUBLINGS))
