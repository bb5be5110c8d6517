"""Variables that have grown while the objective levelled off, as they do where it only tends to its infimum."""

import numpy as np

from alrel._native import shifts
from alrel.findings.diagnosis import finding, is_unbounded_toward, largest_first, of_variables
from alrel.judgement.decrement import NewtonStep
from alrel.judgement.optimality import Optimality
from alrel.model.problem import Problem
from alrel.options import Settings
from alrel.reformulation.chain import Chain
from alrel.result import Finding
from alrel.runtime.arrays import ROUNDING, Vector

FOUND = "these variables have run away while the objective levelled off: {values}.\n"
CAUSES = "A constraint or a bound may be missing, or the start may be poor."


class RunawaySettings(Settings):
    grown: float = 10  # times its start, and times its unit: a variable that is so large may have run away
    still_moving: float = 0.01  # of its value, Newton's step. Down an exponential that step is about 1 / log(tol).
    explained: float = 0.5  # the share of its slope that its curvature must cancel over that step
    negligible: float = 1e-6  # of what the way out has gained, or of a constraint's change on the way further


SETTINGS = RunawaySettings.default


def runaway_at_optimum(test: Optimality, step: NewtonStep) -> Finding | None:
    """The objective's slope and its curvature vanish together, so Newton's step stays long."""
    problem, point, x = test.problem, test.point, test.point.x
    is_moving = step.dx * x > SETTINGS.still_moving * x * x
    if not np.count_nonzero(is_moving & (abs(x) > SETTINGS.grown * problem.units)):  # most solves end here
        return None
    sizes = np.maximum(problem.units, abs(problem.scaled_x(problem.original.start)))
    is_far = (abs(x) > SETTINGS.grown * sizes) & is_unbounded_toward(x, problem.lower, problem.upper)
    slopes = test.residuals.z + problem.jacobian.transposed_times(point.jacobian, step.multipliers - test.multipliers)
    is_levelled, is_objective_levelled = (
        abs(each + step.hessian_dx) < SETTINGS.explained * abs(each) for each in (slopes, point.gradient)
    )
    away = np.where(is_far & (is_moving | is_objective_levelled), x, 0.0)
    changes = SETTINGS.grown * problem.jacobian.times(point.jacobian, away) * problem.is_inequality
    is_blocked = (changes != 0) & (
        abs(problem.shifts(point.constraints + changes)) > SETTINGS.negligible * abs(changes)
    )
    if is_blocked.any() or not (is_far & is_moving & is_levelled).any():
        return None
    text = f"Warning: {FOUND}Only the tolerance has stopped them. {CAUSES}"
    return _named(text, Chain(problem.original).model, of_variables(problem, away))


def runaway_at_failure(problem: Problem, x: Vector) -> Finding | None:
    """At a feasible point, whose derivatives may be lost in rounding. Twice as far out must be just as good."""
    is_open = is_unbounded_toward(x, problem.lower, problem.upper)
    is_far = is_open & (abs(x) > SETTINGS.grown * np.maximum(abs(problem.start), 1.0))
    if problem.calls or not is_far.any():  # nobody has asked for more calls of Python code
        return None
    sense, bounds = -1 if problem.maximize else 1, (problem.constraint_lower, problem.constraint_upper)
    objective, constraints = problem.values(x)
    gained = sense * (problem.values(np.where(is_far, problem.start, x))[0] - objective)
    for is_doubled in (is_far, is_open):
        further, after = problem.values(np.where(is_doubled, 2 * x, x))
        allowed = 2 * abs(shifts(constraints, *bounds)) + SETTINGS.negligible * abs(after - constraints)
        is_level = (
            -ROUNDING * max(abs(objective), gained) <= sense * (objective - further) < SETTINGS.negligible * gained
        )
        if is_level and (abs(shifts(after, *bounds)) <= allowed).all():
            return _named(f"There seems to be no optimum, since {FOUND}{CAUSES}", problem, x * is_far)
    return None


def _named(text: str, model: Problem, values: Vector) -> Finding | None:
    chosen = largest_first(values, 0.0)
    return finding("runaway", text, chosen, model.variable_name, values) if len(chosen) else None
