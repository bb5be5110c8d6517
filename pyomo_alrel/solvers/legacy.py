"""alrel behind pyomo.environ.SolverFactory, taking the arguments and giving the results that Ipopt does there."""

import errno
import io
import os
import re
import shutil
import sys
import sysconfig
import tempfile
import uuid
from functools import wraps
from time import perf_counter
from typing import Any

from pyomo.common import tempfiles
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.core.base.block import BlockData
from pyomo.core.kernel.block import IBlock
from pyomo.opt import SolverResults, SolverStatus

from alrel.errors import ModelError
from alrel.output.files import write_atomically
from alrel.result import Result
from alrel.runtime.interrupts import deferred_interrupts
from alrel.runtime.lazy import cached
from pyomo_alrel.compat.private import NlSolver
from pyomo_alrel.solvers.bounds import report_bounds
from pyomo_alrel.solvers.legacy_results import add_solution, results_of, store
from pyomo_alrel.solvers.like_ipopt import AnyLinearSolver, ShellCommands
from pyomo_alrel.solvers.modern import new_config
from pyomo_alrel.solvers.runner import VERSION, Run, Runner, warning_if_unwritten
from pyomo_alrel.solvers.scenarios import is_scenario, report_failure
from pyomo_alrel.translation.written import PLAIN, PLAIN_WRITER

# Keywords of Ipopt's solve that have one possible meaning here
SETTLED = ("available", "default_variable_value", "solver_io", "use_signal_handling", "warmstart")


def executable_path() -> str | None:
    """The command that was installed with this package."""
    return shutil.which("alrel", path=sysconfig.get_path("scripts")) or shutil.which("alrel")


class LegacyAlrel(AnyLinearSolver, ShellCommands, NlSolver):
    VERSION = VERSION
    KEEPS = False

    def __init__(self, *, stands_in: bool = False, **kwds: Any) -> None:
        configured = {name: kwds.pop(name) for name in ("writer_config", "solver_options") if name in kwds}
        super().__init__(**(kwds | {"type": "alrel"}))
        self._runner = Runner(self.KEEPS, stands_in)
        self.result: Result | None = None  # of the last solve
        if configured:
            self.config.set_value(configured)

    @cached
    def config(self) -> Any:
        """As in the new interface, for callers that set `writer_config` or `solver_options` there."""
        return new_config(**PLAIN)()

    def executable(self) -> str | None:
        return executable_path()

    def set_executable(self, name: str | None = None, validate: bool = True) -> None:
        """Ignored, since alrel solves in process."""

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        options: Any = None,
        options_string: str = "",
        timelimit: float | None = None,
        load_solutions: bool = True,
        select: int | None = 0,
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
        """Solves a Pyomo model in process. Afterwards the solver's `result` is alrel's own `Result`.

        Args:
            model: A constructed model of `pyomo.environ` or `pyomo.kernel`.
            tee: Whether to print the log.
            options: alrel's options for this call, on top of the solver's `options`.
            options_string: More of them, as `name=value` pairs.
            timelimit: Seconds on the wall clock.
            load_solutions: Whether the point is loaded into the model. Otherwise the results hold it.
            select: Which solution is loaded, as with Pyomo's other solvers.
            suffixes: Patterns for further suffixes to return.
            logfile: A file for the log.
            solnfile: A file for the solution, in AMPL's .sol format.
            keepfiles: Whether to write and keep the .nl file, the .sol file and the log.
            report_timing: Whether to print the times.
            solver_options: `options`, by its name in Pyomo's new interface.
            writer_config: Settings of Pyomo's .nl writer.
            raise_exception_on_nonoptimal_result: Whether anything but a success raises `NoOptimalSolutionError`.
            **writer_options: Further settings of the writer, such as `symbolic_solver_labels`.

        Returns:
            Pyomo's `SolverResults`.

        Raises:
            ModelError: The model is not a continuous program.
            OptionError: An option is unknown, or its value is out of range.
            ValueError: The solve has stalled, and `load_solutions` is true.
        """
        started = perf_counter()
        if not isinstance(model, BlockData | IBlock) or (isinstance(model, BlockData) and not model.is_constructed()):
            raise ModelError("solve takes a constructed Pyomo model; for an .nl file, use alrel.solve")
        config = vars(self).get("config")  # making one takes longer than a small solve
        given = {**(config.solver_options.value() if config else {}), **self.options, **(solver_options or {})}
        given |= {**(options or {}), **self.parsed_options(options_string)}
        for keyword in SETTLED:
            writer_options.pop(keyword, None)
        writer = config.writer_config if config else PLAIN_WRITER
        if writer_options := {**(writer_config or {}), **writer_options}:
            writer = writer(writer_options)
        for path in filter(None, (logfile, solnfile)):
            if not os.path.isdir(os.path.dirname(path) or "."):  # better now than after the solve
                raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), path)
        log = io.StringIO()
        with deferred_interrupts():
            streams = [sys.stdout] * bool(tee) + [log] * bool(logfile or keepfiles)
            run = self._runner.run(
                model, given, timelimit, writer, streams, bool(keepfiles or solnfile), suffixes or ()
            )
            self.result = run.result
            with warning_if_unwritten():
                _write_files(run, log.getvalue(), logfile, solnfile, keepfiles)
            results = results_of(run, self.name)
            if self.KEEPS or is_scenario(model) or run.options.convex:
                report_bounds(results, run)
            if raise_exception_on_nonoptimal_result and not run.result.success:
                raise NoOptimalSolutionError(results.solver.message)
            if load_solutions and results.solver.status == SolverStatus.error:
                raise ValueError(f"Cannot load a SolverResults object with bad status: error\n{results.solver.message}")
            _deliver(model, run, results, list(suffixes or ()), load_solutions, select)
        results.solver.time = perf_counter() - started
        if report_timing:
            print(f"      {run.result.times.total:6.2f} seconds required for solver")
            rest = results.solver.time - run.result.times.total
            print(f"      {rest:6.2f} seconds required for presolve and postsolve")
        return results


