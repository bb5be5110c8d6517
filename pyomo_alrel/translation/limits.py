"""What the engine needs of the rows as they were written, and of the weights on their limits."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from alrel._types import Indices, Vector
from alrel.problem.limits import weights_from
from pyomo_alrel.compat.lock import PYOMO_LOCK
from pyomo_alrel.translation.suffixes import found_for, is_component
from pyomo_alrel.translation.survey import Survey
from pyomo_alrel.translation.translated import NOT_KNOWN, Translation


class StatedBounds(Sequence[tuple[float | None, float | None]]):
    """Few are ever asked for."""

    def __init__(self, constraints: Sequence[Any]) -> None:
        self.constraints = constraints

    def __len__(self) -> int:
        return len(self.constraints)

    def __getitem__(self, index: Any) -> Any:
        row = self.constraints[index]
        return (row.lb, row.ub) if is_component(row) else (None, None)


def with_users_limits(survey: Survey, translation: Translation) -> Translation:
    problem, variables, rows = translation.problem, translation.variables, translation.constraints
    problem.stated_bounds, problem.stated_terms = StatedBounds(rows), partial(_stated_terms, variables, rows)
    if survey.is_weighted:
        problem.weights = weights_from(
            problem, lambda name, of_rows: found_for(survey.model, name, rows if of_rows else variables)[0]
        )
    return translation


def _stated_terms(variables: list[Any], rows: list[Any], x: Vector, chosen: Indices) -> Vector:
    """By every Param and fixed Var too, which a translation sums into one constant."""
    terms, written = np.zeros(len(chosen)), [k for k, i in enumerate(chosen) if i < len(rows) and is_component(rows[i])]
    with PYOMO_LOCK, suppress(*NOT_KNOWN):
        from pyomo_alrel.translation.linearized import linearized  # within the fallback

        found = linearized([rows[chosen[k]].body for k in written], dict(zip(map(id, variables), x.tolist())))
        terms[written] = abs(found.jacobian) @ abs(found.x)
    return terms
