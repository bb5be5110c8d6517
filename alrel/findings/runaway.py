"""Finds variables that have grown while the objective levelled off, as where it only tends to its infimum."""

import numpy as np

from alrel._native import shifts
from alrel.findings.diagnosis import finding, is_unbounded_toward, largest_first, of_variables
from alrel.judgement.decrement import NewtonStep
from alrel.judgement.optimality import Optimality
from alrel.model.problem import Problem
from alrel.options import Settings
from alrel.reformulation.chain import Chain
from alrel.result import Finding
from alrel.runtime.arrays import ROUNDING, Mask, Vector

FOUND = "these variables have run away while the objective levelled off: {values}.\n"
CAUSES = "A constraint or a bound may be missing, or the start may be poor."


class RunawaySettings(Settings):
    grown: float = 10  # times its start, and times its unit: a variable that is so large may have run away
    still_moving: float = 0.01  # of its value, Newton's step. Down an exponential that step is about 1 / log(tol).
    explained: float = 0.5  # the share of its slope that its curvature must cancel over that step
    negligible: float = 1e-6  # of the objective's decrease so far, or of a constraint's change further out


SETTINGS = RunawaySettings.default


def runaway_at_optimum(test: Optimality, step: NewtonStep) -> Finding | None:
    """Warns of variables that have run away to a point that passes the test of optimality.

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
    text = f"Warning: {FOUND}Only the tolerance has stopped them. {CAUSES}"
    return _named(text, Chain(problem.original).model, of_variables(problem, away))


def runaway_at_failure(problem: Problem, x: Vector) -> Finding | None:
    """Names the variables that have run away to a feasible point at which a solve has failed.

    The derivatives there may be lost in rounding. So the test is that a point twice as far out is just as good.
    """
    is_open = is_unbounded_toward(x, problem.lower, problem.upper)
    is_far = is_open & (abs(x) > SETTINGS.grown * np.maximum(abs(problem.start), 1.0))
    if problem.calls or not is_far.any():  # nobody has asked for more calls of Python code
        return None
    sense = -1 if problem.maximize else 1
    bounds = problem.constraint_lower, problem.constraint_upper
    objective, constraints = problem.values(x)
    objective_before, _ = problem.values(np.where(is_far, problem.start, x))
    decrease = sense * (objective_before - objective)
    noise = ROUNDING * max(abs(objective), decrease)
    for is_doubled in (is_far, is_open):
        far_objective, far_constraints = problem.values(np.where(is_doubled, 2 * x, x))
        allowed = 2 * abs(shifts(constraints, *bounds)) + SETTINGS.negligible * abs(far_constraints - constraints)
        is_level = -noise <= sense * (objective - far_objective) < SETTINGS.negligible * decrease
        if is_level and (abs(shifts(far_constraints, *bounds)) <= allowed).all():
            return _named(f"There seems to be no optimum, since {FOUND}{CAUSES}", problem, x * is_far)
    return None


def _named(text: str, model: Problem, values: Vector) -> Finding | None:
    chosen = largest_first(values, 0.0)
    return finding("runaway", text, chosen, model.variable_name, values) if len(chosen) else None
