"""Notices that a kept model's forecasts seem to have moved on, and moves the warm start too if that improves it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, Param, Var

from alrel.errors import ModelError
from alrel.options import Options, Settings
from alrel.result import Result
from alrel.runtime.arrays import Indices, Vector
from pyomo_alrel.solvers.better_start import is_better_start
from pyomo_alrel.translation.times import Horizon, index_sets, later_counterparts


class RollingSettings(Settings):
    least_points: int = 8  # of a time series. A shorter one may match its old self by chance.
    most_steps: int = 24
    unexplained: float = 0.25  # the share of a series' change that may be left once it is moved: forecasts get revised
    end_points: int = 2  # by which the time sets of states, controls and balances may differ


SETTINGS = RollingSettings.default


class RollingStart:
    def __init__(self, compiled: Any) -> None:
        self.compiled, self.values = compiled, list[Vector]()
        self.series = [each for each in compiled.model.component_objects(Param) if _may_be_series(each)]
        self.last: Result | None = None  # if that was a success
        self._orders: dict[tuple[Any, ...], tuple[Indices, Indices]] = {}

    def align(self, options: Options) -> None:
        """Before each solve. A start that the user has set stays as it is."""
        problem, is_free, last = self.compiled.problem, self.compiled.is_free, self.last
        old, self.values = self.values, list(map(_table, self.series))
        if not (old and last and np.array_equal(problem.start[is_free], last.x[is_free])):
            return
        if not np.array_equal(problem.start_duals, last.duals) or (move := self._move(old)) is None:
            return
        if move not in self._orders:
            self._orders[move] = self._later_places(*move)
        columns, rows = self._orders[move]
        shifted, duals = np.where(is_free, last.x[columns], problem.start), last.duals[rows]
        if is_better_start(problem, shifted, np.maximum(abs(duals), abs(last.duals)), options):
            problem.start, problem.start_duals, problem.start_bound_duals = shifted, duals, None

    def _move(self, old: list[Vector]) -> tuple[tuple[Any, ...], int] | None:
        """The times of the first series that has moved, and by how many steps."""
        for param, before, now in zip(self.series, old, self.values):
            for axis, times in enumerate(index_sets(param)) if now.shape == before.shape else ():
                if steps := _steps(np.moveaxis(before, axis, 0), np.moveaxis(now, axis, 0)):
                    return tuple(times), steps
        return None

    def _later_places(self, times: tuple[Any, ...], steps: int) -> tuple[Indices, Indices]:
        compiled = self.compiled
        alike = {each for each in _time_sets(compiled.model) if len(set(each) ^ set(times)) <= SETTINGS.end_points}
        try:
            pairs = later_counterparts(compiled.model, [Horizon(each, steps) for each in alike])
            later = {id(now): id(then) for now, then in pairs}
        except ModelError:  # it is not clear which index is time
            later = {}

        def order(members: list[Any]) -> Indices:
            places: dict[int | None, int] = {id(each): k for k, each in enumerate(members)}
            return np.array([places.get(later.get(id(each)), k) for k, each in enumerate(members)], int)

        return order(compiled.sources), order(compiled.constraints)


def _steps(before: Vector, now: Vector) -> int:
    """Zero unless a move along the first axis explains the change."""
    if len(now) < SETTINGS.least_points or not (change := abs(now - before).mean()) > 0:
        return 0
    left = [abs(now[:-k] - before[k:]).mean() for k in range(1, min(len(now) // 2, SETTINGS.most_steps) + 1)]
    return next((k for k, each in enumerate(left, 1) if each <= min(2 * min(left), SETTINGS.unexplained * change)), 0)


def _is_ordered(index_set: Any) -> bool:
    return bool(index_set.isfinite() and index_set.isordered())


def _may_be_series(param: Any) -> bool:
    sets = index_sets(param) if param.mutable else []
    return all(map(_is_ordered, sets)) and max(map(len, sets), default=0) >= SETTINGS.least_points


def _table(param: Any) -> Vector:
    """Its values, with an axis for each index set. Empty unless it has a number for every index."""
    shape = list(map(len, index_sets(param)))
    if len(list(param.sparse_keys())) == math.prod(shape):  # asking for a default would store it
        with suppress(TypeError, ValueError):
            return np.array([each.value for each in param.values()], float).reshape(shape)
    return np.empty([0] * len(shape))


def _time_sets(model: Any) -> Iterator[tuple[Any, ...]]:
    sets = {id(each): each for part in model.component_objects((Var, Constraint, Block)) for each in index_sets(part)}
    return (tuple(each) for each in sets.values() if _is_ordered(each))
