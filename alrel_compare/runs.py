"""Runs every solver on every model, each in a process of its own."""

import os
import tempfile
from collections.abc import Generator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from alrel.errors import AlrelError
from alrel.model.nl.files import function_libraries
from alrel.workers import run_apart
from alrel_compare.records import Contender, Row
from alrel_compare.worker import run_quietly

GRACE_SECONDS = 5.0  # for start-up, and for a solver to notice its own limit

Job = tuple[str, Path, Contender]  # with the model's name and its file


def find_models(given: Sequence[str]) -> dict[str, Path]:
    """By name: the file's stem, or its path where two stems are the same."""
    paths: list[Path] = []
    for each in map(Path, given):
        found = (
            sorted(p for p in each.iterdir() if p.name.lower().endswith((".nl", ".nl.gz"))) if each.is_dir() else [each]
        )
        if not found or not found[0].is_file():
            raise AlrelError(f"{each} holds no .nl file" if each.is_dir() else f"cannot read {each}: no such file")
        paths += found
    paths = list(dict.fromkeys(paths))
    stems = [Path(path.name.removesuffix(".gz")).stem for path in paths]
    return {stem if stems.count(stem) == 1 else str(path): path for stem, path in zip(stems, paths)}


class Runs:
    def __init__(self, time_limit: float, accept: float, libraries: Sequence[str] = ()) -> None:
        """`accept` is the largest KKT residual of a run that counts as solved."""
        self.time_limit, self.accept = time_limit, accept
        self.libraries = [*libraries, *function_libraries()]

    def rows(self, jobs: Sequence[Job], at_once: int = 1) -> Generator[Row, None, None]:
        """In the order of the jobs. Leaving the loop early ends the runs that are under way."""
        environment = {name: os.environ.get(name, "1") for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")}
        environment["AMPLFUNC"] = "\n".join(self.libraries)
        with tempfile.TemporaryDirectory(prefix="alrel-compare-") as scratch:
            logs = [Path(scratch, f"{k}.log") for k in range(len(jobs))]
            tasks = [
                partial(run_quietly, log, model, str(path.resolve()), contender, self.time_limit, self.accept)
                for log, (model, path, contender) in zip(logs, jobs)
            ]
            ended = run_apart(tasks, at_once, 1.1 * self.time_limit + GRACE_SECONDS, environment, scratch)
            outcomes: dict[int, Any] = {}
            with closing(ended):
                for k, job in enumerate(jobs):
                    while k not in outcomes:
                        outcomes.update([next(ended)])
                    yield self._row(job, outcomes.pop(k), logs[k])

    def _row(self, job: Job, outcome: Row | BaseException, log: Path) -> Row:
        model, _, contender = job
        if isinstance(outcome, Row):
            return outcome
        if isinstance(outcome, TimeoutError):
            return Row(model, contender.label, "time_limit", seconds=self.time_limit, message="killed")
        complaints = log.read_text(errors="replace").strip().splitlines() if log.exists() else []
        cause = f"{type(outcome).__name__}: {outcome}"
        return Row(model, contender.label, "crash", message=" ".join([*complaints[-1:], *cause.split()]))
