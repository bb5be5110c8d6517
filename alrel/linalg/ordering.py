"""Chooses the order of the pivots. The more a factorization costs, the more orders are worth a try."""

from collections.abc import Callable
from importlib.util import find_spec

import numpy as np

from alrel._native import Ldl, Sparsity
from alrel.options import Settings
from alrel.runtime.arrays import Vector


class OrderingSettings(Settings):
    """Both are flops of a factorization, for each entry of the matrix."""

    heavy: float = 500  # another order of alrel's own then takes as long as two factorizations
    very_heavy: float = 2e4  # and so does that of METIS


SETTINGS = OrderingSettings.default


def is_heavy(ldl: Ldl, entries: int) -> bool:
    return ldl.flops > SETTINGS.heavy * entries


def planned(matrix: Sparsity, entries: int, values: Vector | None, check: Callable[[], None] | None) -> Ldl:
    """Returns a plan without factors. With values, it pairs unknowns for pivots of size two.

    Minimum degree comes first. Level sets dissect a regular mesh best, and METIS an irregular one in three dimensions.
    """
    ldl = Ldl(matrix, values, check)
    if not is_heavy(ldl, entries) or ldl.consider_dissection(check):
        return ldl
    ldl.consider_mean_fill(check)
    if ldl.flops > max(1e9, SETTINGS.very_heavy * entries) and find_spec("pymetis"):
        import pymetis  # optional, and start-up time

        order, _ = pymetis.nested_dissection(pymetis.CSRAdjacency(*ldl.graph()))
        ldl.consider(np.array(order, np.int32))
    return ldl
