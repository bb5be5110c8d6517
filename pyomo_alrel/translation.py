"""A Pyomo model as an NLP, with the components behind its variables and rows."""

import io
import threading
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

from pyomo.repn.plugins.nl_writer import NLWriter

from alrel.errors import ModelError
from alrel.nl.nlp import NlNLP, from_nlp
from alrel.nl.problem import NlProblem
from alrel.problem.base import Problem
from pyomo_alrel.complementarity import complementarity_as_rows

# Pyomo's writer and its stale flags are shared by all threads. The solve itself runs outside this lock.
PYOMO_LOCK = threading.RLock()
_WRITER = NLWriter()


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


def writer_config(**changes: Any) -> Any:
    """Presolve would spoil the duals and hide rows in conflict, so it is off unless asked for."""
    config = NLWriter.CONFIG()
    config.get("linear_presolve").set_default_value(False)
    config.get("linear_presolve").reset()
    config.set_value(changes)
    return config


PLAIN_WRITER = writer_config(skip_trivial_constraints=False, scale_model=False)  # as model.write has it


def check_objectives(objectives: Sequence[Any]) -> None:
    if len(objectives) > 1:
        names = ", ".join(objective.name for objective in objectives)
        raise ModelError(f"the model has several active objectives ({names}); deactivate all but one")


def write_and_read(model: Any, config: Any, has_complementarity: bool = False) -> Translation:
    streams = {ending: io.StringIO() for ending in (".nl", ".row", ".col")}
    if config.scale_model:  # alrel applies scaling_factor itself, so that it can still judge the model as written
        config = config({"scale_model": False})
    with ExitStack() as stack:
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
    variables, constraints = (
        [None if id(each) in stand_ins else each for each in components] if stand_ins else components
        for components in (info.variables, info.constraints)
    )
    objective = info.objectives[0] if info.objectives else None
    libraries = info.external_function_libraries
    return Translation(
        from_nlp(NlNLP(problem)), variables, constraints, objective, info.eliminated_vars, files, libraries
    )
