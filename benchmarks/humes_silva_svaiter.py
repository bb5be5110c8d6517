"""Their table 1, under the rules of their section 3.1.

Solves take milliseconds and stop by a known optimum, so they run here, and alrel-compare only draws them.
"""

from copy import copy
from pathlib import Path
from statistics import mean
from typing import Any

import numpy as np

from alrel import Result, Status, solve
from alrel.model.nl.problem import NlProblem
from alrel.result import Iteration
from alrel.runtime.arrays import Vector
from alrel_compare import plots, tables
from alrel_compare.records import Row

COMMON: dict[str, Any] = {
    "inner": "lbfgsb",
    "penalty_rule": "fixed",
    "penalty_init": 10,  # the paper does not give its value
    "nlp_scaling_method": "none",
    "retry": False,
    "max_wall_time": 2,
}
METHODS: dict[str, dict[str, Any]] = {
    "plain": {"method": "multipliers", "criterion": "shrinking"},
    "proximal": {"method": "proximal", "criterion": "absolute"},
    "hybrid": {"method": "hybrid_extragradient", "criterion": "hybrid_primal", "sigma": 0.9},
}


def _solve(problem: NlProblem, optimum: float, seed: int, options: dict[str, Any]) -> Result:
    random, moved = np.random.default_rng(seed), copy(problem)
    moved.start = random.uniform(-2, 2, len(problem.start))
    moved.start_duals = random.uniform(0, 2, len(problem.constraint_lower)) * np.where(
        problem.constraint_upper < np.inf, -1, 1
    )
    was_close = False

    def is_done(_: Vector, line: Iteration) -> bool:
        """An update shows one iterate later."""
        nonlocal was_close
        done = line.multipliers_updated and was_close
        was_close = (
            abs(line.objective - optimum) <= max(5e-5, 1e-4 * abs(optimum)) and line.primal_infeasibility <= 1e-4
        )
        return done

    return solve(moved, callback=is_done, **COMMON, **options)


def run(models: dict[str, Path], starts: int, output: Path) -> None:
    rows = []
    print(f"\n{'':8}" + "".join(f"{method + ' ms':>14}{'#min':>7}{'failed':>7}" for method in METHODS))
    for name, path in models.items():
        problem = NlProblem.from_path(path)
        optimum = solve(problem).objective
        _solve(problem, optimum, 0, METHODS["plain"])  # pays for the imports
        # The methods take turns, so that a slow spell of the machine falls on all of them.
        runs = [[_solve(problem, optimum, seed, options) for options in METHODS.values()] for seed in range(starts)]
        line = f"{name:8}"
        for method, results in zip(METHODS, zip(*runs)):
            failures = sum(not (each.success or each.status is Status.INTERRUPTED) for each in results)
            row = Row(name, method, "failed" if failures else "optimal", not failures)
            row.seconds = mean(each.times.total for each in results)
            row.gradient_evaluations = round(mean(each.counts.gradient_evaluations for each in results))
            minimizations = mean(each.counts.multiplier_updates for each in results)
            line += f"{1e3 * row.seconds:14.2f}{minimizations:7.1f}{failures:7}"
            rows.append(row)
        print(line, flush=True)
    grouped = tables.by_solver(rows)
    for other in ("proximal", "plain"):
        pairs = [(row, grouped[other][name]) for name, row in grouped["hybrid"].items()]
        ratios = [a.seconds / b.seconds for a, b in pairs if a.solved and b.solved]
        print(
            f"hybrid over {other}, in time, on the {len(ratios)} models without a failure: "
            f"mean {np.mean(ratios):.2f}, geometric mean {tables.geometric_mean(ratios):.2f}"
        )
    plots.save_profiles([(rows, "seconds"), (rows, "gradient_evaluations")], output / "hybrid.png")
