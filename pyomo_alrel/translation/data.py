"""A model's mutable Params and fixed Vars, for the repair of an infeasible model."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import value
from pyomo.core.expr.numvalue import native_types
from pyomo.core.expr.visitor import identify_mutable_parameters

from alrel._native import Unsupported
from alrel.model.data import WithData
from alrel.runtime.arrays import Indices, Mask
from pyomo_alrel.compat.lock import PYOMO_LOCK
from pyomo_alrel.compat.private import stored_columns
from pyomo_alrel.translation.direct import columns_of
from pyomo_alrel.translation.linearized import compiled
from pyomo_alrel.translation.numbers import bound_values, present_value
from pyomo_alrel.translation.survey import Survey
from pyomo_alrel.translation.translated import Names, Translation


class Row(NamedTuple):
    lower: Any
    body: Any
    upper: Any
    owner: Any  # the Constraint or the Var that it comes from


def _as_stated(constraint: Any) -> Row:
    lower, body, upper = constraint.to_bounded_expression()
    return Row(lower, body, upper, constraint)


class Data:
    """Compiles the model once more when it is called, which only the report on an infeasible model does."""

    def __init__(self, survey: Survey, translation: Translation) -> None:
        self.constraints, self.objectives = survey.constraints, survey.objectives
        self.own_constraints, self.own_variables = translation.constraints, translation.variables
        self.sources: list[Any] = []  # the component behind each variable, after a call

    def __call__(self) -> WithData | None:
        """Returns None if the model has no data, or cannot be compiled with them."""
        with PYOMO_LOCK, suppress(Unsupported):
            return self._compiled()
        return None

    def _compiled(self) -> WithData | None:
        free = [each for each in self.own_variables if each is not None]
        stated = [_as_stated(each) for each in self.constraints]
        bounds = [Row(lower, each, upper, each) for each, lower, upper in zip(free, *stored_columns(free)[:2])]
        moving = [row for row in bounds if not (_is_number(row.lower) and _is_number(row.upper))]
        rows = [each for row in stated + moving for each in _with_numbers_as_bounds(row)]
        found, order = compiled([row.body for row in rows], self.objectives, must_be_sparse=True)
        problem, sources = found.problem, found.sources
        rows = [rows[k] for k in order.tolist()]
        is_fixed = np.array([each.is_fixed() for each in sources], bool)
        is_datum = is_fixed & _can_change(sources)
        if not is_datum.any():
            return None

        self.sources = sources
        problem.variable_names, problem.constraint_names = Names(sources, {}), Names([row.owner for row in rows], {})
        problem.constraint_lower = bound_values([row.lower for row in rows], -np.inf) + found.offsets
        problem.constraint_upper = bound_values([row.upper for row in rows], np.inf) + found.offsets
        limits = np.array([_limits(each) for each in sources]).T
        columns = np.empty((3, len(sources)))
        columns[:2] = limits
        columns[2, ~is_fixed] = columns_of([sources[j] for j in np.flatnonzero(~is_fixed).tolist()])[2]
        columns[:, is_fixed] = [present_value(sources[j]) for j in np.flatnonzero(is_fixed).tolist()]
        problem.lower, problem.upper, problem.start = columns

        sides = [side for row in stated + moving for side in (row.lower, row.upper) if not _is_number(side)]
        in_bounds = {id(each) for side in sides for each in identify_mutable_parameters(side)}
        in_bounds |= {id(each) for constraint in self.constraints for each in constraint.expr.args}
        data = [each if is_chosen else None for each, is_chosen in zip(sources, is_datum)]
        return WithData(
            problem,
            _places(sources, self.own_variables),
            _places([row.owner for row in rows], [*self.own_constraints, *self.own_variables]),
            is_datum,
            is_in_bound=np.array([id(each) in in_bounds for each in data]) & is_datum,
            is_state=_are_initial_states(problem, sources, is_fixed),
            is_integer=np.array([each is not None and _is_integer(each) for each in data]),
            limits=limits,
        )


def _is_number(bound: Any) -> bool:
    return type(bound) in native_types or bound.is_constant()


def _with_numbers_as_bounds(row: Row) -> Iterator[Row]:
    lower, body, upper, owner = row
    if _is_number(lower) and _is_number(upper):
        yield row
    elif lower is upper:
        yield Row(0, body - lower, 0, owner)
    else:
        if lower is not None and value(lower) > -np.inf:
            yield Row(0, body - lower, None, owner)
        if upper is not None and value(upper) < np.inf:
            yield Row(None, body - upper, 0, owner)


def _can_change(sources: list[Any]) -> Mask:
    """An operation that the evaluator lacks, such as the max of Params, would not follow the Params within it."""
    operations = [each for each in sources if each.is_expression_type()]
    hidden = {id(each) for operation in operations for each in identify_mutable_parameters(operation)}
    return np.array([not each.is_expression_type() and id(each) not in hidden for each in sources], bool)


def _are_initial_states(problem: Any, sources: list[Any], is_fixed: Mask) -> Mask:
    """Tells which data give a trajectory its first value: as a fixed member, or in an equation with that one alone."""
    rows, columns = problem.jacobian_pattern
    is_free = ~is_fixed[columns]
    is_equation = problem.constraint_lower == problem.constraint_upper
    is_setting = is_equation & (np.bincount(rows, is_free, len(is_equation)) == 1)
    is_given = is_fixed.copy()
    is_given[columns[is_free & is_setting[rows]]] = True
    following = {id(sources[j].parent_component()) for j in np.flatnonzero(~is_given).tolist()}
    starts: dict[int, Any] = dict.fromkeys(following)
    is_first = np.zeros(len(sources), bool)
    for j in np.flatnonzero(is_given).tolist():
        if sources[j].is_variable_type() and id(component := sources[j].parent_component()) in following:
            axis, first = starts[id(component)] = starts[id(component)] or _start_of_longest_axis(component)
            is_first[j] = _as_tuple(sources[j].index())[axis : axis + 1] == first
    sets_first = np.isin(rows, rows[is_free & is_first[columns]]) & is_setting[rows]
    is_first[columns[sets_first]] = True
    return is_first & is_fixed


def _start_of_longest_axis(component: Any) -> tuple[int, tuple[Any, ...]]:
    indices = [_as_tuple(each) for each in component.keys(sort=True)]
    axis = int(np.argmax([len(set(values)) for values in zip(*indices)]))
    return axis, indices[0][axis : axis + 1]


def _as_tuple(index: Any) -> tuple[Any, ...]:
    return index if isinstance(index, tuple) else (index,)


def _limits(source: Any) -> tuple[float, float]:
    """A fixed Var keeps its bounds. A free one keeps those that are numbers, since the others have become rows."""
    if source.is_expression_type():
        return -np.inf, np.inf
    domain = _domain(source)
    lower, upper = domain.bounds() if hasattr(domain, "bounds") else (None, None)
    if source.is_variable_type():
        (own_lower,), (own_upper,), *_ = stored_columns([source])
        lower = source.lb if source.fixed or _is_number(own_lower) else lower
        upper = source.ub if source.fixed or _is_number(own_upper) else upper
    return -np.inf if lower is None else lower, np.inf if upper is None else upper


def _domain(source: Any) -> Any:
    return source.domain if source.is_variable_type() else source.parent_component().domain


def _is_integer(source: Any) -> bool:
    get_interval = getattr(_domain(source), "get_interval", None)
    return bool(get_interval and get_interval()[2] == 1)


def _places(components: list[Any], among: list[Any]) -> Indices:
    places = {id(each): k for k, each in enumerate(among)}
    return np.array([places.get(id(each), -1) for each in components], int)
