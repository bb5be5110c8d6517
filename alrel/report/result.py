"""Turns the outcome of the attempts into a Result on the user's model."""

from collections.abc import Iterator
from time import perf_counter
from typing import NamedTuple

import numpy as np

from alrel._native import bound_distances, dual_errors, shifts as shifts_to_bounds
from alrel.findings import diagnosis
from alrel.findings.runaway import runaway_at_failure
from alrel.findings.solution import solution_findings
from alrel.iteration import Candidate
from alrel.model.bounds import LOWER
from alrel.model.problem import Problem
from alrel.result import SOLVED, Conflict, Finding, Residuals, Result, Status
from alrel.run.loop import Outcome
from alrel.run.progress import Progress
from alrel.runtime.arrays import ROUNDING, Vector, clip, largest
from alrel.scaling.feasibility import relative_violation
from alrel.scaling.scaled import ScaledProblem

INFEASIBLE = (Status.INFEASIBLE, Status.INFEASIBLE_AND_UNBOUNDED)
MAY_BE_CUT_SHORT = (Status.STALLED, Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.INFEASIBLE)


class Ending(NamedTuple):
    """Of a successful solve."""

    problem: Problem  # the user's. The candidate's may have more variables and constraints, and fewer bounds.
    candidate: Candidate
    sense: float


class Shifts(NamedTuple):
    """On an infeasible model."""

    shifts: Vector | None
    bound_shifts: Vector | None
    conflicts: list[Conflict]
    parts: list[Finding | str]  # of the message


def make_result(problem: Problem, x: Vector, duals: Vector, outcome: Outcome, progress: Progress) -> Result:
    """Everything is computed anew from x and the duals."""
    status, sense = outcome.status, progress.sense
    objective, constraints = problem.values(x)
    gradient, jacobian = problem.derivatives(x)
    z = gradient - problem.transposed_jacobian_times(jacobian, duals)
    residuals, unexplained = _residuals(problem, x, constraints, sense * z, sense * duals)
    lower_duals, upper_duals = bound_duals(problem, x, z, sense)
    is_solved = status in SOLVED
    feasible = is_solved or (
        status not in INFEASIBLE
        and np.isfinite(objective + largest(constraints))
        and outcome.candidate is not None
        and relative_violation(outcome.candidate.problem, outcome.candidate.point) <= progress.feasibility_tol
    )

    found, parts = Shifts(None, None, [], []), list[Finding | str]([outcome.reason] * is_solved)
    if is_solved and outcome.candidate:
        parts += solution_findings(outcome.candidate, outcome.test, progress.options.check_solution)
    elif status in INFEASIBLE and outcome.candidate:
        found = _shifts(problem, x, outcome, progress.options.tol)
    if not is_solved:
        parts += _describe_failure(problem.visible(), x, outcome, feasible, sense * unexplained)
    is_conflict_first = outcome.has_shifts or outcome.repairs
    parts = [*outcome.findings, *(found.parts + parts if is_conflict_first else parts + found.parts)]
    if (outside := progress.domain.outside) is not None and status in MAY_BE_CUT_SHORT:
        parts.insert(0, diagnosis.domain_finding(problem.visible(), outside[: len(problem.visible().lower)]))

    progress.times.total = perf_counter() - progress.limits.started
    return Result(
        status=status,
        message="\n".join(filter(None, (each if isinstance(each, str) else each.text for each in parts))),
        findings=[each for each in parts if not isinstance(each, str)],
        objective=float(objective),
        x=x.copy(),
        constraints=constraints,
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
        repair=next(iter(outcome.repairs), None),
        repairs=list(outcome.repairs),
        iis=outcome.iis,
        dual_direction=outcome.dual_direction,
        direction=outcome.direction,
        ergodic_x=outcome.ergodic_x,
    )


def bound_duals(problem: Problem, x: Vector, z: Vector, sense: float) -> tuple[Vector, Vector]:
    """Of the lower and of the upper bounds. One that is near takes all of the Lagrangian's gradient."""
    distances = bound_distances(sense * z, x, problem.lower, problem.upper, ROUNDING * abs(x))
    taken = np.where((distances < 1) & np.isfinite(z), z, 0.0)
    return np.where(sense * taken > 0, taken, 0.0), np.where(sense * taken < 0, taken, 0.0)


