"""alrel for Pyomo. Importing this registers `alrel` and `alrel_persistent` in both of Pyomo's solver factories."""

from pyomo_alrel.comparison import compare
from pyomo_alrel.horizon import shift
from pyomo_alrel.many import multistart, solve_many
from pyomo_alrel.sensitivity.entry import sensitivities
from pyomo_alrel.solvers.registry import register
from pyomo_alrel.stand_ins.names import as_ipopt, as_pynumero_asl

__all__ = ["as_ipopt", "as_pynumero_asl", "compare", "multistart", "sensitivities", "shift", "solve_many"]

register()
