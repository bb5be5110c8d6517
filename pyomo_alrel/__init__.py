"""alrel for Pyomo. Importing this registers `alrel` and `alrel_persistent` in both of Pyomo's solver factories."""

import pyomo.environ  # noqa: F401  (loads the plugins that a solve needs)
from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_alrel.comparison import compare
from pyomo_alrel.ipopt_alias import as_ipopt, as_pynumero_asl
from pyomo_alrel.legacy import LegacyAlrel, LegacyAlrelPersistent
from pyomo_alrel.many import multistart, solve_many
from pyomo_alrel.sensitivity import sensitivities
from pyomo_alrel.solver import Alrel, AlrelPersistent

__all__ = ["as_ipopt", "as_pynumero_asl", "compare", "multistart", "sensitivities", "solve_many"]

SolverFactory.register("alrel", doc="An augmented Lagrangian solver for nonlinear programs")(Alrel, LegacyAlrel)
SolverFactory.register("alrel_persistent", doc="alrel, keeping the model and the multipliers between solves")(
    AlrelPersistent, LegacyAlrelPersistent
)
