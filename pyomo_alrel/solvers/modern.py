"""alrel behind Pyomo's new solver interface, pyomo.contrib.solver."""

import datetime
import io
import os
import uuid
from collections.abc import Sequence
from time import perf_counter
from typing import Any

from pyomo.common.config import ConfigValue
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition, get_infeasible_results
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoOptimalSolutionError

from alrel.output.sol import solve_message
from alrel.result import Result, Status
from alrel.runtime.interrupts import deferred_interrupts
from pyomo_alrel.solution import Solution, mark_all_as_stale, no_such
from pyomo_alrel.solvers.bounds import outer_bound
from pyomo_alrel.solvers.extra_info import add_extra_info
from pyomo_alrel.solvers.like_ipopt import AnyLinearSolver
from pyomo_alrel.solvers.runner import VERSION, Run, Runner, warning_if_unwritten
from pyomo_alrel.translation.written import writer_config

TERMINATIONS = {
    Status.OPTIMAL: TerminationCondition.convergenceCriteriaSatisfied,
    Status.ACCEPTABLE: TerminationCondition.convergenceCriteriaSatisfied,
    Status.INFEASIBLE: TerminationCondition.locallyInfeasible,
    Status.INFEASIBLE_AND_UNBOUNDED: TerminationCondition.locallyInfeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
    Status.ITERATION_LIMIT: TerminationCondition.iterationLimit,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.INTERRUPTED: TerminationCondition.interrupted,
}


def new_config(**writer_defaults: Any) -> Any:
    config = SolverConfig()
    config.declare("executable", ConfigValue(description="Ignored, since alrel solves in process."))
    config.declare("writer_config", writer_config(**writer_defaults))
    return config


class Loader(SolutionLoader):
    """As Ipopt's, it passes over a component that has no dual."""

    def __init__(self, solution: Solution) -> None:
        self.solution = solution

    def get_number_of_solutions(self) -> int:
        return 1

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return self.solution.chosen("x", vars_to_load, no_such)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> Any:
        return self.solution.chosen("dual", cons_to_load)

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return self.solution.chosen("rc", vars_to_load)

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        self.solution.load_values(None if vars_to_load is None else self.get_vars(vars_to_load).items())

    def load_import_suffixes(self) -> None:
        self.solution.load_suffixes(into_sub_blocks=True)

    def load_solution(self) -> None:
        self.solution.load(into_sub_blocks=True)


class Alrel(AnyLinearSolver, SolverBase):
    CONFIG = new_config()
    KEEPS = False
    STANDS_IN = False

    def __init__(self, **kwds: Any) -> None:
        super().__init__(**kwds)
        self._runner = Runner(self.KEEPS, self.STANDS_IN)
        self.result: Result | None = None  # of the last solve

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return VERSION

    def solve(self, model: Any, **kwds: Any) -> Results:
        started, timestamp = perf_counter(), datetime.datetime.now(datetime.UTC)
        config = self.config(value=kwds, preserve_implicit=True)
        config.timer = config.timer or HierarchicalTimer()
        options = config.solver_options.value()
        writer = config.writer_config({"symbolic_solver_labels": config.symbolic_solver_labels})
        log = io.StringIO()
        with deferred_interrupts():
            config.timer.start("alrel")
            try:
                run = self._runner.run(
                    model, options, config.time_limit, writer, [log, *config.tee], bool(config.working_dir)
                )
            except InfeasibleConstraintException as error:
                self.result = None
                return get_infeasible_results(model, self, config, str(error))
            finally:
                config.timer.stop("alrel")
            self.result = run.result
            results = self._results(run, config)
            results.solver_log = log.getvalue()
            if config.working_dir:
                results.extra_info.base_file_name = os.path.join(config.working_dir, f"alrel-{uuid.uuid4().hex[:8]}")
                with warning_if_unwritten():
                    run.keep_files(results.extra_info.base_file_name, results.solver_log)
            if config.raise_exception_on_nonoptimal_result and results.solution_status != SolutionStatus.optimal:
                raise NoOptimalSolutionError(solve_message(run.result))
            if config.load_solutions:
                run.solution.load(into_sub_blocks=True)
            else:
                mark_all_as_stale()
        results.timing_info.start_timestamp, results.timing_info.timer = timestamp, config.timer
        results.timing_info.wall_time = perf_counter() - started
        return results

    def _results(self, run: Run, config: Any) -> Results:
        result, results = run.result, Results()
        results.solver_name, results.solver_version, results.solver_config = self.name, VERSION, config
        results.solution_loader = Loader(run.solution)
        results.termination_condition = TERMINATIONS.get(result.status, TerminationCondition.error)
        results.solution_status = (
            SolutionStatus.optimal
            if result.success
            else SolutionStatus.feasible
            if result.feasible
            else SolutionStatus.infeasible
        )
        if result.feasible and run.translation.objective is not None:
            results.incumbent_objective = result.objective
            if self.KEEPS or run.options.convex:
                results.objective_bound = outer_bound(run)
        results.extra_info.iteration_count = result.counts.iterations
        results.extra_info.solver_message = solve_message(result)
        add_extra_info(results.extra_info, result, run.translation.session.scaled_errors())
        return results


class AlrelPersistent(Alrel):
    KEEPS = True
