"""Pairs each of a model's Vars and constraints with the one that stands for it some steps later."""

from collections.abc import Iterable, Iterator
from typing import Any

from pyomo.core import Block, Constraint, Var
from pyomo.core.base.set import SetData, SetProduct

from alrel.errors import ModelError

Pairs = Iterator[tuple[Any, Any]]
Places = Iterator[tuple[int, "Horizon"]]


class Horizon:
    is_used = False

    def __init__(self, time: Iterable[Any], steps: int) -> None:
        self.set = time if isinstance(time, SetData) else None
        self.label = self.set.name if self.set is not None else repr(time)
        if self.set is not None and not self.set.isordered():
            raise ModelError(f"the time set {self.label} has no order")
        self.points = points = list(map(_parts, time))
        self.width = len(points[0]) if points else 1  # a time may be a tuple, such as a day and an hour
        ends = time.get_finite_elements() if hasattr(time, "get_finite_elements") else points
        per_step = (len(points) - 1) // max(1, len(ends) - 1)
        self.later = dict(zip(points, points[steps * max(1, per_step) :]))

    def is_(self, index_set: Any) -> bool:
        if self.set is not None:
            return index_set is self.set
        return bool(index_set.isfinite() and len(index_set) == len(self.points) and self.is_made_of(index_set))

    def is_made_of(self, indices: Iterable[Any]) -> bool:
        return set(map(_parts, indices)) == set(self.points)


def _parts(index: Any) -> tuple[Any, ...]:
    return index if isinstance(index, tuple) else (index,)


def index_sets(component: Any) -> list[Any]:
    return _factors(component.index_set()) if component.is_indexed() else []


def _factors(product: Any) -> list[Any]:
    return list(product.subsets(expand_all_set_operators=False))


def later_counterparts(block: Any, horizons: list[Horizon]) -> Pairs:
    for component in block.component_objects((Var, Constraint, Block), descend_into=False):
        if (found := _time_of(component, horizons)) is not None:
            yield from _along(component, *found)
        elif component.ctype is Block:
            for each in component.values():
                yield from later_counterparts(each, horizons)


def _time_of(component: Any, horizons: list[Horizon]) -> tuple[int, Horizon] | None:
    """The place of time in its index."""
    found = dict(_times_among(index_sets(component), horizons))
    if len(found) > 1:
        raise ModelError(f"{component.name} has two indices that look like time")
    return next(iter(found.items()), None)


def _times_among(factors: list[Any], horizons: list[Horizon]) -> Places:
    """The places of time in the tuples of a product of sets."""
    start = 0
    for factor in factors:
        if horizon := next((each for each in horizons if each.is_(factor)), None):
            yield start, horizon
        elif isinstance(factor.dimen, int) and factor.dimen > 1:
            for place, horizon in _times_in_tuples(factor, horizons):
                yield start + place, horizon
        if not isinstance(factor.dimen, int):
            return
        start += factor.dimen


def _times_in_tuples(tuples: Any, horizons: list[Horizon]) -> Places:
    """A set that is declared within a product tells where time stands. Otherwise its elements must show it."""
    if isinstance(tuples.domain, SetProduct):
        yield from _times_among(_factors(tuples.domain), horizons)
    elif tuples.isfinite():
        for horizon in horizons:
            for place in range(tuples.dimen - horizon.width + 1):
                if horizon.is_made_of(each[place : place + horizon.width] for each in tuples):
                    yield place, horizon


def _along(component: Any, place: int, horizon: Horizon) -> Pairs:
    horizon.is_used = True
    end = place + horizon.width
    for index, now in component.items():
        parts = _parts(index)
        if parts[place:end] in horizon.later:
            later = (*parts[:place], *horizon.later[parts[place:end]], *parts[end:])
            if (later := later if len(later) > 1 else later[0]) in component:
                yield from _counterparts(now, component[later])


def _counterparts(now: Any, later: Any) -> Pairs:
    if now.ctype is not Block:
        yield now, later
        return
    for component in now.component_objects((Var, Constraint, Block), descend_into=False):
        if (other := later.component(component.local_name)) is not None and other.ctype is component.ctype:
            for index, each in component.items():
                if index in other:
                    yield from _counterparts(each, other[index])
