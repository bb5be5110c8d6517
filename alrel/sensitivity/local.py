"""The solution as a function of its bounds, near the present ones."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from alrel.errors import ModelError
from alrel.runtime.arrays import Indices, Mask, Vector, largest
from alrel.runtime.lazy import cached
from alrel.sensitivity.activity import SIDES, SIGNS, Settled, crossing_shares, either, negligible, settle
from alrel.sensitivity.ending import Ending
from alrel.sensitivity.jumps import jumping
from alrel.sensitivity.polish import polished
from alrel.sensitivity.system import VISIBLE, ActiveSystem, Step
from alrel.sensitivity.tangent import Curvature, Frame, Tangent
from alrel.views.names import first_named

SAME = 1e-5  # the relative difference within which two derivatives agree
NOISE = 1e-8  # the same, relative to the largest derivative


class Crossing(NamedTuple):
    """Describes a bound that an estimate passes, or leaves although it was active."""

    name: str
    side: str  # "lower" or "upper"
    leaves: bool
    share: float  # of the way to the new values


class Response(NamedTuple):
    """Holds stacked values and duals, in the user's sense. What does not exist is NaN, and the notes say why."""

    values: Vector
    duals: Vector
    objective: float
    notes: list[str]


class _OneSided(NamedTuple):
    """Holds a derivative under one set of active bounds."""

    step: Step
    objective: float  # its change
    obstacle: str  # why neither of them exists, if so


