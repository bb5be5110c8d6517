"""pyomo_alrel.sensitivities."""

import sys
from typing import TYPE_CHECKING, Any

import numpy as np
from pyomo.core.base.block import BlockData

from alrel.errors import ModelError
from alrel.options.declared import Options
from alrel.reformulation.layout import Layout
from alrel.result import Counts, Times
from alrel.runtime.interrupts import deferred_interrupts
from alrel.scaling.feasibility import relative_violation
from alrel.scaling.meter import Meter
from alrel.scaling.scaled import ScaledProblem
from pyomo_alrel.compat.lock import PYOMO_LOCK
from pyomo_alrel.solvers.runner import Runner
from pyomo_alrel.translation.routes import Request
from pyomo_alrel.translation.survey import Survey
from pyomo_alrel.translation.translated import Translation
from pyomo_alrel.translation.written import PLAIN_WRITER

if TYPE_CHECKING:
    from alrel.sensitivity.questions import Sensitivities


def sensitivities(model: Any, *, tee: bool = False, **options: Any) -> "Sensitivities":
    """Solves the model and loads the solution, in order to answer questions about it.

    Args:
        model: A constructed Pyomo model. If its values are feasible, the start is warm.
        tee: Whether to print the log.
        **options: Any of alrel's options.

    Returns:
        `Sensitivities`, whose keys are the model's components. The parameters are its mutable Params and fixed Vars.

    Raises:
        ModelError: No solution was found, or the model is of a kind that has no sensitivities. It is left as it was.
        OptionError: An option is unknown, or its value is out of range.
    """
    from alrel.sensitivity.questions import Sensitivities  # start-up time
    from pyomo_alrel.sensitivity.components import Components

    if not (isinstance(model, BlockData) and model.is_constructed()):
        raise ModelError("sensitivities takes a constructed model of pyomo.environ")
    runner = Runner()
    checked = runner.options(options)
    with PYOMO_LOCK:
        survey = Survey(model)
        checked = runner.with_scaling(checked, survey, PLAIN_WRITER)
        translation = runner.translator.parametric(survey, Request(asks_for_sipopt=checked.asks_for_sipopt))
        words = Components(translation)
    if "warm_start_init_point" not in checked.given and _starts_feasible(translation, checked):
        checked.warm_start_init_point = "yes"  # a model that was solved before stays at that optimum
    with deferred_interrupts():
        run = runner.solve(model, translation, checked, [sys.stdout] * tee)
        ending, words.x = translation.session.required_ending(run.result), run.result.x
        run.solution.load(into_sub_blocks=True)
    return Sensitivities(run.result, ending, words)


def _starts_feasible(translation: Translation, options: Options) -> bool:
    translation.session.memory.layout = layout = Layout(translation.problem)
    problem = ScaledProblem(layout, Meter(Counts(), Times()))
    with np.errstate(all="ignore"):
        point = problem.differentiated(problem.scaled_x(translation.problem.start))
        return point is not None and relative_violation(problem, point) <= options.loosest_tol
