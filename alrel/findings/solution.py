"""Warnings on an optimum that the modeller is unlikely to have meant. None of them changes the status."""

from collections.abc import Iterator
from contextlib import nullcontext, suppress

import numpy as np

from alrel.findings.diagnosis import finding, largest_first, of_variables
from alrel.findings.runaway import runaway_at_optimum
from alrel.findings.uniqueness import Uniqueness
from alrel.iteration import Candidate
from alrel.judgement.optimality import Optimality
from alrel.options import Settings
from alrel.result import Finding
from alrel.runtime.arrays import largest


class WarningSettings(Settings):
    worth_naming: float = 1e-4  # of a move's largest entry
    least_term: float = 1e-6  # of the largest among gradients that cancel


SETTINGS = WarningSettings.default


def solution_findings(solution: Candidate, test: Optimality | None, may_warn: bool) -> Iterator[Finding]:
    """`test` is the one that the solution has passed."""
    if test and test.degeneracy:
        yield _degenerate(test)
    elif may_warn and solution.problem.has_curvature:
        if test and test.step and (runaway := runaway_at_optimum(test, test.step)):
            yield runaway
        else:
            # Nobody has asked for these calls of Python code, so they may not cost the result.
            with suppress(Exception) if solution.problem.original.calls else nullcontext():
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


def _not_unique(solution: Candidate, uniqueness: Uniqueness) -> Finding | None:
    problem, model = solution.problem, solution.problem.original.visible()
    is_feasibility_problem = not problem.has_objective and problem.is_inequality.any()
    if is_feasibility_problem or (move := uniqueness.free_move()) is None:
        return None
    relative = move / np.maximum(abs(solution.point.x), 1.0)
    shares = of_variables(problem, relative / largest(relative) * problem.variable_scales)[: len(model.lower)]
    if not len(chosen := largest_first(shares, SETTINGS.worth_naming)):
        return None
    text = (
        "Warning: the solution is not unique. These variables can move together, "
        "with the constraints met and the objective the same: {names}."
    )
    return finding("not unique", text, chosen, model.variable_name, of_variables(problem, move))


def _redundant(solution: Candidate, uniqueness: Uniqueness, has_free_move: bool) -> Finding | None:
    problem, model = solution.problem, solution.problem.original.visible()
    if len(model.complementary_constraints) or (weights := uniqueness.dependence(has_free_move)) is None:
        return None
    terms = weights * problem.jacobian.weighted_row_maxima(
        solution.point.jacobian, np.maximum(abs(solution.point.x), 1.0)
    )
    chosen = largest_first(problem.original_constraints(terms / largest(terms)), SETTINGS.least_term)
    if len(chosen) < 2 or max(chosen) >= len(model.constraint_lower):
        return None
    text = (
        "Warning: one of these constraints is redundant at the solution, "
        "since their gradients are dependent. So their duals are not unique: {names}."
    )
    weights = problem.original_constraints(weights * problem.scales.constraints)
    return finding("redundant", text, chosen, model.constraint_name, weights / largest(weights))
