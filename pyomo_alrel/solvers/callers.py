"""Tells when a solve is a subproblem of one of Pyomo's tools, and what such a solve needs."""

import inspect
from typing import Any

from alrel.options.declared import Options

TOOLS = ("pyomo.contrib.mindtpy.", "pyomo.contrib.gdpopt.")
# These solve parts or variants of a model, in which a warning would only puzzle its user.
LOOPS = ("pyomo.contrib.", "pyomo.util.", "pyomo.gdp.", "idaes.", "watertap.", "prommis.", "mpisppy.", "egret.")
PLUMBING = (
    "pyomo_alrel.", "alrel.cyipopt.interface", "pyomo.opt.", "pyomo.contrib.solver.", "pyomo.contrib.appsi.",
    "pyomo.contrib.pynumero.interfaces.cyipopt_interface", "pyomo.contrib.pynumero.algorithms.solvers.cyipopt_solver",
)  # fmt: skip
# They linearize a constraint only if it is within 1e-8 of its bound. Ipopt gets there by relaxing the bound.
COMPLEMENTARITY = 1e-10


def fitted_to_caller(options: Options) -> Options:
    """A tool's needs are only defaults: a tolerance that counts as the user's own would not forgive rounding."""
    caller = _calling_module()
    if caller.startswith(LOOPS) and "check_solution" not in options.given:
        options = options.but(check_solution=False)
    if not caller.startswith(TOOLS):
        return options
    changes: dict[str, Any] = {} if "compl_inf_tol" in options.given else {"compl_inf_tol": COMPLEMENTARITY}
    if options.given.isdisjoint(("explain", "repair")):
        changes["explain"] = False  # of an infeasible subproblem, they read only the verdict
    return options.but(**changes)


def _calling_module() -> str:
    """They pass no option that would say so. A solve in the user's callback has the user as its caller."""
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(PLUMBING):
        frame = frame.f_back
    module = frame.f_globals.get("__name__", "") if frame else ""
    return "" if ".tests." in module else module
