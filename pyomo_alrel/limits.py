"""What the report on an infeasible model needs from its components: their weights, and their bounds as written."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from pyomo.core.base.suffix import SuffixFinder

from alrel._types import Vector
from alrel.errors import ModelError
from alrel.problem.limits import BAD_WEIGHT, WEIGHT, weights_from
from pyomo_alrel.translation import Translation, suffixes_of


class StatedBounds(Sequence[tuple[float | None, float | None]]):
    """Few are ever asked for."""

    def __init__(self, constraints: Sequence[Any]) -> None:
        self.constraints = constraints

    def __len__(self) -> int:
        return len(self.constraints)

    def __getitem__(self, index: Any) -> Any:
        row = self.constraints[index]
        return (row.lb, row.ub) if _is_component(row) else (None, None)


def has_weights(model: Any) -> bool:
    """Refuses bad ones by name, before the writer trips over them."""
    suffixes = [suffix for suffix in suffixes_of(model) if suffix.local_name.startswith(WEIGHT)]
    for suffix in suffixes:
        for component, weight in suffix.items():
            if not (isinstance(weight, Real) and float(weight) >= 0):
                raise ModelError(BAD_WEIGHT.format("every component" if component is None else component.name))
    return bool(suffixes)


def with_users_limits(model: Any, translation: Translation, is_weighted: bool) -> Translation:
    def suffix(name: str, of_rows: bool) -> Vector:
        finder, components = SuffixFinder(name, 0, model), translation.constraints if of_rows else translation.variables
        return np.array([finder.find(each) if _is_component(each) else 0 for each in components], float)

    translation.problem.stated_bounds = StatedBounds(translation.constraints)
    if is_weighted:
        translation.problem.weights = weights_from(translation.problem, suffix)
    return translation


def _is_component(entry: Any) -> bool:
    return entry is not None and type(entry) is not tuple
