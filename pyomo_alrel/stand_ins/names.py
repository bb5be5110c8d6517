"""Puts alrel in the place of Ipopt and of libpynumero_ASL, for tools that insist on them."""

from collections.abc import Iterator

from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.environ import SolverFactory

from alrel.runtime.stand_in import StandIn, Undo
from pyomo_alrel.compat.private import replace_ampl_interface, replace_solver
from pyomo_alrel.stand_ins.cyipopt import CyIpoptAlrel
from pyomo_alrel.stand_ins.wrapped import Alrel, IpoptAlrel, WrappedAlrel

DOC = "alrel, in Ipopt's place"


class as_pynumero_asl(StandIn):  # noqa: N801  (used like a function)
    """From this call on, PyomoNLP and AslNLP work without libpynumero_ASL. In a `with` statement, until the block ends.

    Where that library is installed, this changes nothing.
    """

    def _install(self) -> Iterator[Undo]:
        from pyomo_alrel.stand_ins.ampl_interface import AmplInterface, EvaluatorInterface  # start-up time

        if not AmplInterface.available():
            yield replace_ampl_interface(AmplInterface, EvaluatorInterface)


class as_ipopt(StandIn):  # noqa: N801
    """From this call on, the solvers `ipopt`, `ipopt_v2`, `ipopt_sens`, `cyipopt` and `appsi_ipopt` are alrel.

    It includes `as_pynumero_asl`. In a `with` statement, it holds until the block ends.
    """

    def _install(self) -> Iterator[Undo]:
        from pyomo_alrel.stand_ins import appsi  # start-up time

        yield as_pynumero_asl().__exit__
        for name in ("ipopt", "ipopt_sens"):
            yield replace_solver(SolverFactory, name, IpoptAlrel, DOC)
        yield replace_solver(SolverFactory, "cyipopt", CyIpoptAlrel, DOC)
        yield replace_solver(appsi.SolverFactory, "ipopt", appsi.AppsiAlrel, DOC)
        yield replace_solver(SolverFactory, "appsi_ipopt", appsi.LegacyAppsiAlrel, DOC)
        yield replace_solver(NewFactory, "ipopt", Alrel, DOC)
        yield replace_solver(SolverFactory, "ipopt_v2", WrappedAlrel, DOC)
