"""Finds variables that have grown while the objective levelled off, as where it only tends to its infimum."""

import numpy as np

from alrel.judgement.decrement import NewtonStep
from alrel.judgement.optimality import Optimality
from alrel.model.problem import Problem
from alrel.options import Settings
from alrel.runtime.arrays import Mask, Vector


class RunawaySettings(Settings):
    grown: float = 10  # times its start, and times its unit: a variable that is so large may have run away
    still_moving: float = 0.01  # of its value, Newton's step. Down an exponential that step is about 1 / log(tol).
    explained: float = 0.5  # the share of its slope that its curvature must cancel over that step
    negligible: float = 1e-6  # of the objective's decrease so far, or of a constraint's change further out


SETTINGS = RunawaySettings.default


def is_unbounded_toward(direction: Vector, lower: Vector, upper: Vector) -> Mask:
    return np.isinf(np.where(direction > 0, upper, lower))


def far_variables(problem: Problem, x: Vector) -> Mask:
    """Tells which variables have grown far beyond their start, with no bound to stop them."""
    has_grown = abs(x) > SETTINGS.grown * np.maximum(abs(problem.start), 1.0)
    return has_grown & is_unbounded_toward(x, problem.lower, problem.upper)


def runaway_at_optimum(test: Optimality, step: NewtonStep) -> Mask | None:
    """Tells which variables have run away to a point that passes the test of optimality, if any have.

    There the objective's slope and its curvature vanish together, so Newton's step stays long.
    """
    problem, point = test.problem, test.point
    x = point.x
    is_moving = step.dx * x > SETTINGS.still_moving * x * x
    if not np.count_nonzero(is_moving & (abs(x) > SETTINGS.grown * problem.units)):  # most solves end here
        return None

    def is_cancelled_by_curvature(slopes: Vector) -> Mask:
        return abs(slopes + step.hessian_dx) < SETTINGS.explained * abs(slopes)

    sizes = np.maximum(problem.units, abs(problem.scaled_x(problem.original.start)))
    is_far = (abs(x) > SETTINGS.grown * sizes) & is_unbounded_toward(x, problem.lower, problem.upper)
    z = test.residuals.z + problem.jacobian.transposed_times(point.jacobian, step.multipliers - test.multipliers)
    has_run_away = is_far & is_moving & is_cancelled_by_curvature(z)
    away = np.where(is_far & (is_moving | is_cancelled_by_curvature(point.gradient)), x, 0.0)
    changes = SETTINGS.grown * problem.jacobian.times(point.jacobian, away) * problem.is_inequality
    violations_further_out = abs(problem.shifts(point.constraints + changes))
    is_blocked = (changes != 0) & (violations_further_out > SETTINGS.negligible * abs(changes))
    if is_blocked.any() or not has_run_away.any():
        return None
    return away != 0
