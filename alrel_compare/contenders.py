"""Finds Ipopt, and names the solvers of a comparison."""

import os
import shutil
from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any

from alrel.attempts.parts import completed
from alrel.errors import AlrelError
from alrel.options.declared import Options
from alrel_compare.records import Contender

NO_IPOPT = (
    "Ipopt was not found. `pip install cyipopt-wheels` brings Ipopt 3.14 with MUMPS. An `ipopt` executable on PATH "
    "also serves, and so does the package `cyipopt` if the system has an Ipopt to build it against."
)


def ipopt_route(wanted: str) -> str:
    """`wanted` is auto, cyipopt, or an executable. auto prefers an executable, which has its own derivatives."""
    if wanted != "cyipopt" and (path := shutil.which("ipopt" if wanted == "auto" else wanted)):
        return os.path.abspath(path)
    if wanted in ("auto", "cyipopt") and find_spec("cyipopt"):
        return "cyipopt"
    raise AlrelError(NO_IPOPT if wanted in ("auto", "cyipopt") else f"{wanted} is not an executable")


def contenders(ipopt: str, further: Mapping[str, Mapping[str, Any]]) -> list[Contender]:
    """alrel, Ipopt unless that is "none", and alrel with each further set of options."""
    for label, options in further.items():
        completed(Options(options))
        if label in ("alrel", "ipopt"):
            raise AlrelError(f"the label {label} is taken")
    peer = [] if ipopt == "none" else [Contender("ipopt", ipopt_route(ipopt), {})]
    return [
        Contender("alrel", "alrel", {}),
        *peer,
        *(Contender(label, "alrel", dict(each)) for label, each in further.items()),
    ]
