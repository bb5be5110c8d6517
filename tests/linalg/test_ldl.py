"""The sparse factorization, against dense linear algebra."""

from functools import reduce

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial import KDTree

from alrel._native import Ldl, Sparsity
from alrel.linalg import ordering, symmetric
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


def grid(*sides, diagonal=2.0):
    lines = [sparse.diags([-1.0, diagonal, -1.0], [-1, 0, 1], shape=(side, side)) for side in sides]
    return reduce(sparse.kronsum, lines)


def solver_of(matrix):
    lower = sparse.tril(matrix).tocoo()
    return symmetric.SymmetricSolver(matrix.shape[0], lower.row, lower.col, Meter(Counts(), Times())), lower.data


def test_threads_change_no_bit():
    lower = sparse.tril(grid(24, 24, 24, diagonal=1.9)).tocoo()
    solutions = []
    for threads in (1, 2, 4):
        ldl = analysed(24**3, lower.row, lower.col)
        ldl.factor(lower.data, 1e-4, threads, 24**3)
        solutions.append(ldl.solve(np.ones(24**3)).tolist())
    assert solutions[0] == solutions[1] == solutions[2]


@pytest.mark.parametrize("threshold", [1e-8, 1e-3, 0.3])
@pytest.mark.parametrize("seed", range(4))
def test_large_fronts_with_pairs_and_delays(seed, threshold):
    """A loose threshold lets the pivots of a front's square pass. A strict one sends them back, or on to the parent."""
    random = np.random.default_rng(seed)
    pattern = sparse.tril(sparse.kron(grid(5, 5, 6), np.ones((7, 7)))).tocoo()
    is_zero = (pattern.row == pattern.col) & (random.random(pattern.nnz) < seed / 3)
    values = np.where(is_zero, 0.0, random.normal(size=pattern.nnz))
    lower = sparse.coo_matrix((values, (pattern.row, pattern.col))).toarray()
    matrix, right_side = lower + np.tril(lower, -1).T, random.normal(size=len(lower))
    ldl = analysed(len(matrix), pattern.row, pattern.col)
    assert ldl.factor(values, threshold, 1 + seed % 2, len(matrix)) == (np.linalg.eigvalsh(matrix) < 0).sum()
    solution = ldl.refine(values, right_side, ldl.refine(values, right_side, None)[0])[0]
    assert solution == pytest.approx(np.linalg.solve(matrix, right_side), rel=1e-6, abs=1e-8)


@pytest.mark.parametrize(("sides", "most"), [((200, 200), 0.65), ((20, 20, 20), 0.5)])
def test_level_sets_dissect_a_grid(sides, most):
    matrix = grid(*sides)
    lower = sparse.tril(matrix).tocoo()
    ldl = analysed(matrix.shape[0], lower.row, lower.col)
    by_degree = ldl.flops
    assert ldl.consider_dissection() and ldl.flops < most * by_degree
    assert ldl.factor(lower.data, 0.1, 1, 0) == 0
    assert matrix @ ldl.solve(np.ones(matrix.shape[0])) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(10))
def test_other_orders_of_graphs_with_several_parts_and_a_dense_row(seed):
    random = np.random.default_rng(seed)
    parts = [grid(*random.integers(1, 30, 2)), grid(*random.integers(1, 12, 3)), grid(300), sparse.eye(50)]
    body = sparse.block_diag([*parts, sparse.random(200, 200, 0.01, random_state=seed) + 9 * sparse.eye(200)])
    size = body.shape[0]
    order = random.permutation(size + 1)
    matrix = sparse.bmat([[body + body.T, np.ones((size, 1))], [np.ones((1, size)), -np.ones((1, 1))]])
    matrix = matrix.tocsr()[order][:, order]
    lower = sparse.tril(matrix).tocoo()
    ldl = analysed(size + 1, lower.row, lower.col)
    for consider in (ldl.consider_mean_fill, ldl.consider_dissection):
        before = ldl.flops
        assert consider() == (ldl.flops < before) and ldl.flops <= before
    assert ldl.factor(lower.data, 0.01, 1, size) == 1
    assert matrix @ ldl.solve(np.ones(size + 1)) == pytest.approx(1)


def test_metis_is_asked_only_for_an_irregular_mesh(monkeypatch):
    points = np.random.default_rng(0).random((12_000, 3))
    near = sparse.coo_matrix(KDTree(points).sparse_distance_matrix(KDTree(points), 0.07))
    irregular = 99 * sparse.eye(len(points)) - near
    asked = []
    with monkeypatch.context() as without_metis:
        without_metis.setattr(ordering, "find_spec", asked.append)
        solver_of(grid(28, 28, 28))
        assert not asked
        without_metis.setattr(ordering, "SETTINGS", ordering.OrderingSettings(very_heavy=1e3, least_for_metis=0))
        solver, values = solver_of(irregular)
    assert solver.factor(values) == 0 and asked == ["pymetis"]
    assert irregular @ solver.solve(np.ones(len(points))) == pytest.approx(1)


def test_a_mesh_whose_single_pivots_are_inaccurate_gets_pairs():
    """The states have no curvature, so eliminating the constraints first squares the Laplacian's condition."""
    jacobian = grid(130, 130)
    size = jacobian.shape[0]
    matrix = sparse.bmat([[1e-11 * sparse.eye(size), jacobian], [jacobian, -1e-11 * sparse.eye(size)]])
    solver, values = solver_of(matrix)
    solver._strictness = 1
    assert solver.factor(values) == size and solver._is_paired and solver._ldl.overrun < 0.1
    assert matrix @ solver.solve(np.ones(2 * size)) == pytest.approx(1)
