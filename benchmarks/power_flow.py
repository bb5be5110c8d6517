"""Iterations of alrel_persistent on an AC optimal power flow, each time that the loads change a little."""

import argparse
import cmath
import math
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_alrel  # noqa: F401

CHANGES = (0.001, 0.003, 0.005, 0.01) * 5  # each load changes by up to this share, at random


def read_case(path: Path, base: float = 100.0) -> Any:
    """A MATPOWER case with quadratic costs, in polar form. Each flow is a variable."""
    text = re.sub("%.*", "", path.read_text(encoding="utf-8"))
    tables = {
        name: [list(map(float, row.split())) for row in rows.split(";") if row.strip()]
        for name, rows in re.findall(r"mpc\.(\w+) = \[(.*?)\]", text, re.DOTALL)
    }
    buses, model = {row[0]: row for row in tables["bus"]}, pyo.ConcreteModel()
    loads = {(i, part): row[2 + part] / base for i, row in buses.items() for part in (0, 1)}
    model.demand = pyo.Param(list(loads), initialize=loads, mutable=True)
    model.voltage = v = pyo.Var(list(buses), bounds=lambda _, i: (buses[i][12], buses[i][11]), initialize=1)
    model.angle, model.powers, model.rows = pyo.Var(list(buses), initialize=0), pyo.VarList(), pyo.ConstraintList()
    model.angle[next(i for i, row in buses.items() if row[1] == 3)].fix()
    inflows, cost = defaultdict(list), 0.0

    def new_power(bus: float, part: int, sign: int, lower: float, upper: float) -> Any:
        power = model.powers.add()
        power.bounds, power.value = (lower / base, upper / base), (lower + upper) / (2 * base)
        inflows[bus, part].append(sign * power)
        return power

    for plant, price in zip(tables["gen"], tables["gencost"]):
        if plant[7]:
            megawatts = base * new_power(plant[0], 0, 1, plant[9], plant[8])
            new_power(plant[0], 1, 1, plant[4], plant[3])
            cost += price[4] * megawatts**2 + price[5] * megawatts + price[6]
    for start, end, r, x, charging, rating, _, _, tap, shift, is_on, *_ in tables["branch"]:
        series, ratio = 1 / complex(r, x), cmath.rect(tap or 1, math.radians(shift))
        own = series + 0.5j * charging
        ends = [(start, end, own / abs(ratio) ** 2, -series / ratio.conjugate()), (end, start, own, -series / ratio)]
        for i, j, near, far in ends * int(is_on):
            p, q = (new_power(i, part, -1, -rating, rating) for part in (0, 1))
            cos, sin = (v[i] * v[j] * f(model.angle[i] - model.angle[j]) for f in (pyo.cos, pyo.sin))
            model.rows.add(p == near.real * v[i] ** 2 + far.real * cos + far.imag * sin)
            model.rows.add(q == -near.imag * v[i] ** 2 - far.imag * cos + far.real * sin)
            model.rows.add(p**2 + q**2 <= (rating / base) ** 2)
    for i, part in loads:
        shunt = (buses[i][4], -buses[i][5])[part] / base * v[i] ** 2
        model.rows.add(sum(inflows[i, part]) - shunt == model.demand[i, part])
    model.objective = pyo.Objective(expr=cost)
    return model


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.power_flow", description=__doc__)
    parser.add_argument("case", type=Path, help="a file of PGLib-OPF")
    parser.add_argument("--seed", type=int, default=0)
    arguments, solver = parser.parse_args(), pyo.SolverFactory("alrel_persistent")
    model, random = read_case(arguments.case), np.random.default_rng(arguments.seed)
    for change in (0.0, *CHANGES):
        for load in model.demand.values():
            load.set_value(load.value * random.uniform(1 - change, 1 + change))
        pyo.assert_optimal_termination(solver.solve(model))
        print(f"{change:6.1%}{solver.result.counts.iterations:5} iterations, objective {solver.result.objective:.7g}")


if __name__ == "__main__":
    main()
