"""Decides which bounds are active. The solve's last iterate only suggests that; the signs after a Newton step tell."""

from typing import NamedTuple

import numpy as np

from alrel.runtime.arrays import Mask, Vector
from alrel.sensitivity.system import ActiveSystem, Step
from alrel.sensitivity.tangent import Tangent

SIDES = ("lower", "upper")
SIGNS = np.array([[1.0], [-1.0]])  # arrays with two rows have one for each side
NEGLIGIBLE = 1e-9  # a slack in the solve's scales, or a dual beside its size
ROUNDING = 1e-12
MOST_ROUNDS = 12
TOGETHER = 1e3  # bounds that a step meets within this factor of its length change sides at once


class Settled(NamedTuple):
    system: ActiveSystem
    holds: Mask  # by side
    step: Step
    margins: Vector  # after the step
    is_decided: bool


def either(by_side: Mask) -> Mask:
    return by_side[0] | by_side[1]


def suggested(tangent: Tangent) -> Mask:
    """Tells which bounds seem to hold: those whose dual exceeds their slack, in the solve's scales."""
    frame = tangent.frame
    slacks = SIGNS * (tangent.values - frame.bounds)
    holds = (frame.weight * SIGNS * tangent.duals > frame.scales**2 * np.maximum(slacks, 0.0)) & frame.is_unknown
    holds[:, frame.is_pinned] = [[True], [False]]
    return holds


def margins(tangent: Tangent, holds: Mask, bounds: Vector, step: Step | None = None) -> Vector:
    """Returns what must not be negative: the dual of a bound that holds, and the slack of one that is free."""
    values, duals = tangent.values, tangent.duals
    if step:
        values = values + step.values
        duals = duals + step.duals
    found = np.where(holds, SIGNS * duals, SIGNS * (values - bounds))
    other_side_holds = holds[::-1]
    found[other_side_holds | tangent.frame.is_pinned | ~tangent.frame.is_unknown] = np.inf
    return found


def negligible(tangent: Tangent, holds: Mask) -> Vector:
    """Returns the size below which each margin counts as zero."""
    return NEGLIGIBLE * np.where(holds, tangent.dual_scales, 1 / tangent.frame.scales + abs(tangent.values))


def crossing_shares(tangent: Tangent, holds: Mask, after: Vector, lenience: Vector | float) -> Vector:
    """Returns the share of a step at which each margin vanishes.

    The share is infinite unless the margin is clearly negative `after` the step.
    """
    least = negligible(tangent, holds)
    is_crossed = after < -least - np.where(holds, 0.0, lenience)
    shares = np.full_like(after, np.inf)
    if is_crossed.any():
        before = np.maximum(margins(tangent, holds, tangent.frame.bounds), least)[is_crossed]
        shares[is_crossed] = before / (before - after[is_crossed])
    return shares


def newton_step(system: ActiveSystem, holds: Mask, bounds: Vector) -> Step:
    tangent, frame = system.tangent, system.frame
    held_bounds = np.where(holds[1], bounds[1], bounds[0])
    wanted = np.where(system.is_active, held_bounds - tangent.values, -tangent.duals)
    return system.step(wanted, ROUNDING * max(1.0, frame.size_of(tangent.values, tangent.duals)))


def settle(
    system: ActiveSystem, holds: Mask, bounds: Vector, may_change: Mask, lenience: Vector | float = 0.0
) -> Settled:
    """Solves the linearized conditions under these bounds, by a primal-dual active set method.

    Only if `holds` proves wrong does that take other factors. If it comes to no end, the first step is returned.
    """
    tangent, frame = system.tangent, system.frame
    first = None
    solver = None
    for _ in range(MOST_ROUNDS):
        step = newton_step(system, holds, bounds)
        after = margins(tangent, holds, bounds, step)
        shares = np.where(may_change, crossing_shares(tangent, holds, after, lenience), np.inf)
        if first is None:
            first = Settled(system, holds, step, after, is_decided=False)
        if np.isinf(shares).all():
            if step.is_consistent:
                return Settled(system, holds, step, after, is_decided=True)
            return first._replace(is_decided=first.system is system)
        is_switched = shares <= TOGETHER * shares.min()
        holds = holds ^ is_switched
        if solver is None:
            solver = frame.solver()
        system = ActiveSystem(tangent, either(holds), solver, system.shift)
    assert first
    return first
