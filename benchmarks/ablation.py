"""Switches off each of the engine's mechanisms in turn, and reports the models lost and gained, and the iterations.

A model counts as settled if alrel ends with a verdict. A mechanism has acted on it if the iterates differ without it.
A name that ends in _scaled is solved under nlp_scaling_method=user-scaling.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from fnmatch import fnmatch
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple
from zlib import crc32

from alrel import ModelError, Status
from alrel.options.declared import Options
from alrel.solver import Session
from alrel_compare.runs import find_models
from benchmarks.mechanisms import MECHANISMS

# A verdict counts as lost if it gives way to one of a lower rank.
RANKS = {
    Status.OPTIMAL: 2,
    Status.ACCEPTABLE: 2,
    Status.UNBOUNDED: 2,
    Status.INFEASIBLE: 1,
    Status.INFEASIBLE_AND_UNBOUNDED: 1,
}
MOST_NAMED = 12


class Run(NamedTuple):
    rank: int
    iterations: int
    attempts: int
    iterates: int  # a hash of them


class Effect(NamedTuple):
    """Of switching one mechanism off, on the models where it acted."""

    models: int
    lost: list[str]
    gained: list[str]
    iterations: float  # without it over with it: the geometric mean, where the verdict stays


def run(path: Path, seconds: float, without: str | None = None) -> Run:
    is_scaled = path.name.partition(".nl")[0].endswith("_scaled")
    options = Options({"max_cpu_time": seconds, "nlp_scaling_method": "user-scaling" if is_scaled else None})
    if without:
        part, changes = MECHANISMS[without]
        options = part.replaced(options, **changes)
    try:
        result = Session().solve(path, options, [])
    except ModelError:
        return Run(0, 0, 0, 0)
    iterates = crc32(str(result.history).encode()) * (
        result.status is not Status.TIME_LIMIT
    )  # which cuts each run elsewhere
    return Run(RANKS.get(result.status, 0), result.counts.iterations, result.counts.attempts, iterates)


def effect(before: dict[str, Run], after: dict[str, Run]) -> Effect:
    pairs = {name: (before[name], new) for name, new in after.items() if new.iterates != before[name].iterates}
    ratios = [(new.iterations or 1) / (old.iterations or 1) for old, new in pairs.values() if new.rank == old.rank > 0]
    lost = [name for name, (old, new) in pairs.items() if new.rank < old.rank]
    gained = [name for name, (old, new) in pairs.items() if new.rank > old.rank]
    return Effect(len(pairs), lost, gained, geometric_mean(ratios or [1.0]))


def _listed(label: str, names: list[str]) -> str:
    return f"  {label}: {' '.join(names[:MOST_NAMED])}{' ...' * (len(names) > MOST_NAMED)}" if names else ""


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.ablation", description=__doc__)
    parser.add_argument("models", nargs="+", metavar="FILE.nl|FOLDER")
    parser.add_argument("--only", default="*", help="a glob on the mechanisms' names")
    parser.add_argument("--limit", type=float, default=20.0, help="seconds for each solve")
    parser.add_argument("-j", "--jobs", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    models = find_models(arguments.models)
    with ProcessPoolExecutor(arguments.jobs) as pool:

        def runs(names: list[str], without: str | None = None) -> dict[str, Run]:
            solve = partial(run, seconds=arguments.limit, without=without)
            return dict(zip(names, pool.map(solve, [models[name] for name in names])))

        before = runs(list(models))
        print(f"{sum(each.rank > 0 for each in before.values())} of {len(models)} models are settled.")
        print(f"{'Without':54}{'Acted on':>9}{'Lost':>6}{'Gained':>8}{'Iterations':>12}", flush=True)
        for mechanism in (name for name in MECHANISMS if fnmatch(name, arguments.only)):
            touched = [name for name, each in before.items() if each.attempts > mechanism.startswith("retry")]
            count, lost, gained, iterations = effect(before, runs(touched, mechanism))
            names = _listed("lost", lost) + _listed("gained", gained)
            print(f"{mechanism:54}{count:9}{len(lost):6}{len(gained):8}{iterations:12.2f}{names}", flush=True)


if __name__ == "__main__":
    main()
