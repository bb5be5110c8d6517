"""Gives Pyomo's two solver factories alrel's names."""

from pyomo.environ import SolverFactory  # which also loads the plugins that a solve needs

from pyomo_alrel.solvers.legacy import LegacyAlrel, LegacyAlrelPersistent
from pyomo_alrel.solvers.runner import logger

PLAIN = "An augmented Lagrangian solver for nonlinear programs"
PERSISTENT = "alrel, keeping the model and the multipliers between solves"


def register() -> None:
    try:
        from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory  # optional: its names still change

        from pyomo_alrel.solvers.modern import Alrel, AlrelPersistent
    except (AttributeError, ImportError) as error:
        logger.warning(f"With this release of Pyomo, alrel is only in pyomo.environ's SolverFactory: {error}")
        SolverFactory.register("alrel", doc=PLAIN)(LegacyAlrel)
        SolverFactory.register("alrel_persistent", doc=PERSISTENT)(LegacyAlrelPersistent)
    else:
        NewFactory.register("alrel", doc=PLAIN)(Alrel, LegacyAlrel)
        NewFactory.register("alrel_persistent", doc=PERSISTENT)(AlrelPersistent, LegacyAlrelPersistent)
