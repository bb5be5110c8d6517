"""Pairs each of a model's Vars and constraints with the one that stands for it some steps later."""

from collections.abc import Iterable, Iterator
from typing import Any

from pyomo.core import Block, Constraint, Var
from pyomo.core.base.set import SetData

from alrel.errors import ModelError

Pairs = Iterator[tuple[Any, Any]]


class Horizon:
    is_used = False

    def __init__(self, time: Iterable[Any], steps: int) -> None:
        self.set = time if isinstance(time, SetData) else None
        self.label = self.set.name if self.set is not None else repr(time)
        if self.set is not None and not self.set.isordered():
            raise ModelError(f"the time set {self.label} has no order")
        self.points = points = list(time)
        ends = time.get_finite_elements() if hasattr(time, "get_finite_elements") else points
        per_step = (len(points) - 1) // max(1, len(ends) - 1)
        self.later = dict(zip(points, points[steps * max(1, per_step) :]))

    def is_(self, index_set: Any) -> bool:
        if self.set is not None:
            return index_set is self.set
        return index_set.isfinite() and len(index_set) == len(self.points) and all(t in index_set for t in self.points)


def index_sets(component: Any) -> list[Any]:
    return list(component.index_set().subsets(expand_all_set_operators=False)) if component.is_indexed() else []


def later_counterparts(block: Any, horizons: list[Horizon]) -> Pairs:
    for component in block.component_objects((Var, Constraint, Block), descend_into=False):
        if (found := _time_of(component, horizons)) is not None:
            yield from _along(component, *found)
        elif component.ctype is Block:
            for each in component.values():
                yield from later_counterparts(each, horizons)


def _time_of(component: Any, horizons: list[Horizon]) -> tuple[int, Horizon] | None:
    """The place of time in its index."""
    found, place = [], 0
    for index_set in index_sets(component):
        found += [(place, each) for each in horizons if each.is_(index_set)][:1]
        if not isinstance(index_set.dimen, int):
            break
        place += index_set.dimen
    if len(found) > 1:
        raise ModelError(f"{component.name} has two indices that look like time")
    return found[0] if found else None


def _along(component: Any, place: int, horizon: Horizon) -> Pairs:
    horizon.is_used = True
    for index, now in component.items():
        parts = index if isinstance(index, tuple) else (index,)
        if parts[place] in horizon.later:
            later = (*parts[:place], horizon.later[parts[place]], *parts[place + 1 :])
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
