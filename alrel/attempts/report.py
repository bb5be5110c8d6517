"""Turns the outcome of the attempts into a Result on the user's model."""

from time import perf_counter

import numpy as np

from alrel._native import gaps as gaps_to_bounds
from alrel._native import largest
from alrel._types import Vector
from alrel.attempts.attempt import Outcome
from alrel.attempts.progress import Progress
from alrel.problem.base import Problem
from alrel.problem.bounds import clip
from alrel.problem.scaled import ROUNDING
from alrel.result import SOLVED, Residuals, Result, Status
from alrel.verdicts import diagnosis

INFEASIBLE = (Status.INFEASIBLE, Status.INFEASIBLE_AND_UNBOUNDED)


def make_result(problem: Problem, x: Vector, duals: Vector, outcome: Outcome, progress: Progress) -> Result:
    """Everything is computed anew from x and the duals."""
    status, sense = outcome.status, progress.sense
    objective, rows = problem.values(x)
    gradient, jacobian = problem.derivatives(x)
    pattern_rows, pattern_columns = problem.jacobian_pattern
    reduced = gradient - np.bincount(pattern_columns, jacobian * duals[pattern_rows], len(x))
    gaps = _distances(sense * reduced, x, problem.lower, problem.upper)
    row_gaps = _distances(sense * duals, rows, problem.row_lower, problem.row_upper)
    shifts = clip(rows, problem.row_lower, problem.row_upper) - rows
    unexplained = np.where(gaps > 0, reduced * gaps, 0.0)  # by a fixed variable, the derivative need not exist
    unsupported, all_gaps = np.concatenate((unexplained, duals * row_gaps)), np.concatenate((gaps, row_gaps))
    residuals = Residuals(largest(shifts), largest(unsupported[all_gaps >= 1]), largest(unsupported[all_gaps < 1]))
    bound_duals = np.where((gaps < 1) & np.isfinite(reduced), reduced, 0.0)
    is_solved = status in SOLVED
    feasible = is_solved or (
        status not in INFEASIBLE
        and np.isfinite(objective + largest(rows))
        and outcome.candidate is not None
        and outcome.candidate.problem.violation(outcome.candidate.point) <= progress.feasibility_tol
    )

    parts, conflicts = [], []
    has_shifts = status in INFEASIBLE and outcome.candidate is not None
    if not is_solved:
        if has_shifts:
            shifts[abs(shifts) <= min(progress.options.tol, 1e-6 * largest(shifts))] = 0
            conflicts = diagnosis.find_conflicts(problem, x, shifts, jacobian)
            parts.append(diagnosis.describe_conflicts(conflicts))
        parts.append(
            f"The last attempt stopped because {outcome.reason}." if status is Status.STALLED else outcome.reason
        )
        if outcome.direction is not None:
            parts.append(diagnosis.describe_direction(problem, outcome.direction))
        elif status is Status.UNBOUNDED:
            parts.append(diagnosis.describe_divergence(problem, x))
        elif status is Status.INFEASIBLE_AND_UNBOUNDED:
            parts.append("Under this shift, the objective goes on improving far out.")
        elif status not in INFEASIBLE and outcome.candidate:
            parts.append(diagnosis.describe_worst(problem, None if feasible else shifts, np.nan_to_num(unexplained)))

    progress.times.total = perf_counter() - progress.started
    return Result(
        status=status,
        message="\n".join(filter(None, parts)),
        objective=float(objective),
        x=x.copy(),
        constraints=rows,
        duals=duals,
        lower_duals=np.where(sense * bound_duals > 0, bound_duals, 0.0),
        upper_duals=np.where(sense * bound_duals < 0, bound_duals, 0.0),
        feasible=bool(feasible),
        residuals=residuals,
        counts=progress.counts,
        times=progress.times,
        history=progress.history,
        shifts=shifts if has_shifts else None,
        conflicts=conflicts,
        direction=outcome.direction,
        ergodic_x=outcome.ergodic_x,
    )


def _distances(forces: Vector, values: Vector, lower: Vector, upper: Vector) -> Vector:
    return np.minimum(gaps_to_bounds(forces, values, lower, upper, ROUNDING * abs(values)), 1.0)
