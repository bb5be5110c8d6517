"""Keeps a model compiled between solves, and reads its data anew for each."""

from itertools import compress
from operator import attrgetter, is_
from typing import Any

import numpy as np
from pyomo.core.expr.numvalue import native_types

from alrel._native import Unsupported
from alrel.runtime.arrays import Mask
from alrel.solver import Session
from pyomo_alrel.translation.compiled import parametric
from pyomo_alrel.translation.direct import columns_of
from pyomo_alrel.translation.numbers import WRITER_TOLERANCE, bound_values, present_value
from pyomo_alrel.translation.suffixes import take_suffixes
from pyomo_alrel.translation.survey import Survey
from pyomo_alrel.translation.translated import Names, Translation, check_objectives


class Keeper:
    """Raises Unsupported for a model or for data that must be translated afresh."""

    def __init__(self) -> None:
        self.compiled: CompiledModel | None = None
        self._structure: list[Any] = []  # of the model that was last compiled, or that failed to be
        self._is_beyond = False  # it failed, although it is valid

    def note_valid(self) -> None:
        """Another route has read the model, so no change of its data will make it compile."""
        self._is_beyond = self.compiled is None

    def as_written(self, survey: Survey, writer: Any) -> Translation:
        """Without the variables that only stand in terms which a zero switches off.

        Such a term must not be undefined, since Pyomo's writer drops its domain too.
        """
        compiled = self._current(survey, writer, is_optional=True)
        translation, problem = compiled.refresh(), compiled.problem
        is_fixed = ~compiled.is_free
        if (is_off := problem.file.switched_off(problem.start, is_fixed)) is None or (is_fixed | is_off).all():
            raise Unsupported("the data change the model's domain, or leave no variable")
        for j in np.flatnonzero(is_off).tolist():
            problem.lower[j] = problem.upper[j] = problem.start[j]
            translation.variables[j] = None
        if writer.skip_trivial_constraints and compiled.has_failing_constant_constraint(is_fixed | is_off):
            raise Unsupported("a constant constraint that fails")
        take_suffixes(problem, survey, translation.variables, translation.constraints, writer)
        return translation

    def parametric(self, survey: Survey, writer: Any) -> Translation:
        compiled = self._current(survey, writer, is_optional=False)
        translation = compiled.refresh()
        take_suffixes(compiled.problem, survey, translation.variables, translation.constraints, writer)
        return translation

    def _current(self, survey: Survey, writer: Any, is_optional: bool) -> "CompiledModel":
        structure = _structure(survey, self.compiled.named if self.compiled else [])
        is_same = len(structure) == len(self._structure) and all(map(is_, structure, self._structure))
        if is_same and self._is_beyond and is_optional:
            raise Unsupported("it could not be compiled before")
        if not (is_same and self.compiled):
            self.compiled, self._is_beyond = None, False
            self._structure = _structure(survey, [])
            self.compiled = CompiledModel(survey, writer, is_optional)
            self._structure = _structure(survey, self.compiled.named)
        return self.compiled


def _structure(survey: Survey, named: list[Any]) -> list[Any]:
    """Pyomo's expressions are immutable, so an edit always puts another object in one of these places."""
    holders = [*survey.constraints, *survey.objectives, *named]
    return [survey.model, *holders, *map(attrgetter("expr"), holders), *(each.sense for each in survey.objectives)]


class CompiledModel:
    def __init__(self, survey: Survey, writer: Any, must_be_sparse: bool = False) -> None:
        self.model, self.objectives, self.session = survey.model, survey.objectives, Session()
        check_objectives(self.objectives)
        parts = parametric(survey.constraints, self.objectives, self.model.name, writer, must_be_sparse)
        self.problem, self.sources, self.constraints, self.bounds, self.offsets, self.named = parts
        self.problem.variable_names, self.problem.constraint_names = (
            Names(self.sources, {}),
            Names(self.constraints, {}),
        )
        self._fixed_bounds = [
            bound
            for side in self.bounds
            for bound in side
            if type(bound) not in native_types and bound.is_potentially_variable()
        ]

    def refresh(self) -> Translation:
        """Reads the present values and bounds. Raises Unsupported if one of them is bad."""
        problem = self.problem
        are_free = [not source.is_fixed() for source in self.sources]
        variables = [source if is_free else None for source, is_free in zip(self.sources, are_free)]
        self.is_free = is_free = np.array(are_free, bool)
        columns = np.empty((3, len(variables)))
        *free, is_integer, has_value = columns_of(list(compress(self.sources, are_free)))
        columns[:, is_free] = free
        columns[:, ~is_free] = [present_value(self.sources[j]) for j in np.flatnonzero(~is_free).tolist()]
        if not (np.isfinite(columns[2]).all() and all(bound.is_fixed() for bound in self._fixed_bounds)):
            raise Unsupported("a value is not finite, or a bound has a free variable")
        problem.lower, problem.upper, problem.start = columns
        problem.lacks_start = np.zeros(len(variables), bool)
        problem.lacks_start[is_free] = ~has_value
        problem.constraint_lower = bound_values(self.bounds[0], -np.inf) + self.offsets
        problem.constraint_upper = bound_values(self.bounds[1], np.inf) + self.offsets
        problem.integer_variables = np.flatnonzero(is_free)[is_integer]
        objective = next(iter(self.objectives), None)
        return Translation(problem, variables, self.constraints, objective, session=self.session, compiled=self)

    def has_failing_constant_constraint(self, is_constant: Mask) -> bool:
        """`is_constant` is for each variable."""
        problem, (rows, columns) = self.problem, self.problem.jacobian_pattern
        if not (is_settled := np.bincount(rows, ~is_constant[columns], len(self.constraints)) == 0).any():
            return False
        values = problem.values(problem.start)[1]
        return not (
            np.maximum(problem.constraint_lower - values, values - problem.constraint_upper)[is_settled]
            <= WRITER_TOLERANCE
        ).all()
