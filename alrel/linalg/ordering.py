"""Chooses the order of the pivots. The more a factorization costs, the more orders are worth a try."""

from collections.abc import Callable
from importlib.util import find_spec

import numpy as np

from alrel._native import Ldl, Sparsity
from alrel.options import Settings
from alrel.runtime.arrays import Vector


class OrderingSettings(Settings):
    """These are flops of a factorization. The first two count them for each entry of the matrix."""

    heavy: float = 500  # from here on, another order of alrel's own tends to repay its time
    very_heavy: float = 2e4  # and from here that of METIS
    least_for_metis: float = 1e9  # in all, since its import takes time too
    regular_share: float = 0.45  # of minimum degree's: level sets that need less have found a regular mesh


SETTINGS = OrderingSettings.default


def is_heavy(ldl: Ldl, entries: int) -> bool:
    return ldl.flops > SETTINGS.heavy * entries


def planned(matrix: Sparsity, entries: int, values: Vector | None, check: Callable[[], None] | None) -> Ldl:
    """Returns a plan without factors. With values, it pairs unknowns for pivots of size two.

    Minimum degree comes first. Level sets dissect a regular mesh best, and METIS an irregular one in three dimensions.
    """
    ldl = Ldl(matrix, values, check)
    if not is_heavy(ldl, entries):
        return ldl
    by_degree = ldl.flops
    if not ldl.consider_dissection(check):
        ldl.consider_mean_fill(check)
    least = max(SETTINGS.least_for_metis, SETTINGS.very_heavy * entries, SETTINGS.regular_share * by_degree)
    if ldl.flops > least and find_spec("pymetis"):
        import pymetis  # optional, and start-up time

        order, _ = pymetis.nested_dissection(pymetis.CSRAdjacency(*ldl.graph()))
        ldl.consider(np.array(order, np.int32))
    return ldl
