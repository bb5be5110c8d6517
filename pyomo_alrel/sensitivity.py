"""Sensitivities of a Pyomo model."""

import sys
from typing import TYPE_CHECKING, Any

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.core.staleflag import StaleFlagManager

from alrel._native import Unsupported
from alrel.errors import ModelError
from alrel.options.declared import Options, with_front_end_defaults
from alrel.problem.base import Problem
from alrel.problem.bounds import clip
from pyomo_alrel.compiled import CompiledModel
from pyomo_alrel.routes import PLAIN_KINDS, component_kinds, translate
from pyomo_alrel.solution import Solution
from pyomo_alrel.translation import PLAIN_WRITER, PYOMO_LOCK, Translation, scaling_factors

if TYPE_CHECKING:
    from alrel.sensitivity.questions import Sensitivities

NEARLY_FEASIBLE = 1e-6


def sensitivities(model: Any, *, tee: bool = False, **options: Any) -> "Sensitivities":
    """Solves the model, loads the solution, and returns what answers questions about it.

    If there is no solution, it raises ModelError and leaves the model as it is.
    """
    from alrel.sensitivity.questions import Sensitivities  # start-up time
    from pyomo_alrel.components import Components

    if not (isinstance(model, BlockData) and model.is_constructed()):
        raise ModelError("sensitivities takes a constructed model of pyomo.environ")
    checked = Options(with_front_end_defaults(options))
    with PYOMO_LOCK:
        compiled, translation = _compiled(model)
        problem = translation.problem
        if checked.nlp_scaling_method == "user-scaling":
            problem.given_scales = scaling_factors(model, compiled.objectives, compiled.rows, compiled.sources)  # type: ignore[attr-defined]
        words = Components(compiled, translation)
    if "warm_start_init_point" not in checked.given and _starts_feasible(problem):
        checked.warm_start_init_point = "yes"  # a model that was solved before stays at that optimum
    result = compiled.session.solve(problem, checked, [sys.stdout] * tee)
    ending, words.x = compiled.session.required_ending(result), result.x
    with PYOMO_LOCK:
        StaleFlagManager.mark_all_as_stale()
        Solution(model, translation, result).load_solution()
    return Sensitivities(result, ending, words)


def _compiled(model: Any) -> tuple[CompiledModel, Translation]:
    if others := component_kinds(model) - PLAIN_KINDS:
        raise ModelError(f"sensitivities cannot be had of a model with an active {min(others)}")
    compiled = CompiledModel(model, PLAIN_WRITER)
    try:
        return compiled, compiled.refresh()
    except Unsupported as error:
        cause = str(error)
    translate(model, PLAIN_WRITER)  # the writer's error names the component, but not within an except clause
    raise ModelError(f"the model cannot be differentiated: {cause}")


def _starts_feasible(problem: Problem) -> bool:
    x, (rows, columns) = problem.start, problem.jacobian_pattern
    with np.errstate(all="ignore"):
        values = problem.values(x)[1]
        terms = np.bincount(rows, abs(np.nan_to_num(problem.derivatives(x)[1]) * x[columns]), len(values))
        violations = abs(values - clip(values, problem.row_lower, problem.row_upper))
    return bool((violations <= NEARLY_FEASIBLE * np.maximum(terms, 1.0)).all())
