"""Whether a point of a noisy model is as good as the noise allows.

Newton's step must promise no more than the noise hides. If the derivatives are differences, the curvature that ends
that step must itself stand out from their errors, or else the noise would excuse a plateau or a gentle slope.
"""

from copy import copy

import numpy as np

from alrel.judgement.decrement import newton_step
from alrel.judgement.residuals import KktResiduals
from alrel.judgement.rounding import RoundingErrors
from alrel.options import Options, Settings
from alrel.runtime.arrays import Vector, largest
from alrel.scaling.curvature import difference_steps
from alrel.scaling.scaled import ScaledNoise


class NoisySettings(Settings):
    decrease: float = 2  # times the values' error: Newton's decrement, which is twice the decrease
    longest_step: float = 0.03  # of a variable's scale. A longer one leaves the region that the curvature was seen in.
    resolved: float = 0.1  # of a slope's change over the step of a second difference: the most that it may be off
    regularization: float = 1e-8


def meets_constraints(at: KktResiduals, scales: Vector, options: Options) -> bool:
    allowed = at.constraint_noise + options.tol * scales
    most = options.acceptable_constr_viol_tol * at.problem.scales.constraints
    return bool((at.violations <= np.minimum(allowed, most)).all())


def is_level_within(noise: ScaledNoise, at: KktResiduals, rounding: RoundingErrors, options: Options) -> bool:
    settings = NoisySettings.of(options)
    problem = at.problem
    hidden = noise.of_lagrangian(at.multipliers) + at.curvature.over(noise.blur).dot(noise.blur)
    accuracy = rounding.accuracy
    cases = [at]
    if accuracy is not None:
        steps = difference_steps(problem, at.point)
        is_held = (accuracy.errors < at.abs_z) & (at.distances <= steps)
        changes = np.maximum(accuracy.changes, at.curvature.over(steps) * (problem.original.difference_steps() is None))
        if not (is_held | (accuracy.errors <= settings.resolved * (changes + settings.resolved * at.terms))).all():
            return False
        cases = [_with_error(at, sign * accuracy.errors * problem.layout.irregular_signs) for sign in (1, -1)]
    for case in cases:
        step = newton_step(case, settings.regularization)
        if step is None or step.decrease + step.release > settings.decrease * hidden:
            return False
        if largest(step.dx / np.maximum(at.abs_x, 1.0)) > settings.longest_step:
            return False
    return True


def _with_error(at: KktResiduals, error: Vector) -> KktResiduals:
    """A variable that a bound holds stays held."""
    other = copy(at)
    other.z = at.z + np.where((abs(error) < at.abs_z) & (at.distances < 1), 0.0, error)
    return other
