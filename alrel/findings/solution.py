"""Warnings on an optimum that the modeller is unlikely to have meant. None of them changes the status."""

from collections.abc import Iterator

import numpy as np

from alrel.findings.diagnosis import finding
from alrel.findings.uniqueness import Uniqueness
from alrel.iteration import Candidate
from alrel.options import Settings
from alrel.problem.scaled import ScaledProblem
from alrel.result import Finding
from alrel.runtime.arrays import Indices, Vector, largest
from alrel.verdicts.decrement import NewtonStep
from alrel.verdicts.optimality import Optimality


class WarningSettings(Settings):
    grown: float = 10  # times its start, and times its unit: a variable that is so large may have run away
    still_moving: float = 0.01  # of its value, Newton's step. Down an exponential that step is about 1 / log(tol).
    explained: float = 0.5  # the share of its slope that its curvature must cancel over that step
    worth_naming: float = 1e-4  # of a move's largest entry
    least_term: float = 1e-6  # of the largest among gradients that cancel


SETTINGS = WarningSettings.default


def solution_findings(solution: Candidate, test: Optimality | None, may_warn: bool) -> Iterator[Finding]:
    """`test` is the one that the solution has passed."""
    if test and test.degeneracy:
        yield _degenerate(test)
    elif may_warn and solution.problem.has_curvature:
        if test and test.step and (runaway := _runaway(test, test.step)):
            yield runaway
        else:
            uniqueness = Uniqueness(solution)
            not_unique = _not_unique(solution, uniqueness)
            yield from filter(None, (not_unique, _redundant(solution, uniqueness, bool(not_unique))))


def _degenerate(test: Optimality) -> Finding:
    problem, degeneracy = test.problem, test.degeneracy
    chosen = problem.layout.constraints[degeneracy.constraints]
    text = (
        "These constraints are degenerate at the solution: {names}.\n"
        "Their multipliers are unbounded or not unique, so the duals mean little. "
        f"The objective may be off by about {degeneracy.objective_error:.0e}."
    )
    return finding(
        "degenerate", text, chosen, problem.original.constraint_name, problem.original_duals(test.multipliers)
    )


def _runaway(test: Optimality, step: NewtonStep) -> Finding | None:
    """Where the objective levels off, its slope and its curvature vanish together, and Newton's step stays long."""
    problem, x, z = test.problem, test.point.x, test.residuals.z
    is_far = abs(x) > SETTINGS.grown * problem.units
    if not np.count_nonzero(is_moving := is_far & (step.dx * x > SETTINGS.still_moving * x * x)):
        return None
    is_far &= abs(x) > SETTINGS.grown * abs(problem.scaled_x(problem.original.start))
    is_far &= np.isinf(np.where(x > 0, problem.upper, problem.lower))
    slopes = z + problem.jacobian.transposed_times(test.point.jacobian, step.multipliers - test.multipliers)
    is_levelled, is_objective_levelled = (
        abs(each + step.hessian_dx) < SETTINGS.explained * abs(each) for each in (slopes, test.point.gradient)
    )
    away = np.where(is_far & (is_moving | is_objective_levelled), x, 0.0)
    changes = SETTINGS.grown * problem.jacobian.times(test.point.jacobian, away) * problem.is_inequality
    if (abs(problem.shifts(test.point.constraints + changes)) > SETTINGS.still_moving * abs(changes))[
        changes != 0
    ].any():
        return None  # an inequality stands in their way
    values, model = _of_variables(problem, away), problem.original.visible()
    if not ((is_far & is_moving & is_levelled).any() and len(chosen := _largest_first(values[: len(model.lower)], 0))):
        return None
    text = (
        "Warning: these variables have run away while the objective levelled off: {values}.\n"
        "Only the tolerance has stopped them. A constraint or a bound may be missing, or the start may be poor."
    )
    return finding("runaway", text, chosen, model.variable_name, values)


def _not_unique(solution: Candidate, uniqueness: Uniqueness) -> Finding | None:
    problem, model = solution.problem, solution.problem.original.visible()
    is_feasibility_problem = not problem.has_objective and problem.is_inequality.any()
    if is_feasibility_problem or (move := uniqueness.free_move()) is None:
        return None
    relative = move / np.maximum(abs(solution.point.x), 1.0)
    shares = _of_variables(problem, relative / largest(relative) * problem.variable_scales)[: len(model.lower)]
    if not len(chosen := _largest_first(shares, SETTINGS.worth_naming)):
        return None
    text = (
        "Warning: the solution is not unique. These variables can move together, "
        "with the constraints met and the objective the same: {names}."
    )
    return finding("not unique", text, chosen, model.variable_name, _of_variables(problem, move))


def _redundant(solution: Candidate, uniqueness: Uniqueness, has_free_move: bool) -> Finding | None:
    problem, model = solution.problem, solution.problem.original.visible()
    if len(model.complementary_constraints) or (weights := uniqueness.dependence(has_free_move)) is None:
        return None
    terms = weights * problem.jacobian.weighted_row_maxima(
        solution.point.jacobian, np.maximum(abs(solution.point.x), 1.0)
    )
    chosen = _largest_first(problem.original_constraints(terms / largest(terms)), SETTINGS.least_term)
    if len(chosen) < 2 or chosen.max() >= len(model.constraint_lower):
        return None
    text = (
        "Warning: one of these constraints is redundant at the solution, "
        "since their gradients are dependent. So their duals are not unique: {names}."
    )
    weights = problem.original_constraints(weights * problem.scales.constraints)
    return finding("redundant", text, chosen, model.constraint_name, weights / largest(weights))


def _of_variables(problem: ScaledProblem, scaled: Vector) -> Vector:
    """In the original's order and units, with zero for a fixed variable."""
    values = np.zeros(len(problem.original.lower))
    values[problem.layout.variables] = scaled / problem.variable_scales
    return values


def _largest_first(values: Vector, least: float) -> Indices:
    order = np.argsort(-np.round(abs(values) / (largest(values) or 1.0), 3), kind="stable")
    return order[abs(values[order]) > least]
