"""A solve as the SolverResults of pyomo.environ, and as an entry of model.solutions."""

from functools import partial
from typing import Any

from pyomo.core import SymbolMap, maximize, minimize
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from alrel.output.sol import solve_message
from alrel.result import Status
from pyomo_alrel.compat.lock import PYOMO_LOCK
from pyomo_alrel.compat.private import set_symbol_map
from pyomo_alrel.compat.stored import LazySolution
from pyomo_alrel.solvers.runner import Run

_SOLVED = (SolverStatus.ok, TerminationCondition.optimal, SolutionStatus.optimal)
_INFEASIBLE = (SolverStatus.warning, TerminationCondition.infeasible, SolutionStatus.infeasible)
_FAILED = (SolverStatus.error, TerminationCondition.internalSolverError, SolutionStatus.error)
STATUSES = {
    Status.OPTIMAL: _SOLVED,
    Status.ACCEPTABLE: _SOLVED,
    Status.INFEASIBLE: _INFEASIBLE,
    Status.INFEASIBLE_AND_UNBOUNDED: _INFEASIBLE,
    Status.UNBOUNDED: (SolverStatus.warning, TerminationCondition.unbounded, SolutionStatus.unbounded),
    Status.ITERATION_LIMIT: (SolverStatus.warning, TerminationCondition.maxIterations, SolutionStatus.stoppedByLimit),
    Status.TIME_LIMIT: (SolverStatus.warning, TerminationCondition.maxTimeLimit, SolutionStatus.stoppedByLimit),
    Status.INTERRUPTED: (SolverStatus.warning, TerminationCondition.userInterrupt, SolutionStatus.stoppedByLimit),
}


def results_of(run: Run, name: str) -> SolverResults:
    """Without a solution."""
    results, problem = SolverResults(), run.translation.problem
    solver, described = results.solver.add(), results.problem.add()
    solver.status, solver.termination_condition, _ = STATUSES.get(run.result.status, _FAILED)
    solver.name, solver.message = name, solve_message(run.result)
    solver.id, solver.error_rc = run.result.status.value, 0
    described.number_of_variables, described.number_of_constraints = len(problem.lower), len(problem.constraint_lower)
    described.number_of_objectives = int(run.translation.objective is not None)
    described.sense = maximize if problem.maximize else minimize
    set_symbol_map(results, None)
    return results


def add_solution(results: SolverResults, run: Run, patterns: list[str]) -> SymbolMap:
    """With the suffixes whose names match. The results can then be loaded by Pyomo."""
    solution, symbols = results.solution.add(), SymbolMap()
    solution.status, solution.message = _solution_status(run), results.solver.message
    for kind, found in run.solution.tables(patterns).items():
        labels = [f"{kind[0]}{k}" for k in range(len(found))]
        symbols.addSymbols((component, label) for label, (component, _) in zip(labels, found.values()))
        getattr(solution, kind).update((label, entry) for label, (_, entry) in zip(labels, found.values()))
    if run.translation.objective is not None:
        symbols.addSymbol(run.translation.objective, "o0")
    set_symbol_map(results, symbols)
    return symbols


def store(model: Any, results: SolverResults, run: Run, patterns: list[str]) -> None:
    """Makes the solution the one entry of model.solutions, as load_from does, which also warns of a bad status."""
    with PYOMO_LOCK:
        tables = partial(run.solution.tables, patterns)
        entry = LazySolution(model, _solution_status(run), results.solver.message, tables)
        if run.result.success:
            model.solutions.clear(clear_symbol_maps=False)
        else:
            model.solutions.load_from(results)
        model.solutions.solutions.append(entry)


def _solution_status(run: Run) -> SolutionStatus:
    return STATUSES.get(run.result.status, _FAILED)[2]
