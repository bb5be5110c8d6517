"""The sparse factorization, against dense linear algebra."""

import numpy as np
import pytest
from scipy import sparse

from alrel._native import Ldl, Sparsity
from alrel.linalg import symmetric
from alrel.result import Counts, Times
from alrel.scaling.meter import Meter


def analysed(n, rows, columns):
    return Ldl(Sparsity(n, n, rows, columns), None)


def indefinite(seed):
    random = np.random.default_rng(seed)
    n = random.integers(1, 80) * 2
    lower = np.tril(random.normal(size=(n, n)) * (random.random((n, n)) < random.choice([0.02, 0.1, 0.5])))
    lower[np.diag_indices(n)] = random.normal(size=n) * (random.random(n) < random.choice([0.1, 0.6, 1]))
    lower[np.arange(1, n, 2), np.arange(0, n, 2)] += 1  # regular, even with zeros on the diagonal
    matrix, pattern = lower + np.tril(lower, -1).T, lower.nonzero()
    return analysed(n, *pattern), lower[pattern], matrix, random.normal(size=n)


@pytest.mark.parametrize("seed", range(40))
def test_inertia_and_solution_of_indefinite_matrices(seed):
    ldl, values, matrix, right_side = indefinite(seed)
    negative, threads = (np.linalg.eigvalsh(matrix) < 0).sum(), 1 + seed % 3
    for _ in range(2):  # as planned from the pattern, and then from the pivots
        assert ldl.factor(values, 0.1, threads, negative) == negative
        solution = ldl.solve(right_side)
        assert abs(matrix @ solution - right_side).max() < 1e-10 * max(1, abs(solution).max())
        ldl.keep_pivots()
    assert ldl.factor(values, 0.1, threads, negative // 2 - 1) == negative // 2 and not ldl.has_factors


@pytest.mark.parametrize("seed", range(3))
def test_refinement_reaches_a_nearby_matrix(seed):
    ldl, values, matrix, right_side = indefinite(seed)
    ldl.factor(values, 0.1, 1, len(matrix))
    solution = None
    for rounds in (1, 2, 3):
        solution, *sizes = ldl.refine(1.01 * values, right_side, solution)
        residual = right_side - 1.01 * matrix @ solution
        assert sizes == pytest.approx([abs(each).max() for each in (residual, solution, right_side)], rel=1e-3)
        assert sizes[0] == pytest.approx(0.01**rounds * sizes[2], rel=1e-3)


def test_kept_pivots_end_the_delays():
    """Each leaf of the tree has a zero on its diagonal."""
    n = 300
    rows, columns = np.r_[0:n, 1:n, n : 2 * n], np.r_[0:n, 0 : n - 1, 0:n]
    values, ldl = np.r_[np.full(n, 4.0), np.ones(2 * n - 1)], analysed(2 * n, rows, columns)
    assert ldl.factor(values, 0.1, 1, n) == n and (before := ldl.overrun) > 0.5
    ldl.keep_pivots()
    assert ldl.factor(values, 0.1, 1, n) == n and ldl.overrun < before / 10


def test_other_matrices_do_not_tighten_the_threshold():
    solver = symmetric.SymmetricSolver(2, np.array([0, 1, 1]), np.array([0, 0, 1]), Meter(Counts(), Times()))
    solver.borrowed().pivot_strictly()
    assert solver._strictness == 0


def test_a_singular_matrix_is_reported():
    assert analysed(2, np.array([0, 1, 1]), np.array([0, 0, 1])).factor(np.ones(3), 0.1, 1, 2) is None


def test_a_dense_row_makes_no_fill():
    n = 50_000
    ldl = analysed(n, np.r_[np.arange(n), np.arange(1, n)], np.r_[np.arange(n), np.zeros(n - 1, int)])
    assert ldl.factor_entries <= 3 * n


def test_threads_change_no_bit():
    line = sparse.diags([-1.0, 1.9, -1.0], [-1, 0, 1], shape=(16, 16))
    lower = sparse.tril(sparse.kronsum(sparse.kronsum(line, line), line)).tocoo()
    solutions = []
    for threads in (1, 2, 4):
        ldl = analysed(16**3, lower.row, lower.col)
        ldl.factor(lower.data, 1e-8, threads, 16**3)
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
