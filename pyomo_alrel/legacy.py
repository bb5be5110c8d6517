"""alrel behind pyomo.environ.SolverFactory, taking the arguments and giving the results that Ipopt does there."""

import io
import os
import shutil
import sys
import sysconfig
import tempfile
import uuid
from functools import cached_property, partial
from time import perf_counter
from typing import Any

from pyomo.common.gc_manager import PauseGC
from pyomo.common.tempfiles import TempfileManager
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.core import SymbolMap, maximize, minimize
from pyomo.core.base.block import BlockData
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.suffix import import_suffix_generator
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from alrel.attempts.interrupts import deferred_interrupts
from alrel.errors import ModelError
from alrel.output.files import write_atomically
from alrel.output.sol import solve_message
from alrel.result import Result, Status
from pyomo_alrel.persistent import PersistentRunner
from pyomo_alrel.private import LazySolution, NlSolver, set_symbol_map
from pyomo_alrel.runner import Run, Runner
from pyomo_alrel.scenarios import is_scenario, report_bounds, report_failure
from pyomo_alrel.solution import Solution
from pyomo_alrel.solver import VERSION, new_config
from pyomo_alrel.translation import PLAIN, PLAIN_WRITER, PYOMO_LOCK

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


def executable_path() -> str | None:
    """The command that was installed with this package."""
    return shutil.which("alrel", path=sysconfig.get_path("scripts")) or shutil.which("alrel")


class LegacyAlrel(NlSolver):
    RUNNER, VERSION, REPORTS_BOUNDS = Runner, VERSION, False

    def __init__(self, **kwds: Any) -> None:
        configured = {name: kwds.pop(name) for name in ("writer_config", "solver_options") if name in kwds}
        super().__init__(**(kwds | {"type": "alrel"}))
        self._runner = self.RUNNER()
        self.result: Result | None = None  # of the last solve
        if configured:
            self.config.set_value(configured)

    @cached_property
    def config(self) -> Any:
        """As in the new interface, for callers that set `writer_config` or `solver_options` there."""
        return new_config(**PLAIN)()

    def executable(self) -> str | None:
        return executable_path()

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        options: Any = None,
        options_string: str = "",
        timelimit: float | None = None,
        load_solutions: bool = True,
        suffixes: Any = None,
        logfile: str | None = None,
        solnfile: str | None = None,
        keepfiles: bool = False,
        report_timing: bool = False,
        solver_options: Any = None,
        writer_config: Any = None,
        raise_exception_on_nonoptimal_result: bool = False,
        **writer_options: Any,
    ) -> SolverResults:
        """Any other keyword goes to Pyomo's .nl writer, as it does for Ipopt."""
        started = perf_counter()
        if not isinstance(model, BlockData | IBlock) or (isinstance(model, BlockData) and not model.is_constructed()):
            raise ModelError("solve takes a constructed Pyomo model; for an .nl file, use alrel.solve")
        config = vars(self).get("config")  # making one takes longer than a small solve
        given = {**(config.solver_options.value() if config else {}), **self.options, **(solver_options or {})}
        given |= {**(options or {}), **self.parsed_options(options_string)}
        for keyword in (
            "select",
            "default_variable_value",
            "solver_io",
            "warmstart",
        ):  # they have one possible meaning here
            writer_options.pop(keyword, None)
        writer = config.writer_config if config else PLAIN_WRITER
        if writer_options := {**(writer_config or {}), **writer_options}:
            writer = writer(writer_options)
        log = io.StringIO()
        with deferred_interrupts():
            streams = [sys.stdout] * bool(tee) + [log] * bool(logfile or keepfiles)
            run = self._runner.run(model, given, timelimit, writer, streams, bool(keepfiles or solnfile))
            self.result = run.result
            _write_files(run, log.getvalue(), logfile, solnfile, keepfiles)
            results = _results(run, self.name)
            if self.REPORTS_BOUNDS or is_scenario(model):
                report_bounds(results, run.result, run.translation.problem.maximize)
            if raise_exception_on_nonoptimal_result and not run.result.success:
                raise NoOptimalSolutionError(results.solver.message)
            if load_solutions and results.solver.status == SolverStatus.error:
                raise ValueError(f"Cannot load a SolverResults object with bad status: error\n{results.solver.message}")
            self._deliver(model, run, results, list(suffixes or ()), load_solutions)
        results.solver.time = perf_counter() - started
        if report_timing:
            print(f"      {run.result.times.total:6.2f} seconds required for solver")
            print(
                f"      {results.solver.time - run.result.times.total:6.2f} seconds required for presolve and postsolve"
            )
        return results

    def _deliver(self, model: Any, run: Run, results: SolverResults, suffixes: list[str], load: bool) -> None:
        is_kernel = isinstance(model, IBlock)
        if is_kernel:
            suffixes += [
                suffix.storage_key for suffix in import_suffix_generator(model, active=True, descend_into=False)
            ]
        else:
            suffixes += [name for name, _ in active_import_suffix_generator(model)]
        if load and not is_kernel:
            return self._load(model, run, results, suffixes)
        symbols = _add_solution(results, run, suffixes)
        if is_scenario(model):
            report_failure(results, run.result)
        set_symbol_map(results, symbols)
        if is_kernel:
            results.solution(0).symbol_map = symbols
        if load:
            with PYOMO_LOCK:
                model.load_solution(results.solution(0))
            results.solution.clear()
            set_symbol_map(results, None)
        return None

    def _load(self, model: Any, run: Run, results: SolverResults, suffixes: list[str]) -> None:
        """As model.solutions.load_from does it, but without its tables of symbols."""
        if not hasattr(model, "solutions"):  # a block within a model
            return _load_directly(run)
        with PYOMO_LOCK, PauseGC():
            model.solutions.load_from(results)  # with no solution in them, this warns of the status and clears
            status, tables = _solution_status(run), partial(_tables, run.solution, suffixes)
            model.solutions.solutions.append(LazySolution(status, results.solver.message, tables))
            model.solutions.index = 0
            StaleFlagManager.mark_all_as_stale()
            for name, suffix in active_import_suffix_generator(model):
                suffix.clear_all_values()
                suffix.update(run.solution.variable_suffix(name) + run.solution.row_suffix(name))
            run.solution.load_vars()
        return None


