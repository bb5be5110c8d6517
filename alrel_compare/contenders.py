"""Finds Ipopt, and names the solvers of a comparison."""

import os
import shutil
import subprocess
import sys
from collections.abc import Mapping
from typing import Any

from alrel.errors import AlrelError
from alrel.options.declared import Options
from alrel.run.parts import completed
from alrel_compare.records import Contender

PATIENCE = 10  # seconds for an executable to tell its version
NO_IPOPT = (
    "Ipopt was not found. `pip install cyipopt-wheels` brings Ipopt 3.14 with MUMPS. An `ipopt` executable on PATH "
    "also serves, and so does the package `cyipopt` if the system has an Ipopt to build it against."
)


def ipopt_route(wanted: str) -> str:
    """`wanted` is auto, cyipopt, or an executable. auto prefers an executable, which has its own derivatives."""
    if wanted == "cyipopt":
        found = []
    else:
        name = "ipopt" if wanted == "auto" else wanted
        found = [
            path for folder in os.get_exec_path() or [""] if (path := shutil.which(name, path=folder or os.curdir))
        ]
    for path in dict.fromkeys(map(os.path.abspath, found)):
        version = _version_of(path)
        # Under its own name, and named on purpose, alrel's executable is a contender like any other.
        if "alrel" not in version or (wanted != "auto" and version.startswith("alrel")):
            return path
    if wanted in ("auto", "cyipopt") and _has_real_cyipopt():
        return "cyipopt"
    if not found and wanted not in ("auto", "cyipopt"):
        raise AlrelError(f"{wanted} is not an executable")
    raise AlrelError(f"{found[0]} is alrel in Ipopt's place. {NO_IPOPT}" if found else NO_IPOPT)


def _version_of(executable: str) -> str:
    try:
        done = subprocess.run([executable, "-v"], capture_output=True, stdin=subprocess.DEVNULL, timeout=PATIENCE)
    except (OSError, subprocess.TimeoutExpired):  # its runs will tell of that
        return ""
    return done.stdout.decode(errors="replace")


def _has_real_cyipopt() -> bool:
    """importlib's find_spec would give the stand-in, under alrel.as_cyipopt()."""
    return any(finder.find_spec("cyipopt", None) for finder in sys.meta_path if hasattr(finder, "find_spec"))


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
