"""The public names that differ between Pyomo 6.9.5 and 6.11."""

from typing import Any

from pyomo.contrib.solver.common import results, solution_loader
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError

SolutionLoader: Any = getattr(solution_loader, "SolutionLoader", None) or solution_loader.SolutionLoaderBase


def infeasible_results(model: Any, solver: Any, config: Any, message: str) -> Any:
    """For a model that the writer has found infeasible."""
    if hasattr(results, "get_infeasible_results"):
        return results.get_infeasible_results(model, solver, config, message)
    if config.raise_exception_on_nonoptimal_result:
        raise NoOptimalSolutionError(message)
    if config.load_solutions:
        raise NoSolutionError(message)
    found = results.Results()
    found.termination_condition = results.TerminationCondition.provenInfeasible
    found.solver_name, found.solver_version, found.solver_config = solver.name, solver.version(), config
    return found
