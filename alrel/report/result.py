"""Turns the answer of a solve into its Result."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from alrel.iteration import Candidate
from alrel.model.point import residuals_at
from alrel.model.problem import Problem
from alrel.options import Options
from alrel.report.message import Unspoken, domain_parts, failure_parts, solution_parts, unbounded_parts
from alrel.report.status import status_of
from alrel.result import Finding, Residuals, Result
from alrel.run.journal import Journal
from alrel.runtime.arrays import clip, largest
from alrel.schedule.answers import Answer
from alrel.schedule.evidence import Infeasible, Solution, Unbounded


def make_result(answer: Answer, options: Options, journal: Journal) -> Result:
    evidence, point = answer.evidence, answer.point
    parts = list(domain_parts(answer))
    details: dict[str, Any] = {}  # the fields that only some results have
    if isinstance(evidence, Solution):
        parts += solution_parts(answer, evidence, options)
        details = {"optima": list(evidence.optima or [point.objective])}
    elif isinstance(evidence, Unbounded):
        parts += unbounded_parts(answer, evidence)
        details = {"direction": evidence.direction}
    elif isinstance(evidence, Infeasible):
        from alrel.report.infeasible import InfeasibleReport  # start-up time

        report = InfeasibleReport(answer, evidence, options)
        parts += report.parts()
        repairs = evidence.repairs.found if evidence.repairs else []
        details = {
            "shifts": report.shifts,
            "bound_shifts": report.bound_shifts,
            "conflicts": report.conflicts,
            "repair": repairs[0] if repairs else None,
            "repairs": repairs,
            "iis": evidence.iis,
            "dual_direction": evidence.dual_direction,
            "direction": evidence.direction,
        }
    else:
        parts += failure_parts(answer, evidence, options)

    if calls := answer.chain.problem.calls:
        calls.report_to(journal.counts)
    return Result(
        status=status_of(evidence),
        message=_message(parts),
        findings=_findings(parts),
        objective=point.objective,
        x=point.x.copy(),
        constraints=point.constraints,
        duals=point.duals,
        lower_duals=point.lower_duals,
        upper_duals=point.upper_duals,
        feasible=answer.is_feasible or answer.is_solution,
        residuals=point.residuals,
        counts=journal.counts,
        times=journal.times,
        history=journal.history,
        ergodic_x=answer.ergodic_x,
        **details,
    )


def with_remarks(result: Result, remarks: Sequence[Finding | str]) -> Result:
    """Puts those that are not empty before the message."""
    if not any(remarks):
        return result
    return replace(result, message=_message([*remarks, result.message]), findings=_findings(remarks) + result.findings)


def _message(parts: Sequence[Finding | Unspoken | str]) -> str:
    spoken = [each for each in parts if not isinstance(each, Unspoken)]
    return "\n".join(filter(None, (each if isinstance(each, str) else each.text for each in spoken)))


def _findings(parts: Sequence[Finding | Unspoken | str]) -> list[Finding]:
    return [each.finding if isinstance(each, Unspoken) else each for each in parts if not isinstance(each, str)]


def within_bounds(result: Result, model: Problem) -> Result:
    """Moves the result of a model whose bounds were relaxed back within the variables' own."""
    x = clip(result.x, model.lower, model.upper)
    objective, constraints = model.values(x)
    return replace(result, x=x, objective=float(objective), constraints=constraints)


def scaled_errors(end: Candidate) -> tuple[float, Residuals]:
    """Returns the objective and the residuals in the scales of the point's run."""
    problem, point, multipliers = end
    if not problem.n:
        return point.objective, Residuals(largest(problem.shifts(point.constraints)), 0.0, 0.0)
    z = problem.lagrangian_gradient(point, multipliers)
    residuals, _ = residuals_at(problem, point.x, point.constraints, z, -multipliers)
    return point.objective, residuals
