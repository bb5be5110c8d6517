"""Switches off each of the engine's mechanisms in turn, and reports the models lost and gained, and the iterations.

A model counts as settled if alrel ends with a verdict. It is solved again only without those mechanisms that acted in
its first solve. A name that ends in _scaled is solved under nlp_scaling_method=user-scaling.
"""

import argparse
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from fnmatch import fnmatch
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from statistics import geometric_mean
from typing import Any, NamedTuple
from unittest.mock import patch

import alrel
from alrel import Status
from alrel.attempts.recovery import Recovery
from alrel.attempts.retries import Retry
from alrel_compare.runs import find_models
from benchmarks.mechanisms import MECHANISMS, RETRIES_BY_NAME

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
    acted: frozenset[str]


class Effect(NamedTuple):
    """Of switching one mechanism off, on the models where it acted."""

    models: int
    lost: list[str]
    gained: list[str]
    iterations: float  # without it over with it: the geometric mean, where the verdict stays


@contextmanager
def _replaced(name: str, replacement: Callable[..., Any]) -> Iterator[None]:
    """`replacement` gets the mechanism's function, and then that function's arguments."""
    owner, _, attribute = MECHANISMS[name].rpartition(".")
    original = getattr(resolve_name(owner), attribute)
    with patch.object(resolve_name(owner), attribute, lambda *args: replacement(original, *args)):
        yield


def run(path: Path, seconds: float, without: str | None = None) -> Run:
    acted = set()

    def watched(name: str, function: Callable[..., Any], *args: Any) -> Any:
        if name == without:
            return None
        if result := function(*args):
            acted.add(name)
        return result

    def watched_retry(recovery: Recovery, retry: Retry, most_iterations: int) -> Any:
        name = next(name for name, each in RETRIES_BY_NAME.items() if each is retry)
        acted.add(name)
        return None if name == without else try_again(recovery, retry, most_iterations)

    try_again = Recovery._try
    scaling: dict[str, Any] = (
        {"nlp_scaling_method": "user-scaling"} if path.name.partition(".nl")[0].endswith("_scaled") else {}
    )
    with ExitStack() as stack:
        for name in MECHANISMS:
            stack.enter_context(_replaced(name, partial(watched, name)))
        stack.enter_context(patch.object(Recovery, "_try", watched_retry))
        try:
            result = alrel.solve(path, max_cpu_time=seconds, **scaling)
        except alrel.ModelError:
            return Run(0, 0, frozenset())
    return Run(RANKS.get(result.status, 0), result.counts.iterations, frozenset(acted))


def effect(before: dict[str, Run], after: dict[str, Run]) -> Effect:
    pairs = {name: (before[name], new) for name, new in after.items()}
    ratios = [(new.iterations or 1) / (old.iterations or 1) for old, new in pairs.values() if new.rank == old.rank > 0]
    lost = [name for name, (old, new) in pairs.items() if new.rank < old.rank]
    gained = [name for name, (old, new) in pairs.items() if new.rank > old.rank]
    return Effect(len(after), lost, gained, geometric_mean(ratios or [1.0]))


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
        for mechanism in (name for name in (*MECHANISMS, *RETRIES_BY_NAME) if fnmatch(name, arguments.only)):
            touched = [name for name, each in before.items() if mechanism in each.acted]
            count, lost, gained, iterations = effect(before, runs(touched, mechanism))
            names = _listed("lost", lost) + _listed("gained", gained)
            print(f"{mechanism:54}{count:9}{len(lost):6}{len(gained):8}{iterations:12.2f}{names}", flush=True)


if __name__ == "__main__":
    main()
