"""The solution as a function of its bounds, near the present ones."""

from typing import NamedTuple

import numpy as np

from alrel.errors import ModelError
from alrel.runtime.arrays import Indices, Mask, Vector, largest
from alrel.runtime.lazy import cached
from alrel.sensitivity.activity import SIDES, SIGNS, Settled, crossing_shares, either, negligible, settle
from alrel.sensitivity.ending import Ending
from alrel.sensitivity.polish import polished
from alrel.sensitivity.system import VISIBLE, ActiveSystem, Step
from alrel.sensitivity.tangent import Curvature, Frame, Tangent
from alrel.views.names import first_named

SAME, NOISE = 1e-5, 1e-8  # two derivatives agree to the first, or beside the largest one to the second


class Crossing(NamedTuple):
    """A bound that an estimate passes, or leaves although it was active."""

    name: str
    side: str  # "lower" or "upper"
    leaves: bool
    share: float  # of the way to the new values


class Response(NamedTuple):
    """Stacked, in the user's sense. What does not exist is NaN, and the notes say why."""

    values: Vector
    duals: Vector
    objective: float
    notes: list[str]


class LocalSolution:
    """A move is a change of the lower and of the upper bounds, in two rows. A parameter is a fixed variable."""

    def __init__(self, ending: Ending, curvature: Curvature | None = None) -> None:
        self.frame = frame = Frame(ending, curvature)
        scaled, _, multipliers = ending.candidate
        start = Tangent(frame, ending.candidate.x, frame.sense * scaled.original_duals(multipliers))
        settled, self.is_weak, _ = polished(start)
        self.system, self.holds, self.is_decided = settled.system, settled.holds, settled.is_decided
        self.tangent = self.system.tangent
        if (is_kinked := self.tangent.is_kinked & ~self.system.is_active).any():
            raise ModelError(f"at the solution, the model has no second derivative by {self.names(is_kinked)}")
        if self.system.is_saddle and not self.is_weak.any():
            raise ModelError("the solution is stationary but no local optimum, so it has no sensitivities")

    @cached
    def _extremes(self) -> list[tuple[ActiveSystem, Mask]]:
        """With every weakly active bound free, and with each of them held."""
        is_weak = self.is_weak
        if not is_weak.any():
            return [(self.system, self.holds)]
        return [
            (self.system, holds)
            if (holds == self.holds).all()
            else (ActiveSystem(self.tangent, either(holds), self.frame.solver(), self.system.shift), holds)
            for holds in (self.holds & ~is_weak, self.holds | is_weak)
        ]

    @property
    def loosest(self) -> ActiveSystem:
        return self._extremes[0][0]

    @cached
    def is_flat(self) -> Mask:
        """Values that differ among the solutions."""
        return self.loosest.undetermined.values != 0

    @cached
    def is_dependent(self) -> Mask:
        """Duals that differ among them."""
        return self._extremes[-1][0].undetermined.duals != 0

    def derivative(self, move: Vector, tilt: Vector | float = 0.0, is_masked: bool = True) -> Response:
        """`tilt` is taken from the minimized objective's gradient. Unmasked, what is not unique is arbitrary."""
        response = self._derivative(move, tilt)
        if is_masked:
            response.values[self.is_flat] = response.duals[self.is_dependent] = np.nan
            response.duals[self.tangent.is_kinked] = np.nan
        return response

    def _derivative(self, move: Vector, tilt: Vector | float) -> Response:
        sense, notes = self.frame.sense, []
        if note := self._kink(move):
            return self._nothing(note)
        step, objective, note = self._one_sided(self.system, self.holds, move, tilt)
        if self.is_weak.any() and (note or self._moves_weak_bound(step, move)):
            sides = [self._one_sided(system, holds, move, tilt) for system, holds in self._extremes]
            about = f"{self.weak_names} {'is' if self.is_weak.sum() == 1 else 'are'} weakly active"
            if sides[0][2] or sides[1][2]:
                return self._nothing(f"{about}, and the solution can follow to one side at most")
            if self._blank_differences(sides[0][0], sides[1][0]):
                notes.append(f"{about}, so some derivatives differ by side")
            (step, objective, note) = sides[0]
        return self._nothing(note) if note else Response(step.values, sense * step.duals, objective, notes)

    def _kink(self, move: Vector) -> str:
        if not self.is_decided:
            return f"it cannot be decided which of {self.weak_names} are active"
        frame, moved = self.frame, np.flatnonzero(either(move != 0))
        move, is_active = move[:, moved], self.holds[:, moved] | self.is_weak[:, moved]
        is_parted = frame.is_pinned[moved] & ~np.isclose(move[0], move[1], rtol=VISIBLE, atol=0)
        if (is_bad := is_parted | either(is_active & ~np.isfinite(move))).any():
            return f"the bounds of {self.names(moved[is_bad])} meet, and do not move together"
        if len(kinked := moved[either(is_active) & self.tangent.is_kinked[moved]]):
            return f"the model has no derivative by {self.names(kinked)}"
        return ""

    def _one_sided(
        self, system: ActiveSystem, holds: Mask, move: Vector, tilt: Vector | float
    ) -> tuple[Step, float, str]:
        """The step, the objective's change, and why there is neither, if so."""
        given = np.where(system.is_active, np.where(holds[1], move[1], move[0]), tilt)
        step = system.step(given)
        objective = self.frame.sense * float(self.tangent.duals @ (system.is_active * given))
        return step, objective, self._obstacle(system, step, move)

    def _obstacle(self, system: ActiveSystem, step: Step, move: Vector, is_one_sided: bool = False) -> str:
        frame, null = self.frame, system.undetermined
        if not step.is_consistent and null.values.any():
            return f"the solution jumps, since the optimum does not determine {self.names(null.values != 0)}"
        if not step.is_consistent or self._curves_apart(system, step):
            return f"the bounds of {self.names(null.duals != 0)} depend on each other, and would no longer agree"
        if len(constraints := self._constant_constraints):  # no free variable can make up for a change of these
            size = self.tangent.terms(step.values[: frame.n], step.duals[frame.n :])[0][constraints - frame.n]
            slacks = SIGNS * (self.tangent.values[constraints] - self.frame.bounds[:, constraints])
            changes = SIGNS * (step.values[constraints] - move[:, constraints])
            is_broken = slacks + changes < -VISIBLE * size if is_one_sided else abs(changes) > VISIBLE * size
            is_tight = slacks <= negligible(self.tangent, np.zeros_like(self.holds))[:, constraints]
            if len(broken := constraints[(is_broken & (changes != 0) & (is_tight | is_one_sided)).any(axis=0)]):
                return f"{self.names(broken)} would be violated, and has no free variable"
        return ""

    @cached
    def _constant_constraints(self) -> Indices:
        frame = self.frame
        return np.flatnonzero(frame.is_constraint & ~frame.is_unknown & np.isfinite(frame.bounds).any(axis=0))

    def _curves_apart(self, system: ActiveSystem, step: Step) -> bool:
        """Constraints whose gradients are dependent may still part in the second order."""
        frame, n, null = self.frame, self.frame.n, system.undetermined
        if frame.curvature or null.values.any() or not null.duals[n:].any():
            return False
        dx, (bend, terms) = step.values[:n], system.dependent_curvature
        sizes = abs(dx) + VISIBLE * largest((dx * frame.scales[:n])[frame.is_unknown[:n]]) / frame.scales[:n]
        size = sizes @ frame.hessian.symmetric_times(abs(terms), sizes)
        return bool(abs(dx @ frame.hessian.symmetric_times(bend, dx)) > SAME * size)

    def _noise(self, step: Step) -> tuple[Vector, Vector]:
        """In the values and in the duals."""
        frame, null = self.frame, self.system.undetermined
        size = NOISE * frame.size_of(step.values * (null.values == 0), step.duals * (null.duals == 0))
        return size / frame.scales, size * frame.scales / frame.weight

    def _moves_weak_bound(self, step: Step, move: Vector) -> bool:
        value_noise, dual_noise = self._noise(step)
        moves = np.where(self.holds, abs(step.duals) > dual_noise, abs(step.values - move) > value_noise)
        return bool((moves & self.is_weak).any())

    def _blank_differences(self, step: Step, other: Step) -> bool:
        is_blanked = False
        are_open = self.is_flat, self.is_dependent
        for ours, theirs, noise, is_open in zip(step[:2], other[:2], self._noise(step), are_open):
            differs = (abs(ours - theirs) > SAME * abs(ours) + noise) & ~is_open
            ours[differs], is_blanked = np.nan, is_blanked or bool(differs.any())
        return is_blanked

    def _nothing(self, note: str) -> Response:
        values, duals = np.full_like(self.frame.bounds, np.nan)
        return Response(values, duals, np.nan, [note])

    def estimate(self, move: Vector, bound_tolerance: float | None = None) -> tuple[Response, list[Crossing]]:
        """The solution after a move, to first order. With a tolerance, bounds that it would pass take hold instead."""
        if note := self._kink(move):
            return self._nothing(note), []
        tangent, bounds = self.tangent, self.frame.bounds + np.nan_to_num(move)
        may_change = self.is_weak | (self.holds & self.is_dependent) | (bound_tolerance is not None)
        found = settle(self.system, self.holds, bounds, may_change, bound_tolerance or 0.0)
        step = found.step
        if note := self._obstacle(found.system, step, move, is_one_sided=True):
            return self._nothing(note), []
        objective = tangent.objective + self.frame.sense * float(tangent.duals @ step.values)
        duals = self.frame.sense * (tangent.duals + step.duals)
        crossings = self._crossings(found, bound_tolerance or 0.0)
        return Response(tangent.values + step.values, duals, objective, _told(crossings)), crossings

    def _crossings(self, found: Settled, lenience: float) -> list[Crossing]:
        shares = crossing_shares(self.tangent, found.holds, found.margins, lenience)
        sides, places = np.isfinite(shares).nonzero()
        crossings = [
            Crossing(self.frame.name(place), SIDES[side], bool(found.holds[side, place]), float(shares[side, place]))
            for side, place in zip(sides.tolist(), places.tolist())
        ]
        return sorted(crossings, key=lambda crossing: crossing.share)

    @property
    def weak_names(self) -> str:
        return self.names(either(self.is_weak))

    def names(self, chosen: Mask | Indices) -> str:
        """Names the user's own entries. Only if none is chosen does it name the parts that hidden ones stand for."""
        places = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        own = places[np.isin(places, self.frame.own)]
        return first_named(own if len(own) else places, self.frame.name)


def _told(crossings: list[Crossing]) -> list[str]:
    if not crossings:
        return []
    name, side, leaves, share = crossings[0]
    more = f", and {len(crossings) - 1} more bounds change after it" * (len(crossings) > 1)
    return [f"{name} {'leaves' if leaves else 'crosses'} its {side} bound {share:.0%} of the way there{more}"]
