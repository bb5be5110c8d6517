"""One run, in the process that it has to itself."""

import faulthandler
import os
import tempfile
from collections.abc import Callable
from contextlib import chdir
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from alrel.errors import AlrelError
from alrel.model.nl.problem import NlProblem
from alrel.options import Options
from alrel.solver import solve
from alrel_compare.executable_route import prepare, run_executable
from alrel_compare.records import Claim, Contender, Row
from alrel_compare.score import score

LONGEST_HISTORY = 5000


def run_alrel(options: dict[str, Any], path: str, time_limit: float) -> Claim:
    # Ipopt ignores the duals in a model unless told otherwise, and both must have the same start.
    defaults: dict[str, Any] = {"warm_start_init_point": "no", "max_wall_time": time_limit}
    result = solve(path, **(defaults | options))
    counts, history = result.counts, [line[1:4] for line in result.history]
    return Claim(
        result.status.name.lower(), result.success, result.x, result.duals, counts.iterations,
        counts.function_evaluations, counts.gradient_evaluations, history,
    )  # fmt: skip


def _runner(contender: Contender, path: str) -> Callable[[float], Claim]:
    """Imports and copies what it needs now, before the clock starts."""
    if contender.route == "alrel":
        return partial(run_alrel, contender.options, path)
    if contender.route == "cyipopt":
        from alrel_compare.cyipopt_route import run_cyipopt  # optional

        return partial(run_cyipopt, path)
    prepare(path)
    return partial(run_executable, contender.route)


def run(model: str, path: str, contender: Contender, time_limit: float, accept: float) -> Row:
    row = Row(model, contender.label, "error")
    try:
        runner = _runner(contender, path)
        started = perf_counter()
        claim = runner(time_limit)
        row.seconds = perf_counter() - started
        row.status, row.history = claim.status, claim.history[:LONGEST_HISTORY]
        row.iterations, row.function_evaluations, row.gradient_evaluations = claim[4:7]
        if claim.x is not None:
            problem = NlProblem.from_path(path, objno=Options(Contender(*contender).options).objno)
            with np.errstate(all="ignore"):
                row.objective, row.violation, row.kkt = score(problem, claim.x, claim.duals)
        row.solved = bool(claim.success and row.kkt <= accept)
    except AlrelError as error:
        row.message = str(error)
    return row


def run_quietly(log: Path, model: str, path: str, contender: Contender, time_limit: float, accept: float) -> Row:
    """Runs in an empty folder, where no stray ipopt.opt can steer one solver. Standard error goes to `log`."""
    faulthandler.disable()  # its report would bury a library's last words
    with open(os.devnull, "r+b") as nothing, open(log, "wb") as complaints:
        for place, stream in enumerate([nothing, nothing, complaints]):
            os.dup2(stream.fileno(), place)
    with tempfile.TemporaryDirectory(dir=log.parent) as folder, chdir(folder):
        return run(model, path, contender, time_limit, accept)
