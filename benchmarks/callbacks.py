"""alrel.cyipopt beside cyipopt on sparse NumPy callbacks, and its time and memory at ten times the size."""

import tracemalloc
from functools import partial
from typing import Any

import cyipopt
import numpy as np

import alrel.cyipopt
from benchmarks.timing import report, seconds
from models.callbacks import Oscillator

STEPS = 3334  # 10,002 variables


def solve(module: Any, steps: int) -> float:
    info = Oscillator(steps).problem(module).solve(np.zeros(3 * steps))[1]
    assert info["status"] == 0
    return float(info["obj_val"])


def main() -> None:
    ours, theirs = (partial(solve, module, STEPS) for module in (alrel.cyipopt, cyipopt))
    print(f"objectives: {ours():.7f} and {theirs():.7f}")
    report("10,002 variables", ours, theirs, 5)
    for steps in (STEPS, 10 * STEPS):
        time = seconds(partial(solve, alrel.cyipopt, steps))
        tracemalloc.start()
        solve(alrel.cyipopt, steps)
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        print(f"{3 * steps:7} variables: {time:.2f} s, and at most {megabytes:.0f} MB of arrays")
        tracemalloc.stop()


if __name__ == "__main__":
    main()
