"""alrel: an augmented Lagrangian solver for smooth nonlinear programs."""

import os
import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from alrel._version import __version__ as __version__

# Inside a checkout, this folder hides the installed package, which has the compiled module.
__path__ += [os.path.join(folder, "alrel") for folder in sys.path if folder.endswith("-packages")]

# Names load on first use, so that `alrel -v` answers without importing NumPy.
_HOMES = {
    "solve": "solver",
    "sensitivities": "solver",
    "solve_many": "many",
    "multistart": "many",
    "minimize": "scipy_method",
    "as_cyipopt": "cyipopt",
    "Functions": "problem.functions",
    "NlNLP": "nl.nlp",
    "Result": "result",
    "Status": "result",
    "AlrelError": "errors",
    "ModelError": "errors",
    "OptionError": "errors",
}
__all__ = [
    "AlrelError",
    "Functions",
    "ModelError",
    "NlNLP",
    "OptionError",
    "Result",
    "Status",
    "as_cyipopt",
    "minimize",
    "multistart",
    "sensitivities",
    "solve",
    "solve_many",
]

if TYPE_CHECKING:
    from alrel.cyipopt import as_cyipopt
    from alrel.errors import AlrelError, ModelError, OptionError
    from alrel.many import multistart, solve_many
    from alrel.nl.nlp import NlNLP
    from alrel.problem.functions import Functions
    from alrel.result import Result, Status
    from alrel.scipy_method import minimize
    from alrel.solver import sensitivities, solve


def __getattr__(name: str) -> Any:
    if name == "cyipopt":
        return import_module("alrel.cyipopt")
    if name not in _HOMES:
        raise AttributeError(f"module 'alrel' has no attribute {name!r}")
    return getattr(import_module(f"alrel.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
