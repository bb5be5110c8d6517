"""A CasADi model in alrel's compiled graph. Each parameter is a variable after the model's own, with equal bounds."""

from copy import copy
from typing import Any

import numpy as np

from alrel._native import NlFile, TooLarge, Unsupported
from alrel.casadi.expansion import expanded
from alrel.casadi.instructions import CODES, tape_of
from alrel.model.data import WithData
from alrel.model.nl.functions import room_for_entries
from alrel.model.nl.problem import NlProblem
from alrel.runtime.arrays import Mask


class GraphProblem(NlProblem):
    def __init__(self, function: Any) -> None:
        """`function` is in SX, from x and p to f and g."""
        self.own_count = function.nnz_in(0)
        instructions, constants = tape_of(function)
        # Each shared subexpression has a gradient here. In single shooting those are long, and CasADi does better.
        with room_for_entries(len(instructions)) as most:
            self.use_file(NlFile(instructions.ravel(), constants, CODES, function.nnz_in(), function.nnz_out(1), most))
        self._objective_count = 1
        self._suffixes = []

    def immovable(self) -> Mask:
        """A parameter moves as a datum, and not by one of its bounds."""
        return np.r_[np.zeros(len(self.constraint_lower), bool), self._is_parameter]

    @property
    def _is_parameter(self) -> Mask:
        return np.arange(len(self.lower)) >= self.own_count

    def with_data(self) -> WithData | None:
        is_datum = self._is_parameter
        if not is_datum.any():
            return None
        return WithData(
            copy(self),
            variables=np.where(is_datum, -1, np.arange(len(is_datum))),
            owners=np.arange(len(self.constraint_lower)),
            is_datum=is_datum,
            is_in_bound=is_datum & False,
            is_state=is_datum & False,
            is_integer=is_datum & False,
            limits=np.outer([-np.inf, np.inf], np.ones(len(is_datum))),
        )


def compiled(function: Any) -> GraphProblem | None:
    """Returns None where CasADi's own derivatives are the better way, or the only one."""
    scalar = expanded(function)
    try:
        return None if scalar is None else GraphProblem(scalar)
    except (TooLarge, Unsupported):
        return None
