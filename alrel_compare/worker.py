"""One run: reads its request from standard input, and leaves row.json in the working folder."""

import json
import os
import shutil
import signal
import sys
import threading
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from time import perf_counter, sleep
from typing import Any

import numpy as np

from alrel.errors import AlrelError
from alrel.nl.problem import NlProblem
from alrel.options import Options
from alrel.output.files import write_atomically
from alrel.solver import solve
from alrel_compare.executable_route import prepare, run_executable
from alrel_compare.records import Claim, Contender, Row
from alrel_compare.runs import FOLDER_PREFIX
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


def run(model: str, path: str, contender: list[Any], time_limit: float, accept: float) -> Row:
    row = Row(model, contender[0], "error")
    try:
        runner = _runner(Contender(*contender), path)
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


def _end_with(parent: int) -> None:
    """A run has a process group of its own, which no signal to the comparison reaches. Ipopt may be in it."""
    while os.getppid() == parent:
        sleep(0.2)
    if os.path.basename(folder := os.getcwd()).startswith(FOLDER_PREFIX):
        shutil.rmtree(folder, ignore_errors=True)
    os.killpg(0, signal.SIGKILL)


if __name__ == "__main__":
    if hasattr(os, "killpg"):
        threading.Thread(target=_end_with, args=(int(sys.argv[1]),), daemon=True).start()
    write_atomically("row.json", json.dumps(asdict(run(**json.load(sys.stdin)))).encode())
