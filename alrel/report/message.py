"""The message of a solve, part by part. A part is a Finding, or a plain text."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from alrel.findings import diagnosis
from alrel.findings.runaway import runaway_at_failure, runaway_at_solution
from alrel.findings.solution import solution_findings
from alrel.model.point import violations
from alrel.model.problem import Problem
from alrel.options import Options
from alrel.result import Finding
from alrel.run.limits import Limit
from alrel.run.monitor import MonitorSettings
from alrel.scaling.domain import Occasion, Undefined
from alrel.schedule.answers import Answer
from alrel.schedule.evidence import Caveat, Evidence, Infeasible, ShiftedObjective, Solution, Stall, Unbounded


class Unspoken(NamedTuple):
    """A finding that does not affect the user's answer. The Result keeps it, but the message leaves it out."""

    finding: Finding


Parts = Iterator[Finding | Unspoken | str]

CAVEATS = {
    Caveat.STATED_UNITS: "The constraints hold to tol in the units of scaling_factor, "
    "but not relative to their tiny terms.",
    Caveat.INEXACT_PRODUCTS: "The complementarity products are within the tolerance, "
    "but could not be made exactly zero.",
}
LIMITS = {
    Limit.ITERATIONS: "Raise max_iter, or solve again from this point.",
    Limit.WALL_TIME: "Raise max_wall_time, or solve again from this point.",
    Limit.CPU_TIME: "Raise max_cpu_time, or solve again from this point.",
    Limit.CTRL_C: "",
    Limit.CALLBACK: "The callback asked to stop.",
    Limit.PAPER_UPDATES: "preset=paper allows {0.paper_updates} multiplier updates.",
    Limit.PAPER_EVALUATIONS: "preset=paper allows {0.paper_evaluations:,} function evaluations.",
}
UNDEFINED = {
    Occasion.START: "At the start, {}. Give a start, or bounds, within its domain.",
    Occasion.ONLY_POINT: "At this point, {}. Add bounds that keep the variables in its domain.",
    Occasion.TRIAL_POINT: "At a trial point, {}. Add bounds that keep the variables in its domain.",
    Occasion.ITERATE: "At an iterate, {}.",
}


def undefined_curvature(answer: Answer) -> str:
    variables = answer.domain.undefined_curvature
    return "" if variables is None else diagnosis.describe_undefined_curvature(answer.chain.model, variables)


def domain_parts(answer: Answer) -> Parts:
    """Tells where the model was undefined on the way."""
    model, domain = answer.chain.model, answer.domain
    if domain.ahead is not None and _may_be_cut_short(answer.evidence):
        yield diagnosis.domain_finding(model, domain.ahead)


def solution_parts(answer: Answer, solution: Solution, options: Options) -> Parts:
    if solution.runaway is not None:
        yield runaway_at_solution(answer.chain.model, answer.point.x * solution.runaway) or ""
    elif answer.candidate:
        speaks_of_all = "check_solution" in options.given
        for each, affects_x in solution_findings(answer.candidate, solution.test, options.check_solution):
            is_spoken = affects_x or speaks_of_all or (each.kind == "redundant" and answer.chain.model.needs_duals)
            yield each if is_spoken else Unspoken(each)
    if not solution.is_optimal:
        yield from noise_parts(answer)
    if solution.optima:
        yield _describe_optima(solution.optima, options.starts)
    for caveat in solution.caveats:
        yield CAVEATS[caveat]


def unbounded_parts(answer: Answer, unbounded: Unbounded) -> Parts:
    model = answer.chain.model
    way = answer.point.x - model.start if unbounded.direction is None else unbounded.direction
    yield diagnosis.ray_finding(model, way, unbounded.is_proved)


def failure_parts(answer: Answer, cause: Stall | Undefined | Limit, options: Options) -> Parts:
    """Tells why the solve has ended without a verdict, and what is amiss at its best point."""
    model, point = answer.chain.model, answer.point
    yield _describe_cause(model, cause, options)
    yield from noise_parts(answer)
    if answer.candidate is None:
        return
    if not answer.is_feasible:
        yield from singularity_parts(answer)
        yield diagnosis.describe_violations(model, violations(model, point.x, point.constraints))
    elif _may_be_cut_short(cause) and (runaway := runaway_at_failure(model, point.x)):
        yield runaway
    else:
        yield diagnosis.describe_dual_residuals(model, np.nan_to_num(point.unexplained))


def noise_parts(answer: Answer) -> Parts:
    meter = answer.chain.problem.noise_meter
    if meter and meter.noise:
        from alrel.findings.noise import noise_finding  # start-up time

        yield noise_finding(answer.chain.model, meter.noise, answer.is_solution)


def singularity_parts(answer: Answer) -> Parts:
    end = answer.candidate
    if end and end.problem.n and end.problem.is_decided_by_constraints:
        from alrel.findings.singular import singular_finding  # start-up time

        yield singular_finding(end.problem, end.point) or ""


def _describe_optima(optima: tuple[float, ...], starts: int) -> str:
    if len(optima) == 1:
        return f"With starts={starts}, only one optimal value was seen."
    return f"With starts={starts}, {len(optima)} different optima were seen, from {optima[0]:.9g} to {optima[-1]:.9g}."


def _may_be_cut_short(evidence: Evidence) -> bool:
    """Tells whether a domain or a runaway variable may be the true cause."""
    if isinstance(evidence, Infeasible):
        return evidence.objective is not ShiftedObjective.UNBOUNDED
    if isinstance(evidence, Limit):
        return evidence not in (Limit.CTRL_C, Limit.CALLBACK)
    return isinstance(evidence, Stall)


def _describe_cause(model: Problem, cause: Stall | Undefined | Limit, options: Options) -> str:
    if isinstance(cause, Limit):
        return LIMITS[cause].format(MonitorSettings.of(options))
    if isinstance(cause, Undefined):
        return _describe_undefined(model, cause)
    text = f"The last attempt stopped because {cause.reason}."
    if cause.worse_optimum is not None:
        text += f" A local optimum has the worse objective {cause.worse_optimum:.9g}."
    return text


def _describe_undefined(model: Problem, undefined: Undefined) -> str:
    if undefined.x is None:
        return ""
    if undefined.variables is None:
        what = diagnosis.describe_undefined(model, undefined.x)
    else:
        what = f"the Hessian{diagnosis.entry_for(model, undefined.variables)} is not finite"
    return UNDEFINED[undefined.occasion].format(what)