def _shifts(problem: Problem, x: Vector, outcome: Outcome, tol: float) -> Shifts:
    from alrel.findings import conflicts  # start-up time

    assert outcome.candidate
    # Without shifts, the conflict is among the bounds of the candidate's own problem.
    problem = (problem if outcome.has_shifts else outcome.candidate.problem.original).visible()
    x = x[: len(problem.lower)]
    constraints, jacobian = problem.values(x)[1], np.nan_to_num(problem.derivatives(x)[1], posinf=0.0, neginf=0.0)
    shifts = shifts_to_bounds(constraints, problem.constraint_lower, problem.constraint_upper)
    if outcome.has_shifts and problem.weights is not None:
        shifts[problem.weights[LOWER, : len(constraints)] == np.inf] = 0  # those constraints are met, to the tolerance
    shifts, told = conflicts.without_noise(problem, x, shifts, jacobian, tol)
    found = conflicts.find_conflicts(problem, x, told, jacobian)
    texts: list[Finding | str] = [conflicts.conflict_finding(problem, found, outcome.has_shifts)] if found else []
    bound_shifts = clip(x, problem.lower, problem.upper) - x
    bound_shifts[abs(bound_shifts) <= tol * np.maximum(abs(x), largest(bound_shifts))] = 0
    if bound_shifts.any():
        texts.append(conflicts.describe_bound_shifts(problem, bound_shifts))
    return Shifts(shifts if outcome.has_shifts else None, bound_shifts if bound_shifts.any() else None, found, texts)


def _describe_failure(
    problem: Problem, x: Vector, outcome: Outcome, feasible: bool, unexplained: Vector
) -> Iterator[Finding | str]:
    status, end, n = outcome.status, outcome.candidate, len(problem.lower)
    x, bounds = x[:n], (problem.constraint_lower, problem.constraint_upper)
    shifts = None if feasible else shifts_to_bounds(problem.values(x)[1], *bounds)
    yield f"The last attempt stopped because {outcome.reason}." if status is Status.STALLED else outcome.reason
    if end and shifts is not None and end.problem.n and end.problem.is_decided_by_constraints:
        from alrel.findings.singular import describe_singularity  # start-up time

        yield describe_singularity(end.problem, end.point)
    if outcome.direction is not None:
        yield diagnosis.ray_finding(problem, outcome.direction[:n], is_exact=not outcome.has_diverged)
    elif status is Status.UNBOUNDED:
        yield diagnosis.ray_finding(problem, x - problem.start, is_exact=False)
    elif status is Status.INFEASIBLE_AND_UNBOUNDED:
        yield "Under this shift, the objective goes on improving far out."
    elif feasible and status in MAY_BE_CUT_SHORT and (runaway := runaway_at_failure(problem, x)):
        yield runaway
    elif status not in INFEASIBLE and end:
        yield diagnosis.describe_worst(problem, shifts, np.nan_to_num(unexplained[:n]))


def scaled_errors(end: Candidate) -> tuple[float, Residuals]:
    problem, point, multipliers = end
    if not problem.n:
        return point.objective, Residuals(largest(problem.shifts(point.constraints)), 0.0, 0.0)
    z = problem.lagrangian_gradient(point, multipliers)
    return point.objective, _residuals(problem, point.x, point.constraints, z, -multipliers)[0]


def _residuals(
    bounds: Problem | ScaledProblem, x: Vector, constraints: Vector, z: Vector, duals: Vector
) -> tuple[Residuals, Vector]:
    """With them, each variable's dual residual."""
    distances = bound_distances(z, x, bounds.lower, bounds.upper, ROUNDING * abs(x))
    lower, upper = bounds.constraint_lower, bounds.constraint_upper
    slacks = bound_distances(duals, constraints, lower, upper, ROUNDING * abs(constraints))
    z = np.where(distances > 0, z, 0.0)  # by a fixed variable, the derivative need not exist
    every_distance = np.concatenate((distances, slacks))
    errors = dual_errors(np.concatenate((z, duals)), None, every_distance, np.ones(len(every_distance)))
    primal = largest(shifts_to_bounds(constraints, bounds.constraint_lower, bounds.constraint_upper))
    return Residuals(primal, *errors), z * np.minimum(distances, 1.0)
