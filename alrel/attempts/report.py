"""Turns the outcome of the attempts into a Result on the user's model."""

from collections.abc import Iterator
from time import perf_counter
from typing import NamedTuple

import numpy as np

from alrel._native import gaps as gaps_to_bounds
from alrel._native import largest, unsupported
from alrel._native import shifts as shifts_to_bounds
from alrel._types import Vector
from alrel.attempts.attempt import Outcome
from alrel.attempts.progress import Candidate, Progress
from alrel.problem.base import Problem
from alrel.problem.bounds import clip
from alrel.problem.limits import LOWER
from alrel.problem.row_sizes import relative_violation
from alrel.problem.scaled import ROUNDING, ScaledProblem
from alrel.result import SOLVED, Conflict, Residuals, Result, Status
from alrel.verdicts import diagnosis

INFEASIBLE = (Status.INFEASIBLE, Status.INFEASIBLE_AND_UNBOUNDED)


class Findings(NamedTuple):
    """On an infeasible model."""

    shifts: Vector | None
    bound_shifts: Vector | None
    conflicts: list[Conflict]
    texts: list[str]


def make_result(problem: Problem, x: Vector, duals: Vector, outcome: Outcome, progress: Progress) -> Result:
    """Everything is computed anew from x and the duals."""
    status, sense = outcome.status, progress.sense
    objective, rows = problem.values(x)
    gradient, jacobian = problem.derivatives(x)
    reduced = gradient - problem.row_forces(jacobian, duals)
    residuals, unexplained = _residuals(problem, x, rows, sense * reduced, sense * duals)
    lower_duals, upper_duals = bound_duals(problem, x, reduced, sense)
    is_solved = status in SOLVED
    feasible = is_solved or (
        status not in INFEASIBLE
        and np.isfinite(objective + largest(rows))
        and outcome.candidate is not None
        and relative_violation(outcome.candidate.problem, outcome.candidate.point) <= progress.feasibility_tol
    )

    parts: list[str] = []
    found = Findings(None, None, [], [])
    if status in INFEASIBLE and outcome.candidate is not None:
        found = _findings(problem, x, jacobian, outcome, progress.options.tol)
    if not is_solved:
        shifts = None if feasible else shifts_to_bounds(rows, problem.row_lower, problem.row_upper)
        parts += _describe_failure(problem, x, outcome, shifts, sense * unexplained)
    parts = [*found.texts, *parts] if outcome.has_shifts or outcome.repair else [*parts, *found.texts]

    progress.times.total = perf_counter() - progress.started
    return Result(
        status=status,
        message="\n".join(filter(None, parts)),
        objective=float(objective),
        x=x.copy(),
        constraints=rows,
        duals=duals,
        lower_duals=lower_duals,
        upper_duals=upper_duals,
        feasible=bool(feasible),
        residuals=residuals,
        counts=progress.counts,
        times=progress.times,
        history=progress.history,
        shifts=found.shifts,
        conflicts=found.conflicts,
        bound_shifts=found.bound_shifts,
        repair=outcome.repair,
        direction=outcome.direction,
        ergodic_x=outcome.ergodic_x,
    )


def bound_duals(problem: Problem, x: Vector, reduced: Vector, sense: float) -> tuple[Vector, Vector]:
    """Of the lower and of the upper bounds. One that is near takes the whole force against it."""
    gaps = gaps_to_bounds(sense * reduced, x, problem.lower, problem.upper, ROUNDING * abs(x))
    taken = np.where((gaps < 1) & np.isfinite(reduced), reduced, 0.0)
    return np.where(sense * taken > 0, taken, 0.0), np.where(sense * taken < 0, taken, 0.0)


def _findings(problem: Problem, x: Vector, jacobian: Vector, outcome: Outcome, tol: float) -> Findings:
    from alrel.verdicts import conflicts  # start-up time

    assert outcome.candidate
    if not outcome.has_shifts:  # then the conflict is among the limits of the candidate's own problem
        problem = outcome.candidate.problem.original
    rows = problem.values(x)[1]
    shifts = shifts_to_bounds(rows, problem.row_lower, problem.row_upper)
    if outcome.has_shifts and problem.weights is not None:
        shifts[problem.weights[LOWER, : len(rows)] == np.inf] = 0  # those rows are met, to the tolerance
    shifts, told = conflicts.without_noise(problem, x, shifts, jacobian, tol)
    found = conflicts.find_conflicts(problem, x, told, jacobian)
    texts = [conflicts.describe_repair(problem, outcome.repair)] if outcome.repair else []
    texts.append(conflicts.describe_conflicts(problem, found, outcome.has_shifts))
    bound_shifts = clip(x, problem.lower, problem.upper) - x
    bound_shifts[abs(bound_shifts) <= tol * np.maximum(abs(x), largest(bound_shifts))] = 0
    if bound_shifts.any():
        texts.append(conflicts.describe_bound_shifts(problem, bound_shifts))
    return Findings(shifts if outcome.has_shifts else None, bound_shifts if bound_shifts.any() else None, found, texts)


def _describe_failure(
    problem: Problem, x: Vector, outcome: Outcome, shifts: Vector | None, unexplained: Vector
) -> Iterator[str]:
    """`shifts` is None at a feasible point."""
    status, end = outcome.status, outcome.candidate
    yield f"The last attempt stopped because {outcome.reason}." if status is Status.STALLED else outcome.reason
    if end and shifts is not None and end.problem.n and end.problem.is_decided_by_rows:
        from alrel.verdicts.singular import describe_singularity  # start-up time

        yield describe_singularity(end.problem, end.point)
    if outcome.direction is not None and not outcome.has_diverged:
        yield diagnosis.describe_direction(problem, outcome.direction)
    elif status is Status.UNBOUNDED:
        yield diagnosis.describe_divergence(problem, x)
    elif status is Status.INFEASIBLE_AND_UNBOUNDED:
        yield "Under this shift, the objective goes on improving far out."
    elif status not in INFEASIBLE and end:
        yield diagnosis.describe_worst(problem, shifts, np.nan_to_num(unexplained))


def scaled_errors(end: Candidate) -> tuple[float, Residuals]:
    problem, point, multipliers = end
    if not problem.n:
        return point.objective, Residuals(largest(problem.shifts(point.rows)), 0.0, 0.0)
    forces = problem.lagrangian_gradient(point, multipliers)
    return point.objective, _residuals(problem, point.x, point.rows, forces, -multipliers)[0]


def _residuals(
    limits: Problem | ScaledProblem, x: Vector, rows: Vector, forces: Vector, row_forces: Vector
) -> tuple[Residuals, Vector]:
    """With them, each variable's unsupported force."""
    gaps = gaps_to_bounds(forces, x, limits.lower, limits.upper, ROUNDING * abs(x))
    row_gaps = gaps_to_bounds(row_forces, rows, limits.row_lower, limits.row_upper, ROUNDING * abs(rows))
    forces = np.where(gaps > 0, forces, 0.0)  # by a fixed variable, the derivative need not exist
    every_gap = np.concatenate((gaps, row_gaps))
    errors = unsupported(np.concatenate((forces, row_forces)), None, every_gap, np.ones(len(every_gap)))
    primal = largest(shifts_to_bounds(rows, limits.row_lower, limits.row_upper))
    return Residuals(primal, *errors), forces * np.minimum(gaps, 1.0)
