"""Small models and re-solves. Needs an ipopt executable on PATH."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import pyomo.environ as pyo

import pyomo_alrel  # noqa: F401
from benchmarks.timing import report
from models.control import oscillator
from models.hock_schittkowski import hs071


def cold_solve(name: str, models: list[pyo.ConcreteModel]) -> None:
    pyo.assert_optimal_termination(pyo.SolverFactory(name).solve(models.pop()))


def control_loop(name: str, models: list[pyo.ConcreteModel]) -> None:
    """The plant follows the plan for one step, and is then pushed a little."""
    model, solver = models.pop(), pyo.SolverFactory(name)
    for step in range(50):
        pyo.assert_optimal_termination(solver.solve(model))
        model.start["x"], model.start["v"] = model.x[1].value, model.v[1].value + 0.01 * (-1) ** step


def main() -> None:
    argparse.ArgumentParser(prog="python -m benchmarks.small", description=__doc__).parse_args()
    models = [hs071() for _ in range(2 * 101)]
    report("HS71 through Pyomo, cold", partial(cold_solve, "alrel", models), partial(cold_solve, "ipopt", models), 100)
    models = [oscillator(100) for _ in range(2 * 6)]
    loops = partial(control_loop, "alrel_persistent", models), partial(control_loop, "ipopt", models)
    report("a control loop of 50 solves", *loops, 5)
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "hs071.nl"))
        hs071().write(path)
        run = partial(subprocess.run, check=True, stdout=subprocess.DEVNULL)
        commands = partial(run, ["alrel", path, "-AMPL"]), partial(run, [sys.executable, "-c", "import numpy"])
        report("the executable, against importing NumPy", *commands, 30)
        resident = partial(commands[0], env=os.environ | {"ALREL_RESIDENT": "3"})
        resident()
        time.sleep(1)  # for its imports
        report("the resident executable", resident, partial(run, ["ipopt", path, "-AMPL"]), 30)


if __name__ == "__main__":
    main()
