"""alrel behind Pyomo's new solver interface, pyomo.contrib.solver."""

import datetime
import io
import os
import uuid
from time import perf_counter
from typing import Any

from pyomo.common.config import ConfigValue
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.core.staleflag import StaleFlagManager

from alrel import __version__
from alrel.attempts.interrupts import deferred_interrupts
from alrel.output.sol import solve_message
from alrel.result import Result, Status
from pyomo_alrel.persistent import PersistentRunner
from pyomo_alrel.runner import Run, Runner
from pyomo_alrel.translation import PYOMO_LOCK, writer_config
from pyomo_alrel.versions import infeasible_results

VERSION = tuple(int(part) for part in __version__.split(".")[:3])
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


class Alrel(SolverBase):
    CONFIG = new_config()
    RUNNER = Runner

    def __init__(self, **kwds: Any) -> None:
        super().__init__(**kwds)
        self._runner = self.RUNNER()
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
                return infeasible_results(model, self, config, str(error))
            finally:
                config.timer.stop("alrel")
            self.result = run.result
            results = self._results(run, config)
            results.solver_log = log.getvalue()
            if config.working_dir:
                results.extra_info.base_file_name = os.path.join(config.working_dir, f"alrel-{uuid.uuid4().hex[:8]}")
                run.keep_files(results.extra_info.base_file_name, results.solver_log)
            if config.raise_exception_on_nonoptimal_result and results.solution_status != SolutionStatus.optimal:
                raise NoOptimalSolutionError(solve_message(run.result))
            with PYOMO_LOCK:
                StaleFlagManager.mark_all_as_stale()
                if config.load_solutions:
                    run.solution.load_solution()
        results.timing_info.start_timestamp, results.timing_info.timer = timestamp, config.timer
        results.timing_info.wall_time = perf_counter() - started
        return results

    def _results(self, run: Run, config: Any) -> Results:
        result, results = run.result, Results()
        results.solver_name, results.solver_version, results.solver_config = self.name, VERSION, config
        results.solution_loader = run.solution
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
        results.extra_info.iteration_count = result.counts.iterations
        if "iteration_count" in results:  # its place in Pyomo 6.9
            results.iteration_count = result.counts.iterations
        results.extra_info.solver_message = solve_message(result)
        return results


class AlrelPersistent(Alrel):
    RUNNER = PersistentRunner
