"""The route through Pyomo's .nl writer, in memory. It knows every component, and users know its errors."""

import io
import logging
from contextlib import ExitStack
from typing import Any

from pyomo.repn.plugins.nl_writer import NLWriter

from alrel.errors import ModelError
from alrel.model.bounds import WEIGHT
from alrel.model.nl.problem import NlProblem
from pyomo_alrel.compat.extrema import writing_extrema
from pyomo_alrel.translation.suffixes import scaling_factors
from pyomo_alrel.translation.survey import Survey
from pyomo_alrel.translation.translated import Names, Translation, check_objectives

_WRITER, _WRITER_LOG = NLWriter(), logging.getLogger("pyomo.repn.plugins.nl_writer")


def writer_config(**defaults: Any) -> Any:
    """Presolve would spoil the duals and hide constraints in conflict, so it is off unless asked for."""
    config = NLWriter.CONFIG()
    for name, default in ({"linear_presolve": False} | defaults).items():
        config.get(name).set_default_value(default)
        config.get(name).reset()
    return config


PLAIN = {"skip_trivial_constraints": False, "scale_model": False}  # as model.write has it
PLAIN_WRITER = writer_config(**PLAIN)


def _is_not_about_unused_factors(record: logging.LogRecord) -> bool:
    """Every flowsheet has factors on fixed variables. Where the writer does the scaling, it passes over them too.

    And alrel reads the weights itself, also those that the writer cannot place.
    """
    names = ("scaling_factor'", WEIGHT)
    return not str(record.msg).startswith(tuple(f"model contains export suffix '{name}" for name in names))


def write_and_read(survey: Survey, config: Any, must_be_sparse: bool = False) -> Translation:
    model, stand_ins = survey.model, {}
    streams = {ending: io.StringIO() for ending in (".nl", ".row", ".col")}
    is_scaled = config.scale_model and survey.has_scaling_factors
    if config.scale_model:  # alrel applies scaling_factor itself, so that it can still judge the model as written
        config = config({"scale_model": False})
    with ExitStack() as stack:
        _WRITER_LOG.addFilter(_is_not_about_unused_factors)
        stack.callback(_WRITER_LOG.removeFilter, _is_not_about_unused_factors)
        if "Complementarity" in survey.kinds:
            from pyomo_alrel.translation.complementarity import complementarity_as_constraints  # start-up time

            stand_ins = stack.enter_context(complementarity_as_constraints(model))
        stack.enter_context(writing_extrema())
        # The writer calls `config` for a copy, which takes longer than to write a small model.
        info = _WRITER.write(model, *streams.values(), config=lambda _: config)
    check_objectives(info.objectives)
    for variable in info.variables:
        if variable.value != variable.value:  # the reader would only know its line
            raise ModelError(f"{variable.name} has a start that is not a number")
    files = {ending: stream.getvalue() for ending, stream in streams.items() if stream.tell()}
    problem = NlProblem(
        files[".nl"].encode(),
        f"model {model.name!r}",
        libraries=info.external_function_libraries,
        must_be_sparse=must_be_sparse,
    )
    problem.variable_names, problem.constraint_names = (
        Names(info.variables, stand_ins),
        Names(info.constraints, stand_ins),
    )
    if is_scaled:
        problem.given_scales = scaling_factors(model, info.objectives, info.constraints, info.variables)
    variables, constraints = (
        [None if id(each) in stand_ins else each for each in components] if stand_ins else components
        for components in (info.variables, info.constraints)
    )
    objective = info.objectives[0] if info.objectives else None
    libraries = info.external_function_libraries
    return Translation(problem, variables, constraints, objective, info.eliminated_vars, files, libraries)
