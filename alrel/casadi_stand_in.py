"""alrel.as_casadi_ipopt. It is apart from alrel.casadi, so that only a call needs CasADi."""

from collections.abc import Iterator
from functools import partial

from alrel.runtime.stand_in import StandIn, Undo


class as_casadi_ipopt(StandIn):  # noqa: N801  (used like a function)
    """From this call on, the plugin `"ipopt"` is alrel in CasADi. In a `with` statement, until the block ends.

    A solver from `casadi.nlpsol` stays what it was when it was made. An `Opti` decides at each solve.
    """

    def _install(self) -> Iterator[Undo]:
        from alrel.casadi.plugin import NAMES  # an optional dependency

        NAMES.append("ipopt")
        yield partial(NAMES.remove, "ipopt")
