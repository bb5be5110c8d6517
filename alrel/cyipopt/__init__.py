"""The interface of cyipopt 1.7, with alrel in Ipopt's place. `alrel.as_cyipopt()` gives it cyipopt's name."""

import sys
from collections.abc import Iterator
from functools import partial
from types import ModuleType

from alrel.cyipopt import exceptions, scipy_interface
from alrel.cyipopt.exceptions import CyIpoptEvaluationError
from alrel.cyipopt.interface import Problem, set_logging_level
from alrel.cyipopt.scipy_interface import minimize_ipopt
from alrel.cyipopt.statuses import STATUS_MESSAGES
from alrel.cyipopt.wrapper import IpoptProblemWrapper
from alrel.runtime.stand_in import StandIn, Undo

__all__ = ["INF", "IPOPT_VERSION", "STATUS_MESSAGES", "CyIpoptEvaluationError", "Problem", "minimize_ipopt"]
__all__ += ["IpoptProblemWrapper", "set_logging_level"]

# Callers choose features by these. They are the versions whose interface this follows.
__version__, IPOPT_VERSION = "1.7.0", (3, 14, 11)
INF = 1e19


class as_cyipopt(StandIn):  # noqa: N801  (used like a function)
    """From this call on, `import cyipopt` gives `alrel.cyipopt`. In a `with` statement, until the block ends.

    A module that has imported cyipopt keeps the one that it got.
    """

    def _install(self) -> Iterator[Undo]:
        package = sys.modules[__name__]
        parts = {".exceptions": exceptions, ".scipy_interface": scipy_interface, ".ipopt_wrapper": package}
        for part, module in {"": package, ".version": package, **parts}.items():
            name = "cyipopt" + part
            yield partial(_put, name, {name: sys.modules[name]} if name in sys.modules else {})
            sys.modules[name] = module


def _put(name: str, old: dict[str, ModuleType]) -> None:
    sys.modules.pop(name, None)
    sys.modules.update(old)
