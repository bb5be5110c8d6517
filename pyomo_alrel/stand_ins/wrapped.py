"""alrel as `ipopt` in both solver interfaces, and as `ipopt_v2`, which is the new one behind the legacy factory."""

from typing import Any

from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.core.base.block import BlockData
from pyomo.opt import SolverResults

from alrel.options import ipopt
from alrel.output.sol import solve_message
from pyomo_alrel.solvers import modern
from pyomo_alrel.solvers.legacy import LegacyAlrel, executable_path
from pyomo_alrel.solvers.like_ipopt import IpoptsVersion

_WRAPPER_KEYWORDS = {"tee", "load_solutions", "timelimit", "report_timing", "options", "solver_options",
                     "writer_config", "symbolic_solver_labels", "raise_exception_on_nonoptimal_result"}  # fmt: skip


class IpoptAlrel:
    def __new__(cls, **keywords: Any) -> Any:
        """Makes alrel's legacy solver, with the version whose options it takes."""
        solver = LegacyAlrel(stands_in=True, **keywords)
        solver.VERSION = ipopt.VERSION
        return solver


class Alrel(IpoptsVersion, modern.Alrel):
    STANDS_IN = True


class WrappedAlrel(LegacySolverWrapper, Alrel):
    CONFIG = modern.new_config(linear_presolve=True)

    def executable(self) -> str | None:
        return executable_path()

    def solve(self, model: Any, **keywords: Any) -> SolverResults:
        keywords = {name: value for name, value in keywords.items() if value or name in _WRAPPER_KEYWORDS}
        if not (keywords.keys() <= _WRAPPER_KEYWORDS and isinstance(model, BlockData)):
            # Pyomo's wrapper refuses logfile, suffixes and the like, which this name takes all the same.
            legacy: Any = IpoptAlrel(options=self.options.value(), writer_config=self.config.writer_config.value())
            try:
                return legacy.solve(model, **keywords)
            finally:
                self.result = legacy.result
        results = super().solve(model, **keywords)
        if self.result:
            results.solver.message, results.solver.id = solve_message(self.result), self.result.status.value
            results.solver.name, results.solver.time = "alrel", self.result.times.total
        return results
