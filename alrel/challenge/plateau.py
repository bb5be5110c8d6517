"""Tells a plateau, on which variables have lost their effect, from a minimum that is merely not unique."""

from typing import NamedTuple

import numpy as np

from alrel.challenge.regularity import Regularity
from alrel.options import Settings
from alrel.runtime.arrays import Mask, Vector, largest


class PlateauSettings(Settings):
    idle: float = 1e-6  # in the scales, what a move of its own size may do to any function
    taking_part: float = 1e-3  # of a level move's largest entry
    most_variables: int = 50  # With more, a level move is as a rule a symmetry, and samples would find nothing.


SETTINGS = PlateauSettings.default


class Plateau(NamedTuple):
    is_idle: Mask  # the variables that have no effect at all
    is_level: Mask  # and those that have none if they move together


def plateau_of(regularity: Regularity, level: Vector | None, is_warm: bool) -> Plateau:
    """`level` is a direction without curvature.

    Under active constraints, an idle variable is as a rule the quality of a stream that does not flow. That is in doubt
    only if a warm start has handed it down.
    """
    problem, point = regularity.problem, regularity.test.point
    is_free = not regularity.constraints.is_strong.any()
    sizes = regularity.sizes
    is_idle = is_level = np.zeros(problem.n, bool)
    if is_free or is_warm:
        slopes = abs(point.gradient) + problem.jacobian.transposed_terms(point.jacobian, np.ones(problem.m))
        is_idle = sizes * (slopes + sizes * regularity.own_curvatures) < SETTINGS.idle
    if is_free and level is not None and problem.n <= SETTINGS.most_variables:
        is_level = abs(level / sizes) > SETTINGS.taking_part * largest(level / sizes)
    return Plateau(is_idle, is_level)
