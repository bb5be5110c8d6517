"""Moves a rolling horizon's solution back in time, so that it is a good start for the next solve."""

from collections.abc import Iterable, Iterator
from typing import Any

from pyomo.core import Block, Constraint, Suffix, Var
from pyomo.core.base.set import SetData

from alrel.errors import ModelError

DUALS = ("dual", "ipopt_zL_in", "ipopt_zU_in", "ipopt_zL_out", "ipopt_zU_out")
Pairs = Iterator[tuple[Any, Any]]  # a Var or a constraint, and its later counterpart


def shift(model: Any, *times: Iterable[Any], steps: int = 1) -> None:
    """Moves a horizon on: each free Var takes the value that it has some steps later. The last ones keep theirs.

    The duals in the suffixes `dual` and `ipopt_z*` move likewise.

    Args:
        model: The Pyomo model.
        *times: The ordered Sets that index time. A range or a list stands for every index that has just those
            elements.
        steps: How far to move. On a ContinuousSet, a step is a finite element.

    Raises:
        ModelError: `steps` is not positive, a Set has no order or indexes nothing, or a component has two time
            indices.
    """
    if not isinstance(steps, int) or steps < 1:
        raise ModelError(f"steps must be a positive integer, not {steps!r}")
    horizons = [_Horizon(each, steps) for each in times]
    pairs = list({id(now): (now, later) for now, later in _pairs(model, horizons)}.values())  # References repeat them
    if not horizons or not all(each.is_used for each in horizons):
        unused = next(
            (f"the time set {each.label}" for each in horizons if not each.is_used), "a time set, as none is given"
        )
        raise ModelError(f"no Var, Constraint or Block of the model is indexed by {unused}")
    for variable, value in [(now, later.value) for now, later in pairs if now.ctype is Var and not now.fixed]:
        if value is not None:
            variable.set_value(value, skip_validation=True)
    for suffix in model.component_objects(Suffix):
        if suffix.local_name in DUALS:
            suffix.update([(now, suffix.get(later, 0.0)) for now, later in pairs if now in suffix or later in suffix])


class _Horizon:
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


def _pairs(block: Any, horizons: list[_Horizon]) -> Pairs:
    for component in block.component_objects((Var, Constraint, Block), descend_into=False):
        if (found := _time_of(component, horizons)) is not None:
            yield from _along(component, *found)
        elif component.ctype is Block:
            for each in component.values():
                yield from _pairs(each, horizons)


def _time_of(component: Any, horizons: list[_Horizon]) -> tuple[int, _Horizon] | None:
    """The place of time in its index."""
    found, place = [], 0
    for index_set in component.index_set().subsets(expand_all_set_operators=False) if component.is_indexed() else ():
        found += [(place, each) for each in horizons if each.is_(index_set)][:1]
        if not isinstance(index_set.dimen, int):
            break
        place += index_set.dimen
    if len(found) > 1:
        raise ModelError(f"{component.name} has two indices that look like time")
    return found[0] if found else None


def _along(component: Any, place: int, horizon: _Horizon) -> Pairs:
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
