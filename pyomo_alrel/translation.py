"""A Pyomo model as an NLP, with the components behind its variables and rows."""

import io
import logging
import threading
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.core.base.suffix import Suffix, SuffixFinder
from pyomo.repn.plugins.nl_writer import NLWriter

from alrel.errors import ModelError
from alrel.nl.nlp import NlNLP, from_nlp
from alrel.nl.problem import NlProblem
from alrel.problem.base import Problem, Scales
from alrel.problem.limits import WEIGHT
from pyomo_alrel.complementarity import complementarity_as_rows

# Pyomo's writer and its stale flags are shared by all threads. The solve itself runs outside this lock.
PYOMO_LOCK = threading.RLock()
_WRITER, _WRITER_LOG = NLWriter(), logging.getLogger("pyomo.repn.plugins.nl_writer")


class Names(Sequence[str]):
    """A component's name is slow to build, and few are ever shown."""

    def __init__(self, components: Sequence[Any], stand_ins: Mapping[int, str]) -> None:
        self.components, self.stand_ins = components, stand_ins

    def __len__(self) -> int:
        return len(self.components)

    def __getitem__(self, index: Any) -> Any:
        component = self.components[index]
        return self.stand_ins.get(id(component)) or component.name


@dataclass
class Translation:
    problem: Problem
    variables: list[Any]  # None for one that is not the model's
    constraints: list[Any]  # likewise; and for a grey box's row, its block and its name
    objective: Any = None
    eliminated: list[tuple[Any, Any]] = field(default_factory=list)  # by the writer's presolve, with their expressions
    files: dict[str, str] = field(default_factory=dict)  # the .nl, .row and .col texts, by ending
    libraries: list[str] = field(default_factory=list)


def writer_config(**defaults: Any) -> Any:
    """Presolve would spoil the duals and hide rows in conflict, so it is off unless asked for."""
    config = NLWriter.CONFIG()
    for name, default in ({"linear_presolve": False} | defaults).items():
        config.get(name).set_default_value(default)
        config.get(name).reset()
    return config


PLAIN = {"skip_trivial_constraints": False, "scale_model": False}  # as model.write has it
PLAIN_WRITER = writer_config(**PLAIN)


def suffixes_of(model: Any) -> list[Any]:
    """None of a pyomo.kernel model, where only the writer reads them."""
    return list(model.component_objects(Suffix, active=True)) if isinstance(model, BlockData) else []


def has_scaling_factors(model: Any) -> bool:
    suffixes = suffixes_of(model)
    return any(suffix.local_name == "scaling_factor" and suffix.export_enabled() and len(suffix) for suffix in suffixes)


def scaling_factors(model: Any, *components: Sequence[Any]) -> Scales:
    """Of the objectives, the rows and the variables.

    They are found as the writer finds them: on a component, on its container, or as a suffix's default.
    """
    finder = SuffixFinder("scaling_factor", 1, model)
    objectives, rows, variables = (np.array([finder.find(each) or 1 for each in group], float) for group in components)
    return Scales(objectives[0] if len(objectives) else 1.0, rows, variables)


def check_objectives(objectives: Sequence[Any]) -> None:
    if len(objectives) > 1:
        names = ", ".join(objective.name for objective in objectives)
        raise ModelError(f"the model has several active objectives ({names}); deactivate all but one")


def _is_not_about_unused_factors(record: logging.LogRecord) -> bool:
    """Every flowsheet has factors on fixed variables. Where the writer does the scaling, it passes over them too.

    And alrel reads the weights itself, also those that the writer cannot place.
    """
    names = ("scaling_factor'", WEIGHT)
    return not str(record.msg).startswith(tuple(f"model contains export suffix '{name}" for name in names))


def write_and_read(model: Any, config: Any, has_complementarity: bool = False) -> Translation:
    streams = {ending: io.StringIO() for ending in (".nl", ".row", ".col")}
    is_scaled = config.scale_model and has_scaling_factors(model)
    if config.scale_model:  # alrel applies scaling_factor itself, so that it can still judge the model as written
        config = config({"scale_model": False})
    with ExitStack() as stack:
        _WRITER_LOG.addFilter(_is_not_about_unused_factors)
        stack.callback(_WRITER_LOG.removeFilter, _is_not_about_unused_factors)
        stand_ins = stack.enter_context(complementarity_as_rows(model)) if has_complementarity else {}
        # The writer calls `config` for a copy, which takes longer than to write a small model.
        info = _WRITER.write(model, *streams.values(), config=lambda _: config)
    check_objectives(info.objectives)
    for variable in info.variables:
        if variable.value != variable.value:  # the reader would only know its line
            raise ModelError(f"{variable.name} has a start that is not a number")
    files = {ending: stream.getvalue() for ending, stream in streams.items() if stream.tell()}
    problem = NlProblem(files[".nl"].encode(), f"model {model.name!r}", libraries=info.external_function_libraries)
    problem.variable_names, problem.row_names = Names(info.variables, stand_ins), Names(info.constraints, stand_ins)
    if is_scaled:
        problem.given_scales = scaling_factors(model, info.objectives, info.constraints, info.variables)
    variables, constraints = (
        [None if id(each) in stand_ins else each for each in components] if stand_ins else components
        for components in (info.variables, info.constraints)
    )
    objective = info.objectives[0] if info.objectives else None
    libraries = info.external_function_libraries
    return Translation(
        from_nlp(NlNLP(problem)), variables, constraints, objective, info.eliminated_vars, files, libraries
    )
