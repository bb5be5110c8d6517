"""Ends a solve exactly, by Newton's step without a barrier. A weakly active bound then has no slack and no dual."""

from typing import NamedTuple

import numpy as np

from alrel.runtime.arrays import Mask, clip
from alrel.sensitivity.activity import Settled, either, margins, negligible, settle, suggested
from alrel.sensitivity.system import ActiveSystem
from alrel.sensitivity.tangent import Tangent

SHIFTS = (1e-14, 1e-11, 1e-8)  # a larger one is for a matrix in whose null space rounding grows
UNSTABLE = 3.0  # such growth, in one round of refinement
VANISHED = 1e-3  # the share of a margin that the step leaves
MOST_STEPS = 8


class Polished(NamedTuple):
    settled: Settled  # its system's tangent is that after the step
    is_weak: Mask
    was_regular: bool  # before the step


def polished(start: Tangent) -> Polished:
    first = _step(start, suggested(start), SHIFTS[0])
    if first.settled.system.is_regular or not first.settled.is_decided:
        return first
    # The step has changed the matrix much. In a narrow valley that soon ends; at a degenerate minimum it never does.
    found = first
    for _ in range(MOST_STEPS):
        last = found.settled
        if not (found.was_regular and last.is_decided):
            break
        found = _step(last.system.tangent, last.holds, SHIFTS[0])
        if last.system.is_regular and found.settled.system.is_regular and found.settled.is_decided:
            return found  # once may be chance
    for shift in SHIFTS[1:]:
        if first.settled.system.growth > UNSTABLE:
            first = _step(start, first.settled.holds, shift)
    return first


def _step(start: Tangent, holds: Mask, shift: float) -> Polished:
    frame = start.frame
    n = frame.n
    system = ActiveSystem(start, either(holds), frame.solver(), shift)
    settled = settle(system, holds, frame.bounds, np.ones_like(holds))
    system, holds, step, after, is_decided = settled
    before = margins(start, holds, frame.bounds)
    is_weak = np.isfinite(after) & (after <= negligible(start, holds) + VANISHED * before)
    was_regular = system.is_regular
    if step.is_consistent and is_decided:
        lower, upper = frame.bounds[:, :n]
        x = clip((start.values + step.values)[:n], lower, upper)
        end = Tangent(frame, x, (start.duals + step.duals)[n:])
        if np.isfinite(end.objective + end.values.sum()) and not (end.is_kinked & ~system.is_active).any():
            system.aim_at(end)
    return Polished(settled, is_weak, was_regular)
