"""The iteration log and the summary. Tools read Ipopt's by column and by line, so these keep to its layout.

Such tools expect one line for each iteration, the last of them two lines above the count, and take any other line
within the table for an iteration unless it starts with "iter".
Pyomo's parser takes any line that starts with a digit for an iteration.
"""

import math
import re
from collections.abc import Iterable
from time import perf_counter
from typing import TextIO

import numpy as np

from alrel import __version__
from alrel.model.problem import Problem
from alrel.output.files import is_closed_pipe
from alrel.result import Iteration, Residuals, Result, Status

WARNINGS = 1  # this and the next two are the print levels from which each is written
SUMMARY = 3
ITERATIONS = 5
HEADING = "iter     objective    inf_pr   inf_du lg(mu)  ||d||  lg(rg) alpha_du alpha_pr  ls lg(c)"
_LIKE_AN_ITERATION = re.compile(r"^([ \t]*?) {0,2}(?=\d)", re.MULTILINE)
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
    def __init__(self, outputs: Iterable[tuple[TextIO | None, int]], every: int = 1, seconds: float = 0.0) -> None:
        """Each stream comes with its print level. A program without a console has None for its standard output.

        The table has a line for `every` so many iterations, and none within so many `seconds` of the last.
        """
        self.outputs = [(stream, level) for stream, level in outputs if stream is not None]
        self.failures: list[str] = []  # a log that cannot be written is no reason to lose the solution
        self._every = every
        self._seconds = seconds
        self._written_at = -math.inf
        self._rows = 0
        self.level = max((level for _, level in self.outputs), default=0)
        self.lines = 0
        self._notes: list[str] = []  # held back until a line of the table can follow them

    def write(self, level: int, text: str) -> None:
        """Writes any text but the table's. Level 0 is for what the user has asked for by name."""
        if level <= self.level:
            self.write_verbatim(level, _LIKE_AN_ITERATION.sub(r"\1- ", text))

    def write_verbatim(self, level: int, text: str) -> None:
        for stream, wanted in self.outputs:
            if wanted >= level:
                try:
                    _print(stream, text)
                except (OSError, ValueError) as error:  # the latter from a closed file
                    self._drop(stream, error)

    def _drop(self, stream: TextIO, error: Exception) -> None:
        self.outputs = [(other, level) for other, level in self.outputs if other is not stream]
        if not is_closed_pipe(error):
            name = getattr(stream, "name", "its stream")
            cause = getattr(error, "strerror", None) or error
            self.failures.append(f"The log could not be written to {name}: {cause}")

    def note(self, text: str) -> None:
        self._notes.append(f"iteration {max(0, self.lines - 1)}: {text}")
        if self.level < ITERATIONS:
            self._write_notes()

    def _write_notes(self) -> None:
        for note in self._notes:
            self.write(SUMMARY, note)
        self._notes.clear()

    def warn(self, text: str) -> None:
        self.write(WARNINGS, f"Warning: {text}")

    def header(self, problem: Problem, method: str) -> None:
        if self.level < SUMMARY:
            return
        is_fixed = problem.lower == problem.upper
        is_equality = problem.constraint_lower == problem.constraint_upper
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
        if line.number < self.lines:  # the start of another attempt, which is no iteration
            return
        self.lines += 1
        if self.level < ITERATIONS or line.number % self._every or perf_counter() - self._written_at < self._seconds:
            return
        restoration_mark = "r" if line.restoration else " "
        update_mark = " u" if line.multipliers_updated else ""
        text = (
            f"{line.number:4}{restoration_mark}{line.objective:15.7e} "
            f"{line.primal_infeasibility:8.2e} {line.dual_infeasibility:8.2e} {_exponent(line.barrier)} "
            f"{line.step_norm:8.2e} {_exponent(line.regularization)} {line.step_length:8.2e} {line.step_length:8.2e} "
            f"{line.trials:3} {_exponent(line.penalty)}{update_mark}"
        )
        if self._rows % 20 == 0:
            text = f"{HEADING}\n{text}"
        self._write_notes()
        self.write_verbatim(ITERATIONS, text)
        self._written_at = perf_counter()
        self._rows += 1

    def summary(self, result: Result, scaled: tuple[float, Residuals] | None) -> None:
        """`scaled` has the objective and the residuals in the last attempt's scales, if there was one."""
        counts = result.counts
        times = result.times
        if not self.lines:
            primal, dual, _ = result.residuals
            self.iteration(Iteration(0, result.objective, primal, dual, 0.0, 0.0, 0.0, 0.0, 0.0, 0, False))
        unscaled = result.objective, result.residuals
        labels = "Objective", "Dual infeasibility", "Constraint violation", "Complementarity", "Overall NLP error"
        errors = zip(labels, _summary_column(*(scaled or unscaled)), _summary_column(*unscaled))
        work = {
            "Number of multiplier updates": counts.multiplier_updates,
            "Number of function evaluations": counts.function_evaluations,
            "Number of gradient and Jacobian evaluations": counts.gradient_evaluations,
            "Number of Lagrangian Hessian evaluations": counts.hessian_evaluations,
            "Number of factorizations": counts.factorizations,
            "Total CPU secs in IPOPT (w/o function evaluations)": f"{times.total - times.evaluation:.3f}",
            "Total CPU secs in NLP function evaluations": f"{times.evaluation:.3f}",
            "Total seconds in alrel": f"{times.total:.3f}",
            "  in linear algebra": f"{times.ordering + times.factorization + times.substitution:.3f}",
        }
        heading = f"{'(scaled)':>43}{'(unscaled)':>26}"
        parts = [
            f"\nNumber of Iterations....: {counts.iterations}",
            "\n".join([heading, *(f"{name:.<24}: {first:24.16e} {second:24.16e}" for name, first, second in errors)]),
            "\n".join(f"{name:<52} = {value}" for name, value in work.items()),
            "\n".join([*self._notes, f"EXIT: {EXITS[result.status]}.", result.message]).rstrip(),
        ]
        self.write(SUMMARY, "\n\n".join(parts))


def _summary_column(objective: float, residuals: Residuals) -> tuple[float, ...]:
    return objective, residuals.dual, residuals.primal, residuals.complementarity, max(residuals)


def _print(stream: TextIO, text: str) -> None:
    try:
        stream.write(text + "\n")
    except UnicodeEncodeError:  # a name that the console's code page lacks
        stream.write(text.encode("ascii", "backslashreplace").decode() + "\n")
    stream.flush()


def _exponent(value: float) -> str:
    return f"{math.log10(value):5.1f}" if value > 0 else "    -"
