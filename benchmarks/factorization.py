"""Milliseconds to factor a model's first Newton system again and solve it, on one thread.

Needs `pip install qdldl "rslab>=2" feral-solver`.
"""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from alrel.linalg.symmetric import SymmetricSolver
from alrel.model.nl.problem import NlProblem
from alrel.result import Counts, Times
from alrel.runtime.arrays import Vector
from alrel.scaling.meter import Meter
from alrel_compare.runs import find_models
from benchmarks.timing import seconds


def lower_triangle(path: Path) -> Any:
    problem = NlProblem.from_path(path)
    x, n, m = problem.start + 0.01, len(problem.start), len(problem.constraint_lower)
    hessian, jacobian, diagonal = problem.hessian_pattern(), problem.jacobian_pattern, np.arange(n + m)
    values = np.r_[problem.hessian(x, 1.0, np.full(m, 0.01)), problem.derivatives(x)[1], [1.0] * n, [-1e-8] * m]
    places = np.r_[hessian[0], jacobian[0] + n, diagonal], np.r_[hessian[1], jacobian[1], diagonal]
    return sparse.csc_matrix((values, places))


def own(lower: Any, right_side: Vector) -> Callable[[], object]:
    entries = lower.tocoo()
    solver = SymmetricSolver(len(right_side), entries.row, entries.col, Meter(Counts(), Times()))
    return lambda: (solver.factor(entries.data), solver.solve(right_side))


def with_qdldl(lower: Any, right_side: Vector) -> Callable[[], object]:
    import qdldl

    upper = lower.T.tocsc()
    solver = qdldl.Solver(upper, upper=True)
    return lambda: (solver.update(upper, upper=True), solver.solve(right_side))


def with_rslab(lower: Any, right_side: Vector) -> Callable[[], object]:
    import rslab

    rslab.set_threads(1)
    analysis = rslab.analyze(lower, path="ldlt")
    return lambda: analysis.factor(lower.data).solve(right_side)


def with_feral(lower: Any, right_side: Vector) -> Callable[[], object]:
    import feral

    matrix, solver = feral.from_scipy(lower), feral.Solver(parallel=False)
    return lambda: (solver.factor(matrix), solver.solve(right_side))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.factorization", description=__doc__)
    parser.add_argument("models", nargs="+", metavar="FILE.nl|FOLDER")
    solvers = {"alrel": own, "qdldl": with_qdldl, "rslab": with_rslab, "feral": with_feral}
    models = find_models(parser.parse_args().models)
    print(f"{'':22}" + "".join(f"{name:>10}" for name in solvers))
    for name, path in models.items():
        lower, line = lower_triangle(path), f"{name:22}"
        for prepare in solvers.values():
            try:
                work = prepare(lower, np.ones(lower.shape[0]))
                line += f"{1e3 * min(seconds(work) for _ in range(2)):10.1f}"
            except RuntimeError:
                line += f"{'fails':>10}"
        print(line, flush=True)


if __name__ == "__main__":
    main()
