"""Whether a point of a noisy model is as good as the noise allows.

Newton's step must promise no more than the noise hides. If the derivatives are differences, the curvature that ends
that step must itself stand out from their errors, or else the noise would excuse a plateau or a gentle slope.
"""

from copy import copy

import numpy as np

from alrel.differences.accuracy import Accuracy
from alrel.judgement.decrement import newton_step
from alrel.judgement.residuals import KktResiduals
from alrel.judgement.rounding import RoundingErrors
from alrel.options import Options, Settings
from alrel.runtime.arrays import Vector, largest
from alrel.scaling.curvature import difference_steps
from alrel.scaling.scaled import ScaledNoise


class NoisySettings(Settings):
    decrease: float = 2  # times the values' error: Newton's decrement, which is twice the decrease
    decrease_at_worst: float = 10  # the same if the differences are off by their errors
    longest_step: float = 0.1  # of a variable's scale. A longer one leaves the region that the curvature was seen in.
    # The most that a difference may be off: of its change over its own step, or of the terms that cancel in z
    share_of_change: float = 0.3
    share_of_terms: float = 0.1
    regularization: float = 1e-8


def meets_constraints(at: KktResiduals, scales: Vector, options: Options) -> bool:
    allowed = at.constraint_noise + options.tol * scales
    most = options.acceptable_constr_viol_tol * at.problem.scales.constraints
    return bool((at.violations <= np.minimum(allowed, most)).all())


def is_level_within(noise: ScaledNoise, at: KktResiduals, rounding: RoundingErrors, options: Options) -> bool:
    settings = NoisySettings.of(options)
    problem = at.problem
    hidden = noise.of_lagrangian(at.multipliers) + at.curvature.over(noise.blur).dot(noise.blur)
    cases = [(at, settings.decrease)]
    if (accuracy := rounding.accuracy) is not None:
        if not (problem.is_decided_by_constraints or _is_resolved(at, accuracy, settings)):
            return False
        error = accuracy.errors * problem.layout.irregular_signs
        cases += [(_with_error(at, sign * error), settings.decrease_at_worst) for sign in (1, -1)]
    for case, most in cases:
        step = newton_step(case, settings.regularization)
        if step is None or step.decrease + step.release > most * hidden:
            return False
        if largest(step.dx / np.maximum(at.abs_x, 1.0)) > settings.longest_step:
            return False
    return True


def _is_resolved(at: KktResiduals, accuracy: Accuracy, settings: NoisySettings) -> bool:
    steps = difference_steps(at.problem, at.point)
    changes = accuracy.changes
    if at.problem.original.difference_steps() is None:  # the objective's curvature is from its own gradient
        changes = np.maximum(changes, at.curvature.over(steps))
    is_held = (accuracy.errors < at.abs_z) & (at.distances <= steps)
    allowed = settings.share_of_change * changes + settings.share_of_terms * at.terms
    return bool((is_held | (accuracy.errors <= allowed)).all())


def _with_error(at: KktResiduals, error: Vector) -> KktResiduals:
    """A variable that a bound holds stays held."""
    other = copy(at)
    other.z = at.z + np.where((abs(error) < at.abs_z) & (at.distances < 1), 0.0, error)
    return other
