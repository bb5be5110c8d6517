"""alrel: an augmented Lagrangian solver for smooth nonlinear programs."""

import os
import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.4.0"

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
    "as_casadi_ipopt": "casadi_stand_in",
    "Functions": "model.functions",
    "Persistent": "persistent",
    "NlNLP": "model.nl.nlp",
    "Result": "result",
    "Status": "result",
    "AlrelError": "errors",
    "ModelError": "errors",
    "OptionError": "errors",
}
__all__ = sorted(_HOMES)

if TYPE_CHECKING:
    from alrel.casadi_stand_in import as_casadi_ipopt as as_casadi_ipopt
    from alrel.cyipopt import as_cyipopt as as_cyipopt
    from alrel.errors import AlrelError as AlrelError, ModelError as ModelError, OptionError as OptionError
    from alrel.many import multistart as multistart, solve_many as solve_many
    from alrel.model.functions import Functions as Functions
    from alrel.model.nl.nlp import NlNLP as NlNLP
    from alrel.persistent import Persistent as Persistent
    from alrel.result import Result as Result, Status as Status
    from alrel.scipy_method import minimize as minimize
    from alrel.solver import sensitivities as sensitivities, solve as solve


def __getattr__(name: str) -> Any:
    if name == "cyipopt":
        return import_module("alrel.cyipopt")
    if name not in _HOMES:
        raise AttributeError(f"module 'alrel' has no attribute {name!r}")
    return getattr(import_module(f"alrel.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
