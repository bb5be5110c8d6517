"""What Pyomo's classes for Ipopt offer in public, and tools ask of whichever solver stands in their place."""

from typing import Any

from alrel.options.declared import Options
from alrel.options.ipopt import LINEAR_SOLVERS, VERSION
from alrel.runtime.lazy import cached
from pyomo_alrel.compat.private import ipopt_shell

SMALLEST_MULTIPLIER = 0.01  # of a constraint that should count as active


def with_ipopts_closeness(options: Options) -> Options:
    """Lets an active constraint end within a given constr_viol_tol of its bound, on the inside too.

    Ipopt gets there by relaxing the bound, and MindtPy linearizes no other constraint.
    The tighter limit is only a default, since one that counts as the user's own would not forgive rounding.
    """
    if "constr_viol_tol" not in options.given or "compl_inf_tol" in options.given:
        return options
    return options.but(compl_inf_tol=min(options.compl_inf_tol, SMALLEST_MULTIPLIER * options.constr_viol_tol))


class AnyLinearSolver:
    def has_linear_solver(self, linear_solver: str) -> bool:
        """Whether a solve with that option would run. alrel's own factorization serves under each name."""
        return linear_solver.lower() in LINEAR_SOLVERS


class IpoptsVersion:
    def version(self) -> tuple[int, ...]:
        """Callers choose options by it."""
        return VERSION


class ShellCommands:
    """For a caller that runs the executable by itself, Pyomo's own class makes the command and reads its results."""

    options: Any

    @cached
    def _shell(self) -> Any:
        return ipopt_shell()

    def create_command_line(self, executable: str, problem_files: list[str]) -> Any:
        self._shell.options.clear()
        self._shell.options.update(self.options)
        return self._shell.create_command_line(executable, problem_files)

    def process_output(self, rc: int | None) -> Any:
        return self._shell.process_output(rc)

    def process_logfile(self) -> Any:
        return self._shell.process_logfile()

    def process_soln_file(self, results: Any) -> Any:
        return self._shell.process_soln_file(results)
