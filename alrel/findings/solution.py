"""Warnings on an optimum that the modeller is unlikely to have meant. None of them changes the status."""

from contextlib import nullcontext, suppress

import numpy as np

from alrel.findings.diagnosis import finding, largest_first, of_variables
from alrel.findings.ignored import is_ignored
from alrel.findings.uniqueness import Uniqueness
from alrel.iteration import Candidate
from alrel.judgement.optimality import Optimality
from alrel.options import Settings
from alrel.reformulation.chain import Chain
from alrel.result import Finding
from alrel.runtime.arrays import Vector, largest


class WarningSettings(Settings):
    worth_naming: float = 1e-4  # of a move's largest entry
    least_term: float = 1e-6  # of the largest among gradients that cancel


SETTINGS = WarningSettings.default


def solution_findings(solution: Candidate, test: Optimality | None, may_warn: bool) -> list[tuple[Finding, bool]]:
    """Returns the findings on a solution, and for each whether it affects x. `test` is the one that it has passed."""
    problem = solution.problem
    chain = Chain(problem.original)
    found: list[tuple[Finding | None, bool]] = []
    if test and test.degeneracy:
        found.append((_degenerate(test, chain), True))
    elif may_warn and problem.has_curvature:
        is_outdated = test and (test.has_lost_factors or problem.layout.problem is not problem.original)
        if test and is_outdated and not test.has_factors():
            return []
        # Nobody has asked for these calls of Python code, so an exception in one must not lose the result.
        guard = suppress(Exception) if problem.original.calls else nullcontext()
        with guard:
            uniqueness = Uniqueness(solution)
            is_feasibility_problem = not problem.has_objective and problem.is_inequality.any()
            move = None if is_feasibility_problem else uniqueness.free_move()
            not_unique = None if move is None else _not_unique(solution, move, chain)
            if move is not None and not_unique:
                found.append((not_unique, not is_ignored(solution, move)))
            found.append((_redundant(solution, uniqueness, chain, has_free_move=bool(not_unique)), False))
    return [(each, affects_x) for each, affects_x in found if each]


def _degenerate(test: Optimality, chain: Chain) -> Finding | None:
    problem, degeneracy = test.problem, test.degeneracy
    chosen = chain.model_constraints(problem.layout.constraints[degeneracy.constraints])
    if not len(chosen):
        return None
    text = (
        "These constraints are degenerate at the solution: {names}.\n"
        "Their multipliers are unbounded or not unique, so the duals mean little. "
        f"The objective may be off by about {degeneracy.objective_error:.0e}."
    )
    duals = chain.of_constraints(problem.original_duals(test.multipliers))
    return finding("degenerate", text, chosen, chain.model.constraint_name, duals)


def _not_unique(solution: Candidate, move: Vector, chain: Chain) -> Finding | None:
    problem = solution.problem
    relative = move / np.maximum(abs(solution.point.x), 1.0)
    shares = of_variables(problem, relative / largest(relative) * problem.variable_scales)
    chosen = largest_first(shares, SETTINGS.worth_naming)
    if not chosen:
        return None
    text = (
        "Warning: the solution is not unique. These variables can move together, "
        "with the constraints met and the objective the same: {names}."
    )
    return finding("not unique", text, chosen, chain.model.variable_name, of_variables(problem, move))


def _redundant(solution: Candidate, uniqueness: Uniqueness, chain: Chain, has_free_move: bool) -> Finding | None:
    problem, point, _ = solution
    if len(chain.model.complementary_constraints):
        return None
    weights = uniqueness.dependence(has_free_move)
    if weights is None:
        return None
    terms = weights * problem.jacobian.weighted_row_maxima(point.jacobian, np.maximum(abs(point.x), 1.0))
    dependent = largest_first(problem.original_constraints(terms / largest(terms)), SETTINGS.least_term)
    chosen = chain.model_constraints(np.array(dependent, int))
    if len(chosen) < max(2, len(dependent)):  # a dependence on a hidden constraint is no fault of the model's
        return None
    text = (
        "Warning: one of these constraints is redundant at the solution, "
        "since their gradients are dependent. So their duals are not unique: {names}."
    )
    weights = chain.of_constraints(problem.original_constraints(weights * problem.scales.constraints))
    return finding("redundant", text, chosen, chain.model.constraint_name, weights / largest(weights))
