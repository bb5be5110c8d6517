"""The first call of solve() on large Pyomo models, with duals, against Ipopt's. Needs an ipopt executable on PATH."""

import argparse
from collections.abc import Callable
from functools import partial
from statistics import geometric_mean, median
from typing import Any

import pyomo.environ as pyo

import pyomo_alrel  # noqa: F401
from benchmarks.timing import seconds
from models.control import oscillator
from models.large import capacity_scenarios, distillation, meshed_grid

MODELS = {
    "control": partial(oscillator, 15_000),
    "power flow": partial(meshed_grid, 40),
    "column": partial(distillation, 400),
    "scenarios": partial(capacity_scenarios, 1500),
}


def first_call(name: str, build: Callable[[], Any]) -> tuple[float, float, Any]:
    """The seconds, the objective and the solver."""
    model, solver = build(), pyo.SolverFactory(name)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    taken = seconds(lambda: pyo.assert_optimal_termination(solver.solve(model)))
    return taken, pyo.value(model.objective), solver


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.pyomo_solve", description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="the median of so many is shown")
    rounds, ratios = parser.parse_args().rounds, []
    if not pyo.SolverFactory("ipopt").available(exception_flag=False):
        parser.error("there is no ipopt on PATH")
    print(f"{'':12}{'variables':>10}{'alrel':>8}{'engine':>8}{'Ipopt':>8}{'ratio':>8}   objectives")
    for label, build in MODELS.items():
        ours, theirs = zip(*((first_call("alrel", build), first_call("ipopt", build)) for _ in range(rounds)))
        taken, peer = (median(run[0] for run in runs) for runs in (ours, theirs))
        engine = median(run[2].result.times.total for run in ours)
        ratios.append(taken / peer)
        figures = f"{len(ours[0][2].result.x):10}{taken:8.2f}{engine:8.2f}{peer:8.2f}{ratios[-1]:8.2f}"
        print(f"{label:12}{figures}   {ours[0][1]:.8g} {theirs[0][1]:.8g}", flush=True)
    print(f"{'geometric mean':46}{geometric_mean(ratios):8.2f}")


if __name__ == "__main__":
    main()
