"""Gives Pyomo's two solver factories alrel's names."""

import pyomo.environ  # noqa: F401  (it loads the plugins that a solve needs)
from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_alrel.solvers.legacy import LegacyAlrel, LegacyAlrelPersistent
from pyomo_alrel.solvers.modern import Alrel, AlrelPersistent

PLAIN = "An augmented Lagrangian solver for nonlinear programs"
PERSISTENT = "alrel, keeping the model and the multipliers between solves"


def register() -> None:
    """The new factory registers the second class in the old one."""
    SolverFactory.register("alrel", doc=PLAIN)(Alrel, LegacyAlrel)
    SolverFactory.register("alrel_persistent", doc=PERSISTENT)(AlrelPersistent, LegacyAlrelPersistent)
