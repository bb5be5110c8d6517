"""Tells a plateau, on which variables have lost their effect, from a minimum that is merely not unique."""

from typing import NamedTuple

import numpy as np

from alrel.challenge.regularity import Regularity
from alrel.options import Settings
from alrel.runtime.arrays import Mask, Vector, largest


class PlateauSettings(Settings):
    idle: float = 1e-6  # in the scales, what a move of its own size may do to any function
    move: float = 0.3  # of its size, over which that is checked
    most_checked: int = 10  # variables, one by one. The rest are taken to be like those.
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
        is_idle = _confirmed(regularity, is_idle)
    if is_free and level is not None and problem.n <= SETTINGS.most_variables:
        is_level = abs(level / sizes) > SETTINGS.taking_part * largest(level / sizes)
    return Plateau(is_idle, is_level)


def _confirmed(regularity: Regularity, seems_idle: Mask) -> Mask:
    """Derivatives vanish at the minimum of a fourth power too. An idle variable changes no value, to one side."""
    problem, point = regularity.problem, regularity.test.point

    def is_idle_by(index: int, sign: float) -> bool:
        x = point.x.copy()
        x[index] += sign * SETTINGS.move * regularity.sizes[index]
        moved = problem.model.evaluate(problem.clip(x))
        changes = np.append(moved.constraints - point.constraints, moved.objective - point.objective)
        return moved.x[index] != point.x[index] and largest(changes) < SETTINGS.idle + regularity.test.resolution

    checked = np.flatnonzero(seems_idle)[: SETTINGS.most_checked]
    found = np.array([is_idle_by(each, 1.0) or is_idle_by(each, -1.0) for each in checked], bool)
    is_idle = seems_idle & found.any()
    is_idle[checked] = found
    return is_idle
