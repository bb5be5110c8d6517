"""When a model's own derivatives are checked. Each function returns what the Result's message should say of them."""

from alrel.model.matrices import with_new_entries
from alrel.model.problem import Problem
from alrel.result import Result, Status
from alrel.run.progress import LimitReached, Progress

MAY_BE_MISLED = (Status.STALLED, Status.ITERATION_LIMIT, Status.INFEASIBLE, Status.UNBOUNDED)
AT_KINK = (Status.STALLED, Status.ITERATION_LIMIT)


def check_before(problem: Problem, progress: Progress) -> str:
    """If the options ask for it. The log gets the report even if nothing is wrong."""
    if progress.options.derivative_test == "none":
        return ""
    from alrel.findings.derivative_test import derivative_test  # start-up time

    try:
        report, is_wrong = with_new_entries(
            lambda: derivative_test(problem, progress.options, progress.limits.raise_if_late)
        )
    except LimitReached:  # the solve meets the same limit at once
        report, is_wrong = "The derivative checker was stopped before its end.", False
    progress.log.write(0, report + "\n")
    return report if is_wrong else ""


def check_after(problem: Problem, result: Result, progress: Progress) -> str:
    """Unasked, where Python code has failed."""
    if not (problem.calls and result.status in MAY_BE_MISLED):
        return ""
    from alrel.findings.derivative_test import describe_wrong_derivatives  # start-up time
    from alrel.findings.kinks import describe_kinks

    try:
        with problem.calls.under(progress.limits.raise_if_late):
            is_unchecked = progress.options.derivative_test == "none"
            wrong = describe_wrong_derivatives(problem, result.x, progress.options) if is_unchecked else ""
            return wrong or (describe_kinks(problem, result.x) if result.status in AT_KINK else "")
    except Exception:  # nobody has asked for this check, so it may not cost the result
        return ""
    finally:
        problem.calls.report_to(result.counts)
