"""Reads a model's exported suffixes as Pyomo's writer does, for the routes that pass it by."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core.base import suffix as pyomo_suffixes

from alrel.model.nl.problem import BOUND_DUALS, CONSTRAINTS, OBJECTIVES, SETS, VARIABLES, NlProblem
from alrel.model.problem import Scales
from pyomo_alrel.translation.numbers import bound_values
from pyomo_alrel.translation.survey import Survey

STARTS = ("dual", *BOUND_DUALS)
READ = ("scaling_factor", *SETS, "red_hessian")
SIPOPT_PREFIXES = ("sens_state_", "sens_init_constr")


def take_suffixes(
    problem: NlProblem, survey: Survey, variables: list[Any], constraints: list[Any], writer: Any
) -> None:
    """An outer block's entry wins. None stands for a variable that is not the model's."""
    given: dict[str, dict[int, Any]] = {}
    for suffix in reversed(survey.exported):
        name = suffix.local_name
        if name in READ or name.startswith(SIPOPT_PREFIXES) or name in STARTS:
            entries = given.setdefault(name, {})
            entries.update((id(key), entry) for key, entry in suffix.items() if key is not None)
    suffixes, duals = [], None
    for name, entries in given.items():
        for kind, group in ((VARIABLES, variables), (CONSTRAINTS, constraints), (OBJECTIVES, survey.objectives)):
            found = [
                None if each is None else entries.get(id(each), entries.get(id(each.parent_component())))
                for each in group
            ]
            indices = np.flatnonzero([each is not None for each in found])
            values = bound_values([each for each in found if each is not None], np.nan)
            if name == "dual" and kind == CONSTRAINTS and len(indices):
                duals = np.bincount(indices, values, len(group))
            elif len(indices):
                suffixes.append((name.encode(), kind, indices, values))
    problem.take_suffixes(suffixes, duals)
    is_scaled = writer.scale_model and survey.has_scaling_factors
    problem.given_scales = (
        scaling_factors(survey.model, survey.objectives, constraints, variables) if is_scaled else None
    )


def scaling_factors(model: Any, *components: Sequence[Any]) -> Scales:
    """Of the objectives, the constraints and the variables, as the writer's scale_model finds them."""
    objectives, constraints, variables = (
        np.where(each, each, 1.0) for each in found_for(model, "scaling_factor", *components)
    )
    return Scales(objectives[0] if len(objectives) else 1.0, constraints, variables)


def found_for(model: Any, name: str, *components: Sequence[Any]) -> list[Any]:
    """On each component, on its container, or as the suffix's default. Otherwise zero."""
    finder = pyomo_suffixes.SuffixFinder(name, 0, model)

    def find(component: Any) -> float:
        try:
            return finder.find(component) or 0
        except (AttributeError, TypeError):  # it cannot place a kernel's variable or a matrix's row
            suffix = model.component(name)
            return 0 if suffix is None else suffix.get(component, suffix.get(None, 0))

    return [np.array([find(each) if is_component(each) else 0 for each in group], float) for group in components]


def is_component(entry: Any) -> bool:
    """Of a Translation's variables and constraints."""
    return entry is not None and type(entry) is not tuple
