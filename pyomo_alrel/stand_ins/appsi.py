"""alrel as `appsi_ipopt`. It needs neither an executable nor APPSI's compiled extension."""

import sys
from typing import Any

from pyomo.common.log import LogStream
from pyomo.contrib.appsi.base import (
    LegacySolverInterface,
    PersistentSolutionLoader,
    PersistentSolver,
    Results,
    SolverFactory,
    TerminationCondition,
    UpdateConfig,
)
from pyomo.contrib.appsi.solvers.ipopt import IpoptConfig
from pyomo.core import SymbolMap
from pyomo.core.base.label import NumericLabeler

from alrel.output.sol import solve_message
from alrel.result import Result, Status
from alrel.runtime.interrupts import deferred_interrupts
from pyomo_alrel.solution import Solution, mark_all_as_stale, no_such
from pyomo_alrel.solvers.bounds import outer_bound_or_infinity
from pyomo_alrel.solvers.like_ipopt import AnyLinearSolver, IpoptsVersion
from pyomo_alrel.solvers.runner import Runner
from pyomo_alrel.translation.written import PLAIN_WRITER

__all__ = ["AppsiAlrel", "LegacyAppsiAlrel", "SolverFactory"]
NOTHING_TO_LOAD = (
    "A feasible solution was not found, so none can be loaded. Set load_solution to False for the results."
)
TERMINATIONS = {
    Status.OPTIMAL: TerminationCondition.optimal,
    Status.ACCEPTABLE: TerminationCondition.optimal,
    Status.INFEASIBLE: TerminationCondition.infeasible,
    Status.INFEASIBLE_AND_UNBOUNDED: TerminationCondition.infeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
    Status.ITERATION_LIMIT: TerminationCondition.maxIterations,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.INTERRUPTED: TerminationCondition.interrupted,
}


class AppsiAlrel(AnyLinearSolver, IpoptsVersion, PersistentSolver):
    """As alrel_persistent, it finds every change by itself. So it needs no notice of one, and no `update_config`."""

    config: Any = None
    update_config: Any = None
    symbol_map: Any = None

    def __init__(self, only_child_vars: bool = False) -> None:
        self.config, self.update_config, self.symbol_map = IpoptConfig(), UpdateConfig(), SymbolMap(NumericLabeler("x"))
        self.ipopt_options: dict[str, Any] = {}
        self.result: Result | None = None  # of the last solve
        self._runner = Runner(keeps=True, stands_in=True)
        self._solution: Solution | None = None
        self._loader: Any = None

    def available(self) -> Any:
        return self.Availability.FullLicense

    def nl_filename(self) -> None:
        """As with Ipopt outside a solve. alrel writes no files."""

    sol_filename = options_filename = nl_filename

    @property
    def writer(self) -> "AppsiAlrel":
        """Callers reach the `update_config` and the `symbol_map` through it."""
        return self

    def _take_notice(self, *_: Any, **__: Any) -> None:
        pass

    set_instance = set_objective = update_variables = update_params = _take_notice
    add_variables = add_params = add_constraints = add_block = _take_notice
    remove_variables = remove_params = remove_constraints = remove_block = _take_notice

    def solve(self, model: Any, timer: Any = None) -> Results:
        config, results = self.config, Results()
        if self._loader:
            self._loader.invalidate()
        streams = [sys.stdout] * bool(config.stream_solver)
        if config.solver_output_logger.isEnabledFor(config.log_level):
            streams.append(LogStream(config.log_level, config.solver_output_logger))
        with deferred_interrupts():
            mark_all_as_stale()
            self._solution = None
            run = self._runner.run(model, self.ipopt_options, config.time_limit, PLAIN_WRITER, streams, False)
            self.result, self._solution = run.result, run.solution if run.result.success else None
            if config.load_solution and not run.result.success:
                raise RuntimeError(f"{NOTHING_TO_LOAD}\n{solve_message(run.result)}")
            if config.load_solution:
                self.load_vars()
        results.termination_condition = TERMINATIONS.get(run.result.status, TerminationCondition.error)
        if run.result.success and run.translation.objective is not None:
            results.best_feasible_objective = run.result.objective
        if run.translation.objective is not None:
            results.best_objective_bound = outer_bound_or_infinity(run)
        results.solution_loader = self._loader = PersistentSolutionLoader(self)
        return results

    def _solved(self) -> Solution:
        if self._solution is None:
            raise RuntimeError("The solver has no valid solution. Check the termination condition.")
        return self._solution

    def load_vars(self, vars_to_load: Any = None) -> None:
        self._solved().load_values(None if vars_to_load is None else self.get_primals(vars_to_load).items())

    def get_primals(self, vars_to_load: Any = None, solution_number: int = 0) -> Any:
        return self._solved().chosen("x", vars_to_load, lambda each: each.value)

    def get_duals(self, cons_to_load: Any = None) -> Any:
        return self._solved().chosen("dual", cons_to_load, no_such)

    def get_reduced_costs(self, vars_to_load: Any = None) -> Any:
        return self._solved().chosen("rc", vars_to_load, lambda _: 0.0)


class LegacyAppsiAlrel(LegacySolverInterface, AppsiAlrel):
    pass
