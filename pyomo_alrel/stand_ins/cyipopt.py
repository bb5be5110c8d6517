"""alrel as Pyomo's solver `cyipopt`: Pyomo's own class, on alrel.cyipopt."""

from functools import cache
from importlib.util import find_spec, module_from_spec
from typing import Any

import alrel
from alrel.options.declared import Options
from pyomo_alrel.compat.lock import PYOMO_LOCK
from pyomo_alrel.solvers.like_ipopt import with_ipopts_closeness


class CyIpoptAlrel:
    def __new__(cls, **keywords: Any) -> Any:
        with PYOMO_LOCK:
            return _solver_class()(**keywords)


@cache
def _solver_class() -> type:
    """Pyomo's modules bind cyipopt once and for all, so this has copies of them. Its own keep the real one."""
    with alrel.as_cyipopt():
        interface = _fresh_module("pyomo.contrib.pynumero.interfaces.cyipopt_interface")
    interface.CyIpoptNLP._alrel_options = _fitted_options
    solvers = _fresh_module("pyomo.contrib.pynumero.algorithms.solvers.cyipopt_solver")
    solvers.cyipopt_interface = interface
    return solvers.PyomoCyIpoptSolver


def _fitted_options(problem: Any) -> Options:
    from alrel.cyipopt import Problem  # start-up time

    return with_ipopts_closeness(Problem._alrel_options(problem))


def _fresh_module(name: str) -> Any:
    spec = find_spec(name)
    if spec is None or spec.loader is None:
        raise ImportError(f"this release of Pyomo has no module {name}")
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
