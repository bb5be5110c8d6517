"""Objective, rows, gradient, Jacobian and Hessian at a new point, against the ASL. Needs PyNumero's ASL library."""

import argparse
from itertools import cycle
from pathlib import Path

import numpy as np
from pyomo.contrib.pynumero.asl import AmplInterface

from alrel.model.nl.problem import NlProblem
from alrel_compare.runs import find_models
from benchmarks.timing import report


def compare(name: str, path: Path) -> None:
    """The ASL is called without AslNLP's copies and sparse matrices."""
    problem, asl = NlProblem.from_path(path), AmplInterface(str(path))
    n, m = len(problem.start), len(problem.constraint_lower)
    points = [problem.start + shift for shift in (0.01, 0.02)]  # both evaluators remember their last point
    weights, our_points, its_points = np.ones(m), cycle(points), cycle(points)
    rows, gradient, jacobian, hessian = map(np.zeros, (m, n, asl.get_nnz_jac_g(), asl.get_nnz_hessian_lag()))

    def ours() -> None:
        x = next(our_points)
        problem.values(x), problem.derivatives(x), problem.hessian(x, 1.0, weights)

    def theirs() -> None:
        x = next(its_points)
        asl.eval_f(x), asl.eval_g(x, rows), asl.eval_deriv_f(x, gradient), asl.eval_jac_g(x, jacobian)
        asl.eval_hes_lag(x, weights, hessian)

    report(name, ours, theirs, 10)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.evaluation", description=__doc__)
    parser.add_argument("models", nargs="+", metavar="FILE.nl|FOLDER", help="not compressed")
    for name, path in find_models(parser.parse_args().models).items():
        compare(name, path)


if __name__ == "__main__":
    main()