class LegacyAlrelPersistent(LegacyAlrel):
    RUNNER, REPORTS_BOUNDS = PersistentRunner, True

    def _load(self, model: Any, run: Run, results: SolverResults, suffixes: list[str]) -> None:
        return _load_directly(run) if run.result.success else super()._load(model, run, results, suffixes)


def _load_directly(run: Run) -> None:
    with PYOMO_LOCK:
        StaleFlagManager.mark_all_as_stale()
        run.solution.load_solution()


def _results(run: Run, name: str) -> SolverResults:
    results, problem = SolverResults(), run.translation.problem
    solver, described = results.solver.add(), results.problem.add()
    solver.status, solver.termination_condition, _ = STATUSES.get(run.result.status, _FAILED)
    solver.name, solver.message, solver.id, solver.error_rc = (
        name,
        solve_message(run.result),
        run.result.status.value,
        0,
    )
    described.number_of_variables, described.number_of_constraints = len(problem.lower), len(problem.row_lower)
    described.number_of_objectives = int(run.translation.objective is not None)
    described.sense = maximize if problem.maximize else minimize
    set_symbol_map(results, None)
    return results


def _solution_status(run: Run) -> SolutionStatus:
    return STATUSES.get(run.result.status, _FAILED)[2]


def _tables(solution: Solution, suffixes: list[str]) -> dict[str, dict[int, tuple[Any, dict[str, Any]]]]:
    """Each component with its entries, by its id. Pyomo lowers the first letter of a key to get the suffix's name."""
    variables = {id(variable): (variable, {"Value": x}) for variable, x in solution.values()}
    rows: dict[int, tuple[Any, dict[str, Any]]] = {}
    for name in dict.fromkeys(suffixes):
        for variable, entry in solution.variable_suffix(name):
            variables[id(variable)][1][name] = entry
        for row, entry in solution.row_suffix(name):
            rows.setdefault(id(row), (row, {}))[1]["Dual" if name == "dual" else name] = entry
    return {"variable": variables, "constraint": rows}


def _add_solution(results: SolverResults, run: Run, suffixes: list[str]) -> SymbolMap:
    solution, symbols = results.solution.add(), SymbolMap()
    solution.status, solution.message = _solution_status(run), results.solver.message
    for kind, found in _tables(run.solution, suffixes).items():
        labels = [f"{kind[0]}{k}" for k in range(len(found))]
        symbols.addSymbols((component, label) for label, (component, _) in zip(labels, found.values()))
        getattr(solution, kind).update((label, entry) for label, (_, entry) in zip(labels, found.values()))
    if run.translation.objective is not None:
        symbols.addSymbol(run.translation.objective, "o0")
    return symbols


def _write_files(run: Run, log: str, logfile: str | None, solnfile: str | None, keepfiles: bool) -> None:
    if logfile:
        write_atomically(logfile, log.encode())
    if solnfile:
        for content in run.solution_file().values():
            write_atomically(solnfile, content)
    if keepfiles:
        folder = os.path.abspath(TempfileManager.tempdir or tempfile.gettempdir())
        paths = run.keep_files(os.path.join(folder, f"tmp{uuid.uuid4().hex[:8]}.pyomo"), log)
        print(f"Solver log file: '{logfile or paths['.log']}'")
        if ".nl" in paths:
            print(f"Solver solution file: '{solnfile or paths['.sol']}'\nSolver problem files: {(paths['.nl'],)}")
