"""What mpi-sppy reads from a scenario's results, and Ipopt leaves out."""

from typing import Any

from pyomo.opt import SolutionStatus, SolverResults

from alrel.result import Result


def is_scenario(model: Any) -> bool:
    return hasattr(model, "_mpisppy_node_list")


def report_failure(results: SolverResults, result: Result) -> None:
    """mpi-sppy takes a point under any other status for a solution, or raises as it loads it."""
    is_useless = not result.feasible or results.solution(0).status == SolutionStatus.error
    if is_useless and results.solution(0).status != SolutionStatus.infeasible:
        results.solution(0).status = SolutionStatus.unknown
