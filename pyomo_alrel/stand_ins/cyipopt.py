"""alrel as Pyomo's solver `cyipopt`: Pyomo's own class, on alrel.cyipopt."""

from functools import cache
from importlib.util import find_spec, module_from_spec
from typing import Any

import alrel
from pyomo_alrel.compat.lock import PYOMO_LOCK
from pyomo_alrel.solvers.callers import is_called_by_tool, tool_options


class CyIpoptAlrel:
    def __new__(cls, **keywords: Any) -> Any:
        with PYOMO_LOCK:
            return _solver_class()(**keywords)


@cache
def _solver_class() -> type:
    """Pyomo's modules bind cyipopt once and for all, so this has copies of them. Its own keep the real one."""
    with alrel.as_cyipopt():
        interface = _fresh_module("pyomo.contrib.pynumero.interfaces.cyipopt_interface")
    solvers = _fresh_module("pyomo.contrib.pynumero.algorithms.solvers.cyipopt_solver")
    solvers.cyipopt_interface = interface

    class PyomoCyIpoptAlrel(solvers.PyomoCyIpoptSolver):  # type: ignore[name-defined]
        def solve(self, model: Any, **keywords: Any) -> Any:
            if is_called_by_tool():
                given = {**self.config.options.value(), **keywords.get("options", {})}
                keywords["options"] = tool_options(given) | given
            return super().solve(model, **keywords)

    return PyomoCyIpoptAlrel


def _fresh_module(name: str) -> Any:
    spec = find_spec(name)
    if spec is None or spec.loader is None:
        raise ImportError(f"this release of Pyomo has no module {name}")
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
