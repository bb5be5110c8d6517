"""What `stats()` returns, in the words of CasADi's interface to Ipopt."""

from typing import Any

from alrel.result import Iteration, Result, Status

WORDS = {
    Status.OPTIMAL: "Solve_Succeeded",
    Status.ACCEPTABLE: "Solved_To_Acceptable_Level",
    Status.INFEASIBLE: "Infeasible_Problem_Detected",
    Status.INFEASIBLE_AND_UNBOUNDED: "Infeasible_Problem_Detected",
    Status.UNBOUNDED: "Diverging_Iterates",
    Status.INTERRUPTED: "User_Requested_Stop",
    Status.ITERATION_LIMIT: "Maximum_Iterations_Exceeded",
    Status.EVALUATION_ERROR: "Invalid_Number_Detected",
}
COLUMNS = {
    "obj": "objective",
    "inf_pr": "primal_infeasibility",
    "inf_du": "dual_infeasibility",
    "mu": "barrier",
    "d_norm": "step_norm",
    "regularization_size": "regularization",
    "alpha_pr": "step_length",
    "alpha_du": "step_length",
}
LIMITED = "SOLVER_RET_LIMITED"


def return_status(result: Result, max_wall_time: float) -> str:
    if result.status is Status.STALLED:
        return "Search_Direction_Becomes_Too_Small" if result.feasible else "Restoration_Failed"
    if result.status is Status.TIME_LIMIT:
        return "Maximum_WallTime_Exceeded" if result.times.total >= max_wall_time else "Maximum_CpuTime_Exceeded"
    return WORDS[result.status]


def running_stats(lines: list[Iteration]) -> dict[str, Any]:
    """Those of a solve that is under way. Where an attempt begins anew, an iteration has the line of its own step."""
    by_number = {line.number: line for line in reversed(lines)}
    ordered = [by_number[number] for number in sorted(by_number)]
    return {
        "success": False,
        "return_status": "Unset",
        "unified_return_status": "SOLVER_RET_UNKNOWN",
        "iter_count": max(by_number, default=0),
        "iterations": {name: [getattr(line, field) for line in ordered] for name, field in COLUMNS.items()},
    }


def final_stats(result: Result, max_wall_time: float, wall: float, processor: float) -> dict[str, Any]:
    counts = result.counts
    stats = running_stats(result.history) | {
        "success": result.success,
        "return_status": return_status(result, max_wall_time),
        "iter_count": counts.iterations,
        "message": result.message,
        "t_wall_total": wall,
        "t_proc_total": processor,
        "n_call_total": 1,
        "n_call_nlp_f": counts.function_evaluations,
        "n_call_nlp_g": counts.function_evaluations,
        "n_call_nlp_grad_f": counts.gradient_evaluations,
        "n_call_nlp_jac_g": counts.gradient_evaluations,
        "n_call_nlp_hess_l": counts.hessian_evaluations,
    }
    if result.success:
        stats["unified_return_status"] = "SOLVER_RET_SUCCESS"
    elif result.status in (Status.ITERATION_LIMIT, Status.TIME_LIMIT):
        stats["unified_return_status"] = LIMITED
    return stats