class LocalSolution:
    """A move is a change of the lower and of the upper bounds, in two rows. A parameter is a fixed variable."""

    def __init__(self, ending: Ending, curvature: Curvature | None = None) -> None:
        frame = Frame(ending, curvature)
        scaled, _, multipliers = ending.candidate
        start = Tangent(frame, ending.candidate.x, frame.sense * scaled.original_duals(multipliers))
        end = polished(start)
        self.frame = frame
        self.is_weak = end.is_weak
        self.system = end.settled.system
        self.holds = end.settled.holds
        self.is_decided = end.settled.is_decided
        self.tangent = self.system.tangent

        is_kinked = self.tangent.is_kinked & ~self.system.is_active
        if is_kinked.any():
            raise ModelError(f"at the solution, the model has no second derivative by {self.names(is_kinked)}")
        if self.system.is_saddle and not self.is_weak.any():
            raise ModelError("the solution is stationary but no local optimum, so it has no sensitivities")

    @cached
    def _extremes(self) -> list[tuple[ActiveSystem, Mask]]:
        """Returns the system and its active set with every weakly active bound free, and then with each one held."""
        if not self.is_weak.any():
            return [(self.system, self.holds)]
        active_sets = self.holds & ~self.is_weak, self.holds | self.is_weak
        return [(self._system_for(holds), holds) for holds in active_sets]

    def _system_for(self, holds: Mask) -> ActiveSystem:
        if (holds == self.holds).all():
            return self.system
        return ActiveSystem(self.tangent, either(holds), self.frame.solver(), self.system.shift)

    @property
    def loosest(self) -> ActiveSystem:
        """Returns the system in which every weakly active bound is free."""
        system, _ = self._extremes[0]
        return system

    @cached
    def is_flat(self) -> Mask:
        """Tells which values are not unique."""
        return self.loosest.undetermined.values != 0

    @cached
    def is_dependent(self) -> Mask:
        """Tells which duals are not unique."""
        tightest, _ = self._extremes[-1]
        return tightest.undetermined.duals != 0

    def derivative(self, move: Vector, tilt: Vector | float = 0.0, is_masked: bool = True) -> Response:
        """Returns the derivative along a move, while `tilt` is taken from the minimized objective's gradient.

        What is not unique is NaN if `is_masked`, and otherwise arbitrary.
        """
        response = self._derivative(move, tilt)
        if is_masked:
            response.values[self.is_flat] = np.nan
            response.duals[self.is_dependent] = np.nan
            response.duals[self.tangent.is_kinked] = np.nan
        return response

    def _derivative(self, move: Vector, tilt: Vector | float) -> Response:
        if note := self._kink(move):
            return self._nothing(note)
        notes = []
        found = self._one_sided(self.system, self.holds, move, tilt)
        if self.is_weak.any() and (found.obstacle or self._moves_weak_bound(found.step, move)):
            free, held = [self._one_sided(system, holds, move, tilt) for system, holds in self._extremes]
            verb = "is" if self.is_weak.sum() == 1 else "are"
            cause = f"{self.weak_names} {verb} weakly active"
            if free.obstacle or held.obstacle:
                return self._nothing(f"{cause}, and the solution can follow to one side at most")
            if self._blank_differences(free.step, held.step):
                notes.append(f"{cause}, so some derivatives differ by side")
            found = free
        if found.obstacle:
            return self._nothing(found.obstacle)
        objective = found.objective
        if len(kinked := self._parameters_at_kinks(np.flatnonzero(either(move != 0)), self._objective)):
            objective = np.nan
            notes.append(f"the objective has no derivative by {self.names(kinked)}")
        return Response(found.step.values, self.frame.sense * found.step.duals, objective, notes)

    def _kink(self, move: Vector) -> str:
        """Returns the reason why the solution has a kink along this move, or an empty text if none shows."""
        if not self.is_decided:
            return f"it cannot be decided which of {self.weak_names} are active"
        moved = np.flatnonzero(either(move != 0))
        move = move[:, moved]
        is_active = self.holds[:, moved] | self.is_weak[:, moved]
        is_parted = self.frame.is_pinned[moved] & ~np.isclose(move[0], move[1], rtol=VISIBLE, atol=0)
        is_kinked = either(is_active & ~np.isfinite(move))
        if is_kinked.any():
            return f"the bounds of {self.names(moved[is_kinked])} have no derivative, since they meet or are at a kink"
        if is_parted.any():
            return f"the bounds of {self.names(moved[is_parted])} meet, and do not move together"
        kinked = moved[either(is_active) & self.tangent.is_kinked[moved]]
        if not len(kinked):
            kinked = self._parameters_at_kinks(moved, self._conditions)
        return f"the model has no derivative by {self.names(kinked)}" if len(kinked) else ""

    def _parameters_at_kinks(self, moved: Indices, function: Callable[[Vector], Vector]) -> Indices:
        """Returns those fixed variables among the moved ones, across whose values the function jumps."""
        frame, x = self.frame, self.tangent.values[: self.frame.n]
        fixed = moved[(moved < frame.n) & ~frame.is_unknown[moved]] if frame.has_kinks else moved[:0]
        with np.errstate(all="ignore"):
            return np.array([j for j in fixed if jumping(function, x, 1.0 * (np.arange(frame.n) == j)).any()], int)

    def _conditions(self, x: Vector) -> Vector:
        """Returns the terms of the optimality conditions, and their derivatives by the variables and the parameters."""
        frame, problem = self.frame, self.frame.problem
        is_free = frame.is_unknown[: frame.n]
        is_active = (self.system.is_active | either(self.is_weak))[frame.n :]
        gradient, jacobian = problem.derivatives(x)
        hessian = problem.hessian(x, frame.sense, -self.tangent.duals[frame.n :] * is_active)
        first, second = problem.hessian_pattern() or frame.hessian_pattern
        of_constraints = problem.values(x)[1][is_active], jacobian[is_active[problem.jacobian_pattern[0]]]
        return np.concatenate((gradient[is_free], hessian[is_free[first] != is_free[second]], *of_constraints))

    def _objective(self, x: Vector) -> Vector:
        problem = self.frame.problem
        return np.append(problem.derivatives(x)[0], problem.values(x)[0])

    def _one_sided(self, system: ActiveSystem, holds: Mask, move: Vector, tilt: Vector | float) -> _OneSided:
        held_moves = np.where(holds[1], move[1], move[0])
        given = np.where(system.is_active, held_moves, tilt)
        step = system.step(given)
        objective = self.frame.sense * float(self.tangent.duals @ (system.is_active * given))
        return _OneSided(step, objective, self._obstacle(system, step, move))

    def _obstacle(self, system: ActiveSystem, step: Step, move: Vector, is_one_sided: bool = False) -> str:
        """Returns the reason why the solution cannot follow the move by this step, or an empty text if it can."""
        null = system.undetermined
        if not step.is_consistent and null.values.any():
            return f"the solution jumps, since the optimum does not determine {self.names(null.values != 0)}"
        if not step.is_consistent or self._curves_apart(system, step):
            return f"the bounds of {self.names(null.duals != 0)} depend on each other, and would no longer agree"
        violated = self._violated_constant_constraints(step, move, is_one_sided)
        if len(violated):
            return f"{self.names(violated)} would be violated, and has no free variable"
        return ""

    def _violated_constant_constraints(self, step: Step, move: Vector, is_one_sided: bool) -> Indices:
        """Returns the constraints that the move would violate, since no free variable can make up for it."""
        frame, tangent = self.frame, self.tangent
        constraints = self._constant_constraints
        if not len(constraints):
            return constraints
        terms, _ = tangent.terms(step.values[: frame.n], step.duals[frame.n :])
        noise = VISIBLE * terms[constraints - frame.n]
        slacks = SIGNS * (tangent.values[constraints] - frame.bounds[:, constraints])
        changes = SIGNS * (step.values[constraints] - move[:, constraints])
        if is_one_sided:
            is_violated = slacks + changes < -noise
        else:
            is_tight = slacks <= negligible(tangent, np.zeros_like(self.holds))[:, constraints]
            is_violated = is_tight & (abs(changes) > noise)
        return constraints[either(is_violated & (changes != 0))]

    @cached
    def _constant_constraints(self) -> Indices:
        frame = self.frame
        return np.flatnonzero(frame.is_constraint & ~frame.is_unknown & np.isfinite(frame.bounds).any(axis=0))

    def _curves_apart(self, system: ActiveSystem, step: Step) -> bool:
        """Tells whether constraints whose gradients are dependent part along the step, in the second order."""
        frame = self.frame
        n = frame.n
        null = system.undetermined
        if frame.curvature or null.values.any() or not null.duals[n:].any():
            return False
        dx = step.values[:n]
        hessian, terms = system.dependent_curvature
        scales = frame.scales[:n]
        sizes = abs(dx) + VISIBLE * largest((dx * scales)[frame.is_unknown[:n]]) / scales
        size = sizes @ frame.hessian.symmetric_times(abs(terms), sizes)
        return bool(abs(dx @ frame.hessian.symmetric_times(hessian, dx)) > SAME * size)

    def _noise(self, step: Step) -> tuple[Vector, Vector]:
        """Returns the noise in a step's values, and that in its duals."""
        frame = self.frame
        null = self.system.undetermined
        size = NOISE * frame.size_of(step.values * (null.values == 0), step.duals * (null.duals == 0))
        return size / frame.scales, size * frame.scales / frame.weight

    def _moves_weak_bound(self, step: Step, move: Vector) -> bool:
        value_noise, dual_noise = self._noise(step)
        moves = np.where(self.holds, abs(step.duals) > dual_noise, abs(step.values - move) > value_noise)
        return bool((moves & self.is_weak).any())

    def _blank_differences(self, step: Step, other: Step) -> bool:
        """Sets the unique entries of `step` to NaN where the other step differs, and tells whether there are any."""
        is_flat, is_dependent = self.is_flat, self.is_dependent
        value_noise, dual_noise = self._noise(step)
        value_differs = _differs(step.values, other.values, value_noise) & ~is_flat
        dual_differs = _differs(step.duals, other.duals, dual_noise) & ~is_dependent
        step.values[value_differs] = np.nan
        step.duals[dual_differs] = np.nan
        return bool(value_differs.any() or dual_differs.any())

    def _nothing(self, note: str) -> Response:
        values, duals = np.full_like(self.frame.bounds, np.nan)
        return Response(values, duals, np.nan, [note])

    def estimate(self, move: Vector, bound_tolerance: float | None = None) -> tuple[Response, list[Crossing]]:
        """Returns the solution after a move, to first order, and the bounds that it crosses.

        With a tolerance, bounds that it would pass become active instead.
        """
        if note := self._kink(move):
            return self._nothing(note), []
        tangent = self.tangent
        bounds = self.frame.bounds + np.nan_to_num(move)
        may_change = self.is_weak | (self.holds & self.is_dependent)
        if bound_tolerance is not None:
            may_change[:] = True
        found = settle(self.system, self.holds, bounds, may_change, bound_tolerance or 0.0)
        step = found.step
        if note := self._obstacle(found.system, step, move, is_one_sided=True):
            return self._nothing(note), []
        objective = tangent.objective + self.frame.sense * float(tangent.duals @ step.values)
        duals = self.frame.sense * (tangent.duals + step.duals)
        crossings = self._crossings(found, bound_tolerance or 0.0)
        return Response(tangent.values + step.values, duals, objective, _notes_on(crossings)), crossings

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


def _differs(ours: Vector, theirs: Vector, noise: Vector) -> Mask:
    return abs(ours - theirs) > SAME * abs(ours) + noise


def _notes_on(crossings: list[Crossing]) -> list[str]:
    if not crossings:
        return []
    first = crossings[0]
    verb = "leaves" if first.leaves else "crosses"
    note = f"{first.name} {verb} its {first.side} bound {first.share:.0%} of the way there"
    if len(crossings) > 1:
        note += f", and {len(crossings) - 1} more bounds change after it"
    return [note]
