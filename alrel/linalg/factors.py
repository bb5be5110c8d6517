"""The factors that a solve leaves, from which the findings take null vectors."""

from alrel._native import Ldl
from alrel.reformulation.layout import Layout
from alrel.runtime.arrays import Vector


class LastFactors:
    """Holds the factors of the KKT matrix K that was factored last, or of D K D if `scales` has a diagonal D."""

    ldl: Ldl | None = None
    size = 0
    scales: Vector | None = None

    def fit(self, size: int) -> bool:
        return self.ldl is not None and self.ldl.has_factors and self.size == size

    def solve_in_own_scales(self, right_side: Vector) -> Vector:
        assert self.ldl
        return self.ldl.solve(right_side)

    def scaled(self, vector: Vector) -> Vector:
        return vector if self.scales is None else self.scales * vector


def last_factors(layout: Layout) -> LastFactors:
    if layout.last_factors is None:
        layout.last_factors = LastFactors()
    return layout.last_factors