class LegacyAlrelPersistent(LegacyAlrel):
    KEEPS = True
    _instance: tuple[Any, dict[str, Any]] = None, {}

    def set_instance(self, model: Any, **keywords: Any) -> None:
        """Names the model, and keywords, for a solve without one. Tools call this on any solver named persistent."""
        self._instance = model, keywords

    @wraps(LegacyAlrel.solve)
    def solve(self, model: Any = None, **keywords: Any) -> SolverResults:
        instance, given = self._instance
        if model is None or model is instance:
            model, keywords = instance, given | keywords
        return super().solve(model, **keywords)


def _deliver(model: Any, run: Run, results: SolverResults, patterns: list[str], load: bool, select: int | None) -> None:
    """As with Ipopt, only the top block's import suffixes count."""
    patterns += [re.escape(name) for name, _ in run.solution.import_suffixes(into_sub_blocks=False)]
    if not load:
        symbols = add_solution(results, run, patterns)
        if isinstance(model, IBlock):
            results.solution(0).symbol_map = symbols
        if is_scenario(model):
            report_failure(results, run.result)
        return
    if hasattr(model, "solutions"):  # a block within a model has none
        store(model, results, run, patterns)
        model.solutions.index = None if select is None else 0
    if select is not None:
        run.solution.load(into_sub_blocks=False)


def _write_files(run: Run, log: str, logfile: str | None, solnfile: str | None, keepfiles: bool) -> None:
    if logfile:
        write_atomically(logfile, log.encode())
    if solnfile:
        for content in run.solution_file().values():
            write_atomically(solnfile, content)
    if keepfiles:
        folder = os.path.abspath(tempfiles.TempfileManager.tempdir or tempfile.gettempdir())
        paths = run.keep_files(os.path.join(folder, f"tmp{uuid.uuid4().hex[:8]}.pyomo"), log)
        print(f"Solver log file: '{logfile or paths['.log']}'")
        if ".nl" in paths:
            print(f"Solver solution file: '{solnfile or paths['.sol']}'\nSolver problem files: {(paths['.nl'],)}")
