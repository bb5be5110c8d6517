"""Finds numbers that lie a power of ten, or a sign, away from their siblings in the same indexed component.

A typo is a number that someone has typed. A constraint's bound may also hold fixed variables that a writer has folded
into it, so it is compared only with siblings that have no more variables than it has.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from alrel.findings.indices import component_of, indices_of
from alrel.model.bounds import LOWER, OUTWARD, UPPER, bounds_of, owner_name, stated_bound
from alrel.model.problem import Problem
from alrel.options import Settings
from alrel.runtime.lazy import cached


class TypoSettings(Settings):
    least_siblings: int = 3
    outliers: float = 0.1  # the share of the siblings, at either end, that may be mistyped too
    widest: float = 30  # the ratio of the others' largest magnitude to their smallest
    apart: float = 2.5  # a typo's magnitude lies this factor outside of their range,
    near: float = 1.5  # and what was meant, within this one
    most_decades: int = 6


SETTINGS = TypoSettings.default

SliceKey = tuple[object, ...]  # a component, the position of the one index that varies, and the other indices


class Typo(NamedTuple):
    side: int
    place: int  # among the constraints and then the variables
    value: float
    meant: float
    least: float  # of the siblings
    most: float
    name: str = ""
    is_bound: bool = False  # of a variable. Otherwise it is a constraint's, or a datum.


class Typos:
    def __init__(self, model: Problem) -> None:
        self.model = model
        self.bounds = bounds_of(model)
        self.m = len(model.constraint_lower)
        self._values: dict[tuple[int, int], float] = {}  # suspects share their siblings

    def among(self, bounds: Iterable[Sequence[int]]) -> Iterator[Typo]:
        """Yields those of these bounds, each a side and a place, that are tighter than they seem to be meant."""
        for side, place in bounds:
            value = self._value(side, place)
            if value == 0 or not math.isfinite(value):
                continue
            for siblings in self._siblings(place):
                values = [self._value(side, each) for each in siblings if self._is_comparable(each, place)]
                typo = _typo(side, place, value, values)
                if typo and OUTWARD[side, 0] * (typo.meant - value) > 0:
                    is_bound = place >= self.m and not self._is_fixed(place)
                    yield typo._replace(name=owner_name(self.model, place), is_bound=is_bound)
                    break

    def _is_comparable(self, sibling: int, place: int) -> bool:
        if sibling == place or self._is_fixed(sibling) != self._is_fixed(place):
            return False
        if place >= self.m or self.model.stated_bound(LOWER, place) or self.model.stated_bound(UPPER, place):
            return True
        ours, theirs = self._shapes[place], self._shapes[sibling]
        return ours.keys() == theirs.keys() and ours >= theirs

    def _is_fixed(self, place: int) -> bool:
        return bool(self.bounds[LOWER, place] == self.bounds[UPPER, place])

    @cached
    def _shapes(self) -> list[Counter[str]]:
        """Counts each constraint's free variables by their components."""
        model = self.model
        components = [component_of(name) for name in model.variable_names] or [""] * len(model.lower)
        shapes: list[Counter[str]] = [Counter() for _ in range(self.m)]
        rows, columns = model.jacobian_pattern
        is_free = (model.lower < model.upper)[columns]
        for i, j in zip(rows[is_free].tolist(), columns[is_free].tolist()):
            shapes[i][components[j]] += 1
        return shapes

    def _value(self, side: int, place: int) -> float:
        """Returns the bound as the user has stated it, unless that is zero, as with a constant on the left."""
        if (side, place) not in self._values:
            self._values[side, place] = stated_bound(self.model, side, place) or float(self.bounds[side, place])
        return self._values[side, place]

    def _siblings(self, place: int) -> Iterator[list[int]]:
        """Yields, for each index in the place's name, the places whose names differ at most in that index."""
        slices = self._constraint_slices if place < self.m else self._variable_slices
        return (slices[key] for key in _slices_through(owner_name(self.model, place)))

    @cached
    def _constraint_slices(self) -> dict[SliceKey, list[int]]:
        return _places_by_slice(self.model.constraint_names, 0)

    @cached
    def _variable_slices(self) -> dict[SliceKey, list[int]]:
        return _places_by_slice(self.model.variable_names, self.m)


def _slices_through(name: str) -> list[SliceKey]:
    component = component_of(name)
    indices = indices_of(name)
    return [(component, k, *indices[:k], *indices[k + 1 :]) for k in range(len(indices))]


def _places_by_slice(names: Sequence[str], first_place: int) -> dict[SliceKey, list[int]]:
    places = defaultdict(list)
    for place, name in enumerate(names, first_place):
        for key in _slices_through(name):
            places[key].append(place)
    return places


def _typo(side: int, place: int, value: float, siblings: list[float]) -> Typo | None:
    known = sorted(each for each in siblings if each and math.isfinite(each))
    if len(known) < SETTINGS.least_siblings:
        return None
    cut = int(SETTINGS.outliers * len(known))
    least, most = known[cut], known[-1 - cut]
    low, high = sorted((abs(least), abs(most)))
    if least * most < 0 or high > SETTINGS.widest * low:
        return None
    if value * least < 0:
        meant = -value
    elif low / SETTINGS.apart < abs(value) < high * SETTINGS.apart:
        return None
    else:
        decades = round(math.log10(float(np.median(known)) / value))
        meant = value * 10.0**decades if abs(decades) <= SETTINGS.most_decades else value
    is_like_them = low / SETTINGS.near <= abs(meant) <= high * SETTINGS.near
    return Typo(side, place, value, meant, least, most) if is_like_them else None
