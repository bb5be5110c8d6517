"""Derivatives of every variable by 20 parameters, beside the solve, on Pyomo models of about 50,000 variables."""

import argparse
from collections.abc import Callable
from statistics import median
from typing import Any

import pyomo.environ as pyo

import pyomo_alrel
from benchmarks.timing import seconds
from models.control import oscillator
from models.large import meshed_grid

COUNT = 20


def disturbed_oscillator() -> tuple[Any, list[Any]]:
    """Some of its controls are given."""
    model = oscillator(16_667)
    given = list(model.u.values())[8000::400][:COUNT]
    for control in given:
        control.fix(0.01)
    return model, given


def grid() -> tuple[Any, list[Any]]:
    model = meshed_grid(77)
    return model, list(model.demand.values())[::250][:COUNT]


def one_round(build: Callable[[], tuple[Any, list[Any]]]) -> tuple[float, ...]:
    """The variables, and the seconds of a plain solve, of the solve for sensitivities, and of the derivatives."""
    model, found = build()[0], list[Any]()
    plain = seconds(lambda: pyo.assert_optimal_termination(pyo.SolverFactory("alrel").solve(model)))
    model, parameters = build()
    variables = [each for each in model.component_data_objects(pyo.Var) if not each.fixed]
    solving = seconds(lambda: found.append(pyomo_alrel.sensitivities(model)))
    deriving = seconds(lambda: found.append(found[0].derivatives(variables, parameters)))
    for note in found[1].notes[:1]:
        print(note)
    return len(variables), plain, solving, deriving


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sensitivity", description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="the median of so many is shown")
    rounds = parser.parse_args().rounds
    print(f"{'':12}{'variables':>10}{'solve()':>9}{'sensitivities()':>17}{'derivatives()':>15}{'over solve()':>14}")
    for label, build in {"control": disturbed_oscillator, "power flow": grid}.items():
        size, plain, solving, deriving = map(median, zip(*(one_round(build) for _ in range(rounds))))
        print(f"{label:12}{size:10.0f}{plain:9.2f}{solving:17.2f}{deriving:15.2f}{deriving / plain:14.2f}", flush=True)


if __name__ == "__main__":
    main()
