"""What the engine needs of the constraints as they were written, and of the weights on their bounds."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from alrel._native import Unsupported
from alrel.model.bounds import weights_from
from alrel.runtime.arrays import Indices, Vector
from pyomo_alrel.compat.lock import PYOMO_LOCK
from pyomo_alrel.translation.data import Data
from pyomo_alrel.translation.suffixes import found_for, is_component
from pyomo_alrel.translation.survey import Survey
from pyomo_alrel.translation.translated import Translation


class StatedBounds(Sequence[tuple[float | None, float | None]]):
    """Few are ever asked for."""

    def __init__(self, constraints: Sequence[Any]) -> None:
        self.constraints = constraints

    def __len__(self) -> int:
        return len(self.constraints)

    def __getitem__(self, index: Any) -> Any:
        constraint = self.constraints[index]
        return (constraint.lb, constraint.ub) if is_component(constraint) else (None, None)


def with_users_bounds(survey: Survey, translation: Translation, knows_data: bool) -> Translation:
    """`knows_data` if the model can be compiled with its Params as variables, and no presolve has changed it."""
    problem, variables, constraints = translation.problem, translation.variables, translation.constraints
    problem.stated_bounds, problem.stated_terms = (
        StatedBounds(constraints),
        partial(_stated_terms, variables, constraints),
    )
    problem.with_data = translation.data = Data(survey, translation) if knows_data else None
    if survey.is_weighted:
        problem.weights = weights_from(
            problem,
            lambda name, of_constraints: found_for(survey.model, name, constraints if of_constraints else variables)[0],
        )
    return translation


def _stated_terms(variables: list[Any], constraints: list[Any], x: Vector, chosen: Indices) -> Vector:
    """By every Param and fixed Var too, which a translation sums into one constant."""
    from pyomo_alrel.translation.linearized import linearized  # start-up time

    terms, written = (
        np.zeros(len(chosen)),
        [k for k, i in enumerate(chosen) if i < len(constraints) and is_component(constraints[i])],
    )
    with PYOMO_LOCK, suppress(Unsupported):
        found = linearized([constraints[chosen[k]].body for k in written], dict(zip(map(id, variables), x.tolist())))
        terms[written] = abs(found.jacobian) @ abs(found.x)
    return terms
