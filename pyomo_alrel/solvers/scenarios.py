"""What mpi-sppy reads from a scenario's results, and Ipopt leaves out."""

from typing import Any

from pyomo.opt import SolutionStatus, SolverResults

from alrel.result import Result


def is_scenario(model: Any) -> bool:
    return hasattr(model, "_mpisppy_node_list")


def report_bounds(results: SolverResults, result: Result, is_maximized: bool) -> None:
    """A feasible point bounds the optimum from one side. An optimum does from the other too, if the model is convex."""
    inner, outer = ("lower_bound", "upper_bound") if is_maximized else ("upper_bound", "lower_bound")
    if result.feasible:
        setattr(results.problem, inner, result.objective)
    if result.success:
        setattr(results.problem, outer, result.objective)


def report_failure(results: SolverResults, result: Result) -> None:
    """mpi-sppy takes a point under any other status for a solution, or raises as it loads it."""
    is_useless = not result.feasible or results.solution(0).status == SolutionStatus.error
    if is_useless and results.solution(0).status != SolutionStatus.infeasible:
        results.solution(0).status = SolutionStatus.unknown
