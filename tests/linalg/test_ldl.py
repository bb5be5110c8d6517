"""The sparse factorization, against dense linear algebra."""

import numpy as np
import pytest
from scipy import sparse

from alrel._native import Ldl
from alrel.linalg import symmetric
from alrel.problem.scaled import Meter
from alrel.result import Counts, Times


@pytest.mark.parametrize("seed", range(40))
def test_inertia_and_solution_of_indefinite_matrices(seed):
    random = np.random.default_rng(seed)
    n = random.integers(1, 80) * 2
    lower = np.tril(random.normal(size=(n, n)) * (random.random((n, n)) < random.choice([0.02, 0.1, 0.5])))
    lower[np.diag_indices(n)] = random.normal(size=n) * (random.random(n) < random.choice([0.1, 0.6, 1]))
    lower[np.arange(1, n, 2), np.arange(0, n, 2)] += 1  # regular, even with zeros on the diagonal
    matrix, pattern, right_side = lower + np.tril(lower, -1).T, lower.nonzero(), random.normal(size=n)
    ldl = Ldl(n, *pattern)
    assert ldl.factor(lower[pattern], 0.1, 1 + seed % 3) == (np.linalg.eigvalsh(matrix) < 0).sum()
    solution = ldl.solve(right_side)
    assert abs(matrix @ solution - right_side).max() < 1e-10 * max(1, abs(solution).max())


def test_a_singular_matrix_is_reported():
    assert Ldl(2, np.array([0, 1, 1]), np.array([0, 0, 1])).factor(np.ones(3), 0.1, 1) is None


def test_a_dense_row_makes_no_fill():
    n = 50_000
    ldl = Ldl(n, np.r_[np.arange(n), np.arange(1, n)], np.r_[np.arange(n), np.zeros(n - 1, int)])
    assert ldl.factor_entries <= 3 * n


def test_threads_change_no_bit():
    line = sparse.diags([-1.0, 1.9, -1.0], [-1, 0, 1], shape=(16, 16))
    lower = sparse.tril(sparse.kronsum(sparse.kronsum(line, line), line)).tocoo()
    ldl, solutions = Ldl(16**3, lower.row, lower.col), []
    for threads in (1, 2, 4):
        ldl.factor(lower.data, 1e-8, threads)
        solutions.append(ldl.solve(np.ones(16**3)).tolist())
    assert solutions[0] == solutions[1] == solutions[2]


def test_a_heavy_factorization_without_metis(monkeypatch):
    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(28, 28))
    matrix = sparse.kronsum(sparse.kronsum(line, line), line)
    lower, asked = sparse.tril(matrix).tocoo(), []
    monkeypatch.setattr(symmetric, "find_spec", asked.append)
    solver = symmetric.SymmetricSolver(28**3, lower.row, lower.col, Meter(Counts(), Times()))
    assert solver.factor(lower.data) == 0 and asked == ["pymetis"]
    assert matrix @ solver.solve(np.ones(28**3)) == pytest.approx(1)
