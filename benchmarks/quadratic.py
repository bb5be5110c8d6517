"""Convex quadratic programs against PIQP (pip install piqp), in process and without reading."""

import argparse
from statistics import geometric_mean
from typing import Any

import numpy as np
import piqp
from scipy import sparse

import alrel
from alrel.model.nl.problem import NlProblem
from alrel_compare.runs import find_models
from benchmarks.timing import seconds


def matrices(problem: NlProblem) -> tuple[Any, ...]:
    """In the order of PIQP's setup()."""
    n, m = len(problem.lower), len(problem.constraint_lower)
    zero = np.zeros(n)
    (costs, entries), constants = problem.derivatives(zero), problem.values(zero)[1]
    rows = sparse.csr_matrix((entries, problem.jacobian_pattern), (m, n))
    half = sparse.csc_matrix((problem.hessian(zero, 1.0, np.zeros(m)), problem.hessian_pattern()), (n, n))
    lower, upper = problem.constraint_lower - constants, problem.constraint_upper - constants
    equal = lower == upper
    inequalities = rows[~equal].tocsc(), lower[~equal], upper[~equal]
    hessian = sparse.triu(half + half.T - sparse.diags(half.diagonal()), format="csc")
    return hessian, costs, rows[equal].tocsc(), lower[equal], *inequalities, problem.lower, problem.upper


def solve_by_piqp(data: tuple[Any, ...], results: list[Any]) -> None:
    solver = piqp.SparseSolver()
    solver.setup(*data)
    results.append((solver.solve() == piqp.PIQP_SOLVED, solver.result.info.iter))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.quadratic", description=__doc__)
    parser.add_argument("models", nargs="+", metavar="FILE.nl|FOLDER")
    parser.add_argument("--least", type=int, default=1000, help="the fewest variables of a model that counts")
    arguments, ratios = parser.parse_args(), []
    print(f"{'':16}{'alrel':>8}{'PIQP':>8}{'ratio':>8}   iterations")
    for name, path in find_models(arguments.models).items():
        if len((problem := NlProblem.from_path(path)).lower) < arguments.least:
            continue
        data, results = matrices(problem), list[Any]()
        ours = min((alrel.solve(NlProblem.from_path(path)) for _ in range(2)), key=lambda result: result.times.total)
        peer = min(seconds(lambda: solve_by_piqp(data, results)) for _ in range(2))  # noqa: B023
        is_solved, iterations = results[0]
        ratios += [ours.times.total / peer] * (is_solved and ours.success)
        figures = f"{ours.times.total:8.3f}{peer:8.3f}{ours.times.total / peer:8.2f}"
        note = "" if is_solved and ours.success else ", not solved by both"
        print(f"{name:16}{figures}   {ours.counts.iterations} and {iterations}{note}", flush=True)
    print(f"{f'geometric mean of {len(ratios)}':32}{geometric_mean(ratios):8.2f}")


if __name__ == "__main__":
    main()
