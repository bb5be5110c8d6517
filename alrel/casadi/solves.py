"""The solves of one model, with CasADi's inputs and outputs as arrays."""

import sys
import threading
from collections.abc import Callable
from dataclasses import replace
from time import perf_counter, process_time
from typing import Any

import numpy as np

from alrel.casadi.errors import CasadiError, as_casadi_errors
from alrel.casadi.program import Inputs, Outputs, Program
from alrel.casadi.settings import Settings
from alrel.casadi.simple_bounds import SimpleBounds
from alrel.casadi.stats import final_stats, running_stats
from alrel.model.point import bound_duals
from alrel.model.problem import Problem
from alrel.output.log import Log
from alrel.result import Iteration, Result, Status
from alrel.runtime.arrays import Vector
from alrel.runtime.lazy import cached
from alrel.solver import ignored_options_warning

SAME_POINT = 1e-12  # relative: a start that differs no more from the last solution is that solution
Watcher = Callable[[Outputs], Any]  # sees each iterate, and stops the solve by returning a true value


class Solves:
    result: Result | None = None
    last: tuple[Inputs, Outputs] | None = None  # if that solve has succeeded

    def __init__(self, name: str, program: Program, settings: Settings) -> None:
        self.name = name
        self.program = program
        self.settings = settings
        self.lock = threading.RLock()  # a map may call from several threads
        self._stats: Callable[[], dict[str, Any]] | None = None

    def stats(self) -> dict[str, Any]:
        if self._stats is None:
            raise CasadiError("No stats available: the solver has not been called yet.")
        return self._stats()

    def __call__(self, inputs: Inputs, watcher: Watcher | None = None) -> Outputs:
        with self.lock, as_casadi_errors():
            wall, processor = perf_counter(), process_time()
            _check_bounds(inputs)
            result, outputs = self._solve(self._with_multipliers(inputs), watcher or self._own_watcher)
            times = perf_counter() - wall, process_time() - processor
            most = self.settings.solver.max_wall_time
            self._stats = lambda: final_stats(result, most, *times)
            self.last = (inputs, outputs) if result.success else None
        if self.settings.print_time:
            print(f"{self.name:>12}  :   t_proc    t_wall\n{'total':>12}  | {times[1]:7.3f} s {times[0]:7.3f} s")
        if self.settings.error_on_fail and not result.success:
            raise CasadiError(f"nlpsol process failed, and 'error_on_fail' is set. {result.message}".strip())
        return outputs

    def _with_multipliers(self, inputs: Inputs) -> Inputs:
        """A solve that starts at the last solution gets its multipliers, unless it has been given others."""
        if self.last is None or not np.allclose(inputs.x0, self.last[1].x, rtol=SAME_POINT, atol=SAME_POINT):
            return inputs
        solution = self.last[1]
        lam_g = inputs.lam_g0 if inputs.lam_g0.any() else solution.lam_g
        return inputs._replace(lam_x0=inputs.lam_x0 if inputs.lam_x0.any() else solution.lam_x, lam_g0=lam_g)

    def _solve(self, inputs: Inputs, watcher: Watcher | None) -> tuple[Result, Outputs]:
        program, options = self.program, self.settings.solver
        is_warm = bool(inputs.lam_x0.any() or inputs.lam_g0.any())
        if simple := self._simple_bounds if self.settings.detect_simple_bounds else None:
            (lbx, ubx), (lbg, ubg) = simple.moved(inputs.p, np.array(inputs[2:4]), np.array(inputs[4:6]))
            inputs = inputs._replace(lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg)
        problem = program.for_inputs(inputs, is_warm)
        if options.ignored and not options.suppress_all_output and self.result is None:
            Log([(sys.stdout, options.print_level)]).warn(ignored_options_warning(options))
        observer = Observer(self, problem, watcher) if watcher else None
        self._stats = lambda: running_stats(observer.lines if observer else [])
        result = program.session.solve(problem, options, [sys.stdout], observer)
        of_bounds = result.lower_duals + result.upper_duals
        outputs = self.outputs(result.x, result.objective, result.constraints, result.duals, of_bounds)
        own = slice(program.n)
        self.result = replace(
            result, x=result.x[own], lower_duals=result.lower_duals[own], upper_duals=result.upper_duals[own]
        )
        if result.status is Status.INTERRUPTED and not (observer and observer.has_stopped):
            raise KeyboardInterrupt
        return result, outputs

    def outputs(self, x: Vector, objective: float, constraints: Vector, duals: Vector, of_bounds: Vector) -> Outputs:
        outputs = self.program.outputs(x, objective, constraints, duals, of_bounds)
        if self.settings.detect_simple_bounds and self._simple_bounds:
            self._simple_bounds.hand_back(outputs.lam_x, outputs.lam_g)
            outputs.lam_p[:] = self.program.lam_p(outputs.x, outputs.lam_g)
        return outputs

    @cached
    def _simple_bounds(self) -> SimpleBounds | None:
        return SimpleBounds(self.program.oracle) if self.program.m else None

    @property
    def _own_watcher(self) -> Watcher | None:
        callback = self.settings.iteration_callback
        if callback is None:
            return None

        def watch(iterate: Outputs) -> bool:
            arguments: list[Any] = [each if callback.nnz_in(k) else [] for k, each in enumerate(iterate)]
            return bool(float(callback.call(arguments)[0]))

        return watch


class Observer:
    """Shows each iteration once, as CasADi does."""

    def __init__(self, solves: Solves, problem: Problem, watcher: Watcher) -> None:
        self.solves, self.problem, self.watcher = solves, problem, watcher
        self.lines: list[Iteration] = []
        self.has_stopped = False

    def __call__(self, x: Vector, line: Iteration, duals: Vector) -> bool:
        settings, problem = self.solves.settings, self.problem
        if self.lines and line.number <= self.lines[-1].number:  # the start of another attempt
            return False
        self.lines.append(line)
        if line.number % settings.iteration_callback_step:
            return False
        objective, constraints = problem.values(x)
        gradient, jacobian = problem.derivatives(x)
        of_bounds = np.add(*bound_duals(problem, x, gradient - problem.transposed_jacobian_times(jacobian, duals), 1.0))
        try:
            self.has_stopped = bool(self.watcher(self.solves.outputs(x, objective, constraints, duals, of_bounds)))
        except Exception as error:
            print(f"intermediate_callback: {error}", file=sys.stderr)
            self.has_stopped = not settings.iteration_callback_ignore_errors
        return self.has_stopped


def _check_bounds(inputs: Inputs) -> None:
    for kind, lower, upper in ("X", inputs.lbx, inputs.ubx), ("G", inputs.lbg, inputs.ubg):
        if len(bad := np.flatnonzero(~(lower <= upper) | (lower == np.inf) | (upper == -np.inf))):
            k = bad[0]
            raise CasadiError(
                f"Ill-posed problem detected: LB{kind}[{k}] is {lower[k]:g}, and UB{kind}[{k}] {upper[k]:g}."
            )
