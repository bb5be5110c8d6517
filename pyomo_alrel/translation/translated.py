"""A Pyomo model as a Problem, with the components behind its variables and constraints."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from alrel.errors import ModelError
from alrel.model.problem import Problem
from alrel.solver import Session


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
    constraints: list[Any]  # likewise; and for a grey box's constraint, its block and its name
    objective: Any = None
    eliminated: list[tuple[Any, Any]] = field(default_factory=list)  # by the writer's presolve, with their expressions
    files: dict[str, str] = field(default_factory=dict)  # the .nl, .row and .col texts, by ending
    libraries: list[str] = field(default_factory=list)
    session: Session = field(default_factory=Session)  # a kept model has one for all its solves
    compiled: Any = None  # the CompiledModel, if it is kept
    data: Any = None  # the Data, which names what a repair has changed


def check_objectives(objectives: Sequence[Any]) -> None:
    if len(objectives) > 1:
        names = ", ".join(objective.name for objective in objectives)
        raise ModelError(f"the model has several active objectives ({names}); deactivate all but one")
