"""Factors and solves a model's own Newton matrix beside MKL's Pardiso, on one thread. Needs `pip install pypardiso`.

The matrix is the last of a solve's first iterations. Pardiso has the settings that Ipopt gives it.
"""

import argparse
import os
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_THREADING_LAYER="SEQUENTIAL")

import numpy as np
from scipy import sparse

import alrel
from alrel.linalg.kkt import KktSystem
from alrel.linalg.symmetric import SymmetricSolver
from alrel.runtime.arrays import Vector
from alrel_compare.runs import find_models
from benchmarks.timing import seconds

ROUNDS = 3
# By the manual's numbers: METIS, no refinement, scaling, matching, 2x2 pivots, and a report of fill and work.
PARDISO_SETTINGS = {1: 1, 2: 2, 8: 0, 10: 12, 11: 2, 13: 2, 18: -1, 19: -1, 21: 3, 24: 1}
SYMMETRIC_INDEFINITE = -2
ANALYSIS, FACTORIZATION, SUBSTITUTION = 11, 22, 33


class Measured(NamedTuple):
    entries: float  # of the factors
    flops: float
    factorization: float  # seconds
    substitution: float


def newton_matrix(path: Path, iterations: int) -> tuple[SymmetricSolver, Vector]:
    """Returns the solver, with its plan, and the entries of its last matrix of the right inertia."""
    found: list[tuple[SymmetricSolver, Vector]] = []
    factor = KktSystem.factor

    def noting(system: KktSystem, primal: Vector, dual: Vector) -> bool:
        is_convex = factor(system, primal, dual)
        if is_convex:
            found[:] = [(system.solver, system._values.copy())]
        return is_convex

    with patch.object(KktSystem, "factor", noting):
        alrel.solve(path, max_iter=iterations)
    return found[0]


def own(solver: SymmetricSolver, values: Vector) -> Measured:
    right_side = np.ones(solver.size)
    factorization = min(seconds(lambda: solver.factor(values)) for _ in range(ROUNDS))
    substitution = min(seconds(lambda: solver.substitute(right_side)) for _ in range(ROUNDS))
    return Measured(solver._ldl.factor_entries, solver._ldl.flops, factorization, substitution)


def with_pardiso(solver: SymmetricSolver, values: Vector) -> Measured:
    from pypardiso import PyPardisoSolver

    upper = sparse.csr_matrix((values, (np.minimum(*solver.pattern), np.maximum(*solver.pattern))))
    right_side = np.ones(solver.size)
    pardiso = PyPardisoSolver(SYMMETRIC_INDEFINITE)
    for number, value in PARDISO_SETTINGS.items():
        pardiso.set_iparm(number, value)

    def time_of(phase: int, rounds: int) -> float:
        pardiso.set_phase(phase)
        return min(seconds(lambda: pardiso._call_pardiso(upper, right_side)) for _ in range(rounds))

    time_of(ANALYSIS, 1)
    entries, flops = float(pardiso.get_iparm(18)), 1e6 * pardiso.get_iparm(19)
    measured = Measured(entries, flops, time_of(FACTORIZATION, ROUNDS), time_of(SUBSTITUTION, ROUNDS))
    pardiso.free_memory(everything=True)
    return measured


def dgemm_rate(size: int = 1500) -> float:
    matrix = np.ones((size, size))
    other = matrix.copy()
    return 2 * size**3 / min(seconds(lambda: matrix @ other) for _ in range(ROUNDS))


def cells(measured: Measured, dgemm: float) -> str:
    rate = measured.flops / measured.factorization
    times = f"{1e3 * measured.factorization:10.1f}{1e3 * measured.substitution:10.1f}"
    return f"{measured.entries / 1e6:10.2f}{measured.flops / 1e9:8.2f}{times}{rate / 1e9:9.1f}{rate / dgemm:9.0%}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.factorization", description=__doc__)
    parser.add_argument("models", nargs="+", metavar="FILE.nl|FOLDER")
    parser.add_argument("--iterations", type=int, default=5, help="that lead to the matrix")
    arguments = parser.parse_args()
    dgemm = dgemm_rate()
    print(f"dgemm does {dgemm / 1e9:.1f} GFlop/s. Fill is in millions of entries, and times are in milliseconds.")
    print(f"{'':30}{'fill':>10}{'GFlop':>8}{'factor':>10}{'solve':>10}{'GFlop/s':>9}{'of dgemm':>9}")
    for name, path in find_models(arguments.models).items():
        solver, values = newton_matrix(path, arguments.iterations)
        for label, measure in (("alrel", own), ("Pardiso", with_pardiso)):
            print(f"{name:22}{label:8}{cells(measure(solver, values), dgemm)}", flush=True)


if __name__ == "__main__":
    main()
