"""The iteration log and the summary, laid out like Ipopt's."""

import math
from collections.abc import Iterable
from contextlib import suppress
from typing import TextIO

import numpy as np

from alrel._version import __version__
from alrel.problem.base import Problem
from alrel.result import Iteration, Result, Status

WARNINGS, SUMMARY, ITERATIONS = 1, 3, 5
HEADING = "iter    objective    inf_pr   inf_du lg(mu) lg(c)   ||d||  lg(rg)  alpha    ls"
EXITS = {
    Status.OPTIMAL: "Optimal Solution Found",
    Status.ACCEPTABLE: "Solved To Acceptable Level",
    Status.INFEASIBLE: "Infeasible Problem Detected",
    Status.INFEASIBLE_AND_UNBOUNDED: "Problem Is Infeasible And Unbounded",
    Status.UNBOUNDED: "Problem Is Unbounded",
    Status.ITERATION_LIMIT: "Maximum Number of Iterations Exceeded",
    Status.TIME_LIMIT: "Time Limit Exceeded",
    Status.INTERRUPTED: "Stopped By The User",
    Status.STALLED: "No Further Progress",
    Status.EVALUATION_ERROR: "Cannot Evaluate The Model",
    Status.ERROR: "Error",
}


def headline(result: Result) -> str:
    return f"alrel {__version__}: {EXITS[result.status]}; {result.counts.iterations} iterations"


class Log:
    def __init__(self, outputs: Iterable[tuple[TextIO, int]]) -> None:
        """Each stream comes with its print level."""
        self.outputs = [(stream, level) for stream, level in outputs if level > 0]
        self.level = max((level for _, level in self.outputs), default=0)
        self.lines = 0

    def write(self, level: int, text: str) -> None:
        for stream, wanted in self.outputs:
            if wanted >= level:
                with suppress(BrokenPipeError):  # that nobody reads the log is no reason to lose the solution
                    try:
                        stream.write(text + "\n")
                    except UnicodeEncodeError:  # a name that the console's code page lacks
                        stream.write(text.encode("ascii", "backslashreplace").decode() + "\n")
                    stream.flush()

    def note(self, text: str) -> None:
        self.write(SUMMARY, f"-- {text}")

    def warn(self, text: str) -> None:
        self.write(WARNINGS, f"Warning: {text}")

    def header(self, problem: Problem, method: str) -> None:
        if self.level < SUMMARY:
            return
        is_fixed, is_equality = problem.lower == problem.upper, problem.row_lower == problem.row_upper
        counts = {
            "Total number of variables": len(is_fixed),
            "  with bounds": np.count_nonzero(~is_fixed & (np.isfinite(problem.lower) | np.isfinite(problem.upper))),
            "  fixed": np.count_nonzero(is_fixed),
            "Total number of equality constraints": np.count_nonzero(is_equality),
            "Total number of inequality constraints": np.count_nonzero(~is_equality),
            "Number of nonzeros in constraint Jacobian": len(problem.jacobian_pattern[0]),
        }
        table = "\n".join(f"{name:.<50}: {count:>8}" for name, count in counts.items())
        self.write(SUMMARY, f"This is alrel {__version__}, running with {method}.\n\n{table}\n")

    def iteration(self, line: Iteration) -> None:
        if self.level < ITERATIONS:
            return
        text = (
            f"{line.number:4}{'u' if line.multipliers_updated else ' '}{line.objective:14.7e} "
            f"{line.primal_infeasibility:8.2e} {line.dual_infeasibility:8.2e} {_exponent(line.barrier)}  "
            f"{_exponent(line.penalty)} {line.step_norm:8.2e} {_exponent(line.regularization)}  "
            f"{line.step_length:8.2e} {line.trials:3}"
        )
        self.write(ITERATIONS, text if self.lines % 20 else f"{HEADING}\n{text}")
        self.lines += 1

    def summary(self, result: Result) -> None:
        if self.level < SUMMARY:
            return
        counts, times = result.counts, result.times
        errors = {
            "Objective": result.objective,
            "Dual infeasibility": result.residuals.dual,
            "Constraint violation": result.residuals.primal,
            "Complementarity": result.residuals.complementarity,
        }
        work = {
            "Number of multiplier updates": counts.multiplier_updates,
            "Number of function evaluations": counts.function_evaluations,
            "Number of gradient and Jacobian evaluations": counts.gradient_evaluations,
            "Number of Lagrangian Hessian evaluations": counts.hessian_evaluations,
            "Number of factorizations": counts.factorizations,
            "Total seconds in alrel": f"{times.total:.3f}",
            "  in function and derivative evaluations": f"{times.evaluation:.3f}",
            "  in linear algebra": f"{times.ordering + times.factorization + times.substitution:.3f}",
        }
        parts = [
            f"\nNumber of Iterations....: {counts.iterations}",
            "\n".join([f"{'(unscaled)':>45}", *(f"{name:.<24}: {value:24.16e}" for name, value in errors.items())]),
            "\n".join(f"{name:<50} = {value}" for name, value in work.items()),
            f"EXIT: {EXITS[result.status]}.\n{result.message}".rstrip(),
        ]
        self.write(SUMMARY, "\n\n".join(parts))


def _exponent(value: float) -> str:
    return f"{math.log10(value):5.1f}" if value > 0 else "    -"
