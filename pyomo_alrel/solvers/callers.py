"""Tells when a solve is a subproblem of one of Pyomo's tools, and what such a solve needs."""

import inspect
from collections.abc import Collection
from typing import Any

TOOLS = ("pyomo.contrib.mindtpy.", "pyomo.contrib.gdpopt.")
PLUMBING = ("pyomo_alrel.", "pyomo.contrib.solver.", "pyomo.contrib.appsi.", "pyomo.opt.")
# They linearize a row only if it is within 1e-8 of its limit. Ipopt gets there by relaxing the limit.
COMPLEMENTARITY = 1e-10


def tool_options(given: Collection[str]) -> dict[str, Any]:
    """For what the user has left open. Of an infeasible subproblem, they read only the verdict."""
    options: dict[str, Any] = {} if "compl_inf_tol" in given else {"compl_inf_tol": COMPLEMENTARITY}
    return options if "explain" in given or "repair" in given else options | {"explain": False}


def is_called_by_tool() -> bool:
    """They pass no option that would say so. A solve in the user's callback has the user as its caller."""
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(PLUMBING):
        frame = frame.f_back
    module = frame.f_globals.get("__name__", "") if frame else ""
    return module.startswith(TOOLS) and ".tests." not in module
