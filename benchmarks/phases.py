"""Where the time of a solve goes: in percent by purpose, each with its factorizations, and then by kind of work."""

import argparse
import gzip
import tempfile
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from time import perf_counter
from typing import Any
from unittest.mock import patch

import alrel
from alrel.inner.newton.interior import InteriorNewton
from alrel.judgement.optimality import Optimality
from alrel.linalg.symmetric import SymmetricSolver
from alrel.run.loop import Driver
from alrel_compare.runs import find_models

# The innermost of these that is running is charged. All else is set-up: reading, scaling, ordering and the Result.
PURPOSES = {
    "step": (InteriorNewton, "step"),
    "test": (Optimality, "holds"),
    "polishing": (Driver, "_polish"),
    "estimate": (InteriorNewton, "first_multipliers"),
    "monitor": (Driver, "run"),
}
KINDS = ("evaluation", "ordering", "factorization", "substitution")


class Account:
    def __init__(self) -> None:
        self.seconds, self.factorizations = dict.fromkeys([*PURPOSES, "set-up"], 0.0), Counter[str]()
        self.running, self.since = ["set-up"], perf_counter()

    def charge(self) -> None:
        last, self.since = self.since, perf_counter()
        self.seconds[self.running[-1]] += self.since - last

    def timed(self, purpose: str, method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **keywords: Any) -> Any:
            self.charge()
            self.running.append(purpose)
            try:
                return method(*arguments, **keywords)
            finally:
                self.charge()
                self.running.pop()

        return call

    def counted(self, factor: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            self.factorizations[self.running[-1]] += 1
            return factor(*arguments)

        return call


def measure(path: Path) -> str:
    account = Account()
    with ExitStack() as stack:
        for purpose, (owner, name) in PURPOSES.items():
            stack.enter_context(patch.object(owner, name, account.timed(purpose, getattr(owner, name))))
        stack.enter_context(patch.object(SymmetricSolver, "factor", account.counted(SymmetricSolver.factor)))
        times = alrel.solve(path).times
    account.charge()
    total = sum(account.seconds.values())
    cells = [f"{100 * each / total:.0f} ({account.factorizations[name]})" for name, each in account.seconds.items()]
    cells += [f"{100 * getattr(times, kind) / total:.0f}" for kind in KINDS]
    return f"{total:8.2f}" + "".join(f"{cell:>14}" for cell in cells)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.phases", description=__doc__)
    parser.add_argument("models", nargs="+", metavar="FILE.nl|FOLDER")
    models = find_models(parser.parse_args().models)
    print(f"{'':22} seconds" + "".join(f"{name:>14}" for name in (*PURPOSES, "set-up", *KINDS)))
    with tempfile.TemporaryDirectory() as folder:
        for name, path in models.items():
            if path.suffix == ".gz":  # unpacking is no part of a solve
                (path := Path(folder, "model.nl")).write_bytes(gzip.decompress(models[name].read_bytes()))
            print(f"{name:22}{measure(path)}", flush=True)


if __name__ == "__main__":
    main()
