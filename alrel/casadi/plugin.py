"""Gives CasADi the plugin "alrel".

A compiled plugin would need a build for each release of CasADi. But its Python functions all pass their calls on to
one compiled module, which they look up each time. So the changes are made there, and also reach names that a program
has imported before.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from casadi import _casadi

from alrel.casadi import opti as alrel_opti
from alrel.casadi.function import nlpsol
from alrel.casadi.opti import state_of, update

NAMES = ["alrel"]  # of the plugins that mean alrel


def _replaces(name: str) -> Callable[[Callable[..., Any]], None]:
    """The replacement takes CasADi's own function as its first argument."""
    return lambda replacement: setattr(_casadi, name, partial(replacement, getattr(_casadi, name)))


def _is_alrel(plugin: Any) -> bool:
    return isinstance(plugin, str) and plugin in NAMES


@_replaces("nlpsol")
def _(own: Any, *arguments: Any) -> Any:
    if len(arguments) in (3, 4) and _is_alrel(arguments[1]):
        return nlpsol(arguments[0], *arguments[2:])
    return own(*arguments)


@_replaces("has_nlpsol")
def _(own: Any, plugin: Any) -> bool:
    return _is_alrel(plugin) or own(plugin)


@_replaces("load_nlpsol")
def _(own: Any, plugin: Any) -> None:
    if not _is_alrel(plugin):
        own(plugin)


@_replaces("Opti_solver")
def _(own: Any, opti: Any, plugin: str, *options: Any) -> None:
    own(opti, plugin, *options)
    of_nlpsol = options[0] if options else {}
    of_plugin = options[1] if len(options) > 1 else {}
    update(
        opti, plugin=plugin, options=dict(of_nlpsol) | {f"{plugin}.{name}": each for name, each in of_plugin.items()}
    )


@_replaces("Opti_callback_class")
def _(own: Any, opti: Any, *callback: Any) -> None:
    own(opti, *callback)
    update(opti, callback=callback[0] if callback else None)


def _solve(own: Any, opti: Any, accepts_limit: bool) -> Any:
    if _is_alrel(state_of(opti).plugin):
        return alrel_opti.solve(opti, accepts_limit)
    update(opti, stats=None)
    return own(opti)


_replaces("Opti_solve")(partial(_solve, accepts_limit=False))
_replaces("Opti_solve_limited")(partial(_solve, accepts_limit=True))


@_replaces("Opti_to_function")
def _(own: Any, opti: Any, *arguments: Any) -> Any:
    if not _is_alrel(state_of(opti).plugin):
        return own(opti, *arguments)
    if isinstance(arguments[1], dict):  # the expressions by name, and the names of the inputs and the outputs
        name, named, inputs, outputs, *options = arguments
        arguments = name, [named[each] for each in inputs], [named[each] for each in outputs], inputs, outputs, *options
    return alrel_opti.to_function(opti, *arguments)


def _with_state(own: Any, opti: Any) -> Any:
    other = own(opti)
    update(other, **state_of(opti)._asdict())
    return other


for _copying in ("Opti_copy", "Opti__debug", "Opti__advanced", "OptiAdvanced_baked_copy"):
    _replaces(_copying)(_with_state)


def _after_alrel(name: str, answer: Callable[..., Any]) -> None:
    """C++ knows nothing of alrel's solver, so this answers if the last solve was alrel's."""
    _replaces(name)(lambda own, opti, *arguments: (answer if state_of(opti).stats else own)(opti, *arguments))


def _casadi_solver(opti: Any) -> Any:
    compiled = state_of(opti).compiled
    return compiled and compiled.function


_after_alrel("Opti_stats", lambda opti: state_of(opti).stats())
_after_alrel("Opti_return_status", lambda opti: state_of(opti).stats()["return_status"])
_after_alrel("OptiAdvanced_show_infeasibilities", alrel_opti.show_infeasibilities)
_after_alrel("OptiAdvanced__casadi_solver", _casadi_solver)
