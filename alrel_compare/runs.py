"""Runs every solver on every model, each in a process of its own."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from alrel.errors import AlrelError
from alrel.nl.files import function_libraries
from alrel_compare.records import Contender, Row

FOLDER_PREFIX = "alrel-compare-"
GRACE_SECONDS = 5.0  # for start-up, and for a solver to notice its own limit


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
        self._running: set[subprocess.Popen[str]] = set()

    def rows(self, jobs: Sequence[tuple[str, Path, Contender]], at_once: int = 1) -> Generator[Row, None, None]:
        """In the order of the jobs. Leaving the loop early ends the runs that are under way."""
        pool = ThreadPoolExecutor(at_once)
        try:
            for future in [pool.submit(self._run, *job) for job in jobs]:
                yield future.result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            for process in list(self._running):
                _kill(process)
            pool.shutdown()

    def _run(self, model: str, path: Path, contender: Contender) -> Row:
        request = {
            "model": model,
            "path": str(path.resolve()),
            "contender": contender,
            "time_limit": self.time_limit,
            "accept": self.accept,
        }
        environment = {
            "OMP_NUM_THREADS": "1",
            "OPENBLAS_NUM_THREADS": "1",
            **os.environ,
            "AMPLFUNC": "\n".join(self.libraries),
        }
        # In an empty folder, no stray ipopt.opt can steer one solver.
        with tempfile.TemporaryDirectory(prefix=FOLDER_PREFIX) as folder:
            process = subprocess.Popen(
                [sys.executable, "-m", "alrel_compare.worker", str(os.getpid())], cwd=folder, env=environment,
                start_new_session=True,
                stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, errors="replace",
            )  # fmt: skip
            self._running.add(process)
            try:
                complaints = process.communicate(
                    json.dumps(request, default=str), 1.1 * self.time_limit + GRACE_SECONDS
                )[1]
            except subprocess.TimeoutExpired:
                _kill(process)
                process.communicate()
                return Row(model, contender.label, "time_limit", seconds=self.time_limit, message="killed")
            finally:
                self._running.discard(process)
            answer = Path(folder, "row.json")
            if answer.exists():
                return Row(**json.loads(answer.read_text()))
        return Row(
            model,
            contender.label,
            "crash",
            message=(complaints.strip().splitlines() or [f"exit code {process.returncode}"])[-1],
        )


def _kill(process: subprocess.Popen[str]) -> None:
    """With its children: an Ipopt executable is one."""
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL) if hasattr(os, "killpg") else process.kill()
