"""Pickles the program's own code by value: the main module, and any module that is not installed."""

import io
import os
import pickle
import site
import sys
import sysconfig
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache, lru_cache
from importlib import import_module
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.metadata import packages_distributions
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

ALRELS_PACKAGES = {"alrel", "alrel_compare", "ampl_driver", "pyomo_alrel"}  # in a checkout, they are not installed
_CACHED_FUNCTION = type(cache(print))
_registry_lock = threading.Lock()  # cloudpickle has one list of the modules that it copies


def own_packages() -> set[str]:
    """Names the loaded top-level modules that are neither installed, even as editable, nor compiled."""
    folders = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
    installed = tuple(os.path.join(folder, "") for folder in folders)
    found: set[str] = set()
    compiled: set[str] = set()
    for name, module in list(sys.modules.items()):
        file = vars(module).get("__file__") if type(module) is ModuleType else None
        if file and not file.startswith(installed):
            kind = compiled if file.endswith(tuple(EXTENSION_SUFFIXES)) else found
            kind.add(name.partition(".")[0])
    found -= {*compiled, *ALRELS_PACKAGES, "__main__", "__mp_main__"}
    return {name for name in found if name in sys.modules and name not in _distributed_packages()}


@cache
def _distributed_packages() -> set[str]:
    return set(packages_distributions())


def copied(value: Any, packages: set[str]) -> bytes:
    """Returns what `pickle.loads` makes a copy from, with copies of the functions and globals of these packages."""
    content = io.BytesIO()
    pickler = _Pickler(content, packages)
    with _registry_lock, ExitStack() as registrations:
        for name in packages - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(sys.modules[name])
            registrations.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        pickler.dump(value)
    return pickle.dumps(_Call(_load, list(pickler.copied_modules), content.getvalue()))


class _Call:
    """Is unpickled as the result of a call."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.call = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self.call


def _load(modules: list[str], content: bytes) -> Any:
    for name in modules:
        with suppress(ImportError):  # a cluster need not have it
            import_module(name)  # for what it registers with libraries, such as units
    return pickle.loads(content)


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, packages: set[str]) -> None:
        super().__init__(file)
        self.packages = {"__main__", *packages}
        self.copied_modules: dict[str, None] = {}  # in order
        self._singletons: dict[type, dict[int, str]] = {}

    def _is_own(self, module: str | None) -> bool:
        return (module or "").partition(".")[0] in self.packages

    def reducer_override(self, value: Any) -> Any:
        kind = type(value)
        if kind is FunctionType and self._is_own(value.__module__):
            self.copied_modules[value.__module__] = None
        elif kind is ModuleType and self._is_own(value.__name__):
            # cloudpickle would give the module other globals than its functions, so an assignment would be lost.
            members = {name: each for name, each in vars(value).items() if name not in _ModuleCopy.LEFT_OUT}
            return _ModuleCopy, (FunctionType((lambda: None).__code__, vars(value)),), members
        elif kind is _CACHED_FUNCTION and self._is_own(value.__module__):  # it would go by name
            return _cached, (value.__wrapped__, value.cache_parameters())
        elif name := self._singletons_of(kind).get(id(value)):
            return getattr, (sys.modules[kind.__module__], name)
        return super().reducer_override(value)

    def _singletons_of(self, kind: type) -> dict[int, str]:
        """Names, by id, what a library keeps beside its class, such as Pyomo's `units`. A worker has its own."""
        if kind not in self._singletons:
            module = None if self._is_own(kind.__module__) else sys.modules.get(kind.__module__)
            members = list(getattr(module, "__dict__", {}).items())
            is_plain = kind.__module__ != "builtins" and not issubclass(kind, type)
            self._singletons[kind] = {id(each): name for name, each in members if is_plain and type(each) is kind}
        return self._singletons[kind]


class _ModuleCopy:
    """Has as its attributes the globals of a function, which all copied functions of that module share."""

    LEFT_OUT = ("__builtins__", "__loader__", "__spec__")

    def __init__(self, function: FunctionType) -> None:
        self.__dict__ = function.__globals__


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)
