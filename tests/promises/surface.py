"""The public surface as data. `python -m tests.promises.surface` prints it, for surface.json at a release."""

import dataclasses
import inspect
import json
import re

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory

import alrel
import pyomo_alrel
from alrel.options.declared import DECLARED
from alrel.result import Bound, Change, Conflict, Counts, Finding, Iis, Iteration, Repair, Residuals, Times
from alrel.sensitivity.questions import Sensitivities
from tests.support import run


def callables():
    found = {f"{each.__name__}.{name}": getattr(each, name) for each in (alrel, pyomo_alrel) for name in each.__all__}
    found |= {f"alrel.NlNLP.{name}": method for name, method in vars(alrel.NlNLP).items() if name[0] != "_"}
    for name in ("alrel", "alrel_persistent"):
        found |= {f"legacy {name}": pyo.SolverFactory(name).solve, f"new {name}": NewFactory(name).solve}
    found |= {f"alrel.cyipopt.{name}": getattr(alrel.cyipopt, name) for name in alrel.cyipopt.__all__}
    for owner in (alrel.cyipopt.Problem, alrel.Persistent, alrel.Result, Sensitivities):
        found |= {f"{owner.__name__}.{name}": each for name, each in vars(owner).items() if name[0] != "_"}
    found["legacy set_instance"] = pyo.SolverFactory("alrel_persistent").set_instance
    return {name: each for name, each in found.items() if callable(each) and not name.endswith(("Error", "Status"))}


def parameters(function):
    return [
        [
            each.name,
            each.kind.name,
            "required" if each.default is each.empty else re.sub(" at 0x.*", "", repr(each.default)),
        ]
        for each in inspect.signature(function).parameters.values()
    ]


def fields(record):
    return list(getattr(record, "_fields", None) or [field.name for field in dataclasses.fields(record)])


def flags(command):
    return sorted(set(re.findall(r"(?<![\w-])--?[\w=?][\w-]*", run(command, "--help").stdout)))


def surface():
    records = alrel.Result, Residuals, Counts, Times, Iteration, Conflict, Bound, Repair, Change, Finding, Iis
    return {
        "signatures": {name: parameters(each) for name, each in callables().items()},
        "fields": {record.__name__: fields(record) for record in records},
        "statuses": {status.name: status.value for status in alrel.Status},
        "options": {
            name: {"kind": each.kind.__name__, "choices": each.choices, "allowed": each.allowed()}
            for name, each in DECLARED.items()
        },
        "flags": {command: flags(command) for command in ("alrel", "alrel-compare")},
    }


if __name__ == "__main__":
    print(json.dumps(surface(), indent=1))
