"""When a model's own derivatives are checked. Each function returns what the Result's message should say of them."""

from alrel.model.matrices import with_new_entries
from alrel.model.problem import Problem
from alrel.options import Options
from alrel.output.log import Log
from alrel.result import Finding, Result, Status
from alrel.run.limits import LimitReached, Limits

MAY_BE_MISLED = (Status.STALLED, Status.ITERATION_LIMIT, Status.INFEASIBLE, Status.UNBOUNDED)
AT_KINK = (Status.STALLED, Status.ITERATION_LIMIT)


def check_before(model: Problem, options: Options, limits: Limits, log: Log) -> Finding | str:
    """Checks them if the options ask for it. The log gets the report even if nothing is wrong."""
    if options.derivative_test == "none":
        return ""
    from alrel.findings.derivative_test import derivative_test  # start-up time

    try:
        with limits.enforced():
            report, wrong = with_new_entries(lambda: derivative_test(model, options, limits.check))
    except LimitReached:  # the solve meets the same limit at once
        report, wrong = "The derivative checker was stopped before its end.", None
    log.write(0, report + "\n")
    return wrong or ""


def check_after(model: Problem, result: Result, options: Options, limits: Limits) -> Finding | str:
    """Checks them unasked, where a solve of Python code has failed."""
    if not (model.calls and result.status in MAY_BE_MISLED):
        return ""
    from alrel.findings.derivative_test import wrong_derivatives  # start-up time
    from alrel.findings.kinks import kink_finding

    try:
        with limits.enforced():
            if options.derivative_test == "none" and (wrong := wrong_derivatives(model, result.x, options)):
                return wrong
            return (result.status in AT_KINK and kink_finding(model, result.x)) or ""
    except Exception:  # nobody has asked for this check, so it may not cost the result
        return ""
    finally:
        model.calls.report_to(result.counts)
