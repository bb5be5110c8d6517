"""Tells when a solve is a subproblem of one of Pyomo's tools that read only its verdict."""

import inspect

TOOLS = ("pyomo.contrib.mindtpy.", "pyomo.contrib.gdpopt.")
PLUMBING = ("pyomo_alrel.", "pyomo.contrib.solver.", "pyomo.contrib.appsi.", "pyomo.opt.")


def is_called_by_tool() -> bool:
    """They pass no option that would say so. A solve in the user's callback has the user as its caller."""
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(PLUMBING):
        frame = frame.f_back
    module = frame.f_globals.get("__name__", "") if frame else ""
    return module.startswith(TOOLS) and ".tests." not in module
