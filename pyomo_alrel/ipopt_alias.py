"""Puts alrel in the place of Ipopt and of libpynumero_ASL, for tools that insist on them."""

from pyomo.contrib.pynumero.asl import AmplInterface
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.opt.base.solvers import LegacySolverFactory

from pyomo_alrel.ampl_interface import EvaluatorInterface
from pyomo_alrel.legacy import LegacyAlrel
from pyomo_alrel.private import Undo, replace_ampl_interface, replace_solver
from pyomo_alrel.solver import Alrel
from pyomo_alrel.wrapped import WrappedAlrel

_ALIASES = (
    (SolverFactory, "ipopt", Alrel),
    (LegacySolverFactory, "ipopt", LegacyAlrel),
    (LegacySolverFactory, "ipopt_sens", LegacyAlrel),
    (LegacySolverFactory, "ipopt_v2", WrappedAlrel),
)


class as_pynumero_asl:  # noqa: N801  (used like a function)
    """From this call on, PyomoNLP and AslNLP work without libpynumero_ASL. In a `with` statement, until the block ends.

    Where that library is installed, this changes nothing.
    """

    def __init__(self) -> None:
        self._undo: list[Undo] = []
        if not AmplInterface.available():
            self._undo.append(replace_ampl_interface(AmplInterface, EvaluatorInterface))

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        while self._undo:
            self._undo.pop()()


class as_ipopt(as_pynumero_asl):  # noqa: N801
    """Likewise, and the solvers `ipopt`, `ipopt_v2` and `ipopt_sens` are alrel."""

    def __init__(self) -> None:
        super().__init__()
        self._undo += [
            replace_solver(factory, name, solver, "alrel, in Ipopt's place") for factory, name, solver in _ALIASES
        ]
