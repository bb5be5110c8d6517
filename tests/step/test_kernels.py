"""The kernels on vectors and sparse matrices, against their twins."""

import numpy as np
import pytest
from pytest import approx

from alrel import _native as native
from tests.step import twins

seeds = pytest.mark.parametrize("seed", range(5))


def box(random, size):
    lower = np.where(random.random(size) < 0.3, -np.inf, random.normal(size=size))
    upper = np.where(random.random(size) < 0.3, np.inf, np.maximum(lower, -1) + random.choice([0, 0.01, 3], size))
    return lower, upper


@seeds
def test_vectors(seed):
    random, size = np.random.default_rng(seed), 1 + 9 * seed
    (a, b, c), (noise, room, units), bounds = random.normal(size=(3, size)), random.random((3, size)), box(random, size)
    for name, arguments in {
        "largest": (a,),
        "shifts": (a, *bounds),
        "bound_distances": (b, a, *bounds, noise),
        "moved": (np.clip(a, *bounds), b, *bounds),
        "push_inside": (a, *bounds, 0.2 * (seed + 0.1)),
        "spread": (a, b, c),
        "largest_excess": (a, noise, units),
        "dual_errors": (a, noise, room, units),
    }.items():
        assert getattr(native, name)(*arguments) == approx(getattr(twins, name)(*arguments)), name
    assert native.largest_excess(a, None, units) == approx(twins.largest_excess(a, 0, units))
    assert native.clip(a, *bounds) == approx(np.clip(a, *bounds))
    assert (native.norm(a), native.distance(a, b)) == approx((np.linalg.norm(a), abs(a - b).max()))


@seeds
def test_matrices(seed):
    random, n = np.random.default_rng(seed), 3 + 2 * seed
    dense = np.tril(random.normal(size=(n, n)) * (random.random((n, n)) < 0.5))
    rows, columns = random.permutation(np.argwhere(dense)).T
    matrix, entries, sizes = native.Sparsity(n, n, rows, columns), dense[rows, columns], random.random(n)
    (x, y), whole = random.normal(size=(2, n)), dense + np.tril(dense, -1).T
    for name, twin in (("", dense), ("transposed_", dense.T), ("symmetric_", whole)):
        assert getattr(matrix, name + "times")(entries, x) == approx(twin @ x)
        assert getattr(matrix, name + "terms")(entries, x) == approx(abs(twin) @ abs(x))
    (weights, *sums), found = (
        twins.votes(dense != 0, dense, abs(dense), x, 0.5),
        matrix.votes(entries, abs(entries), x, 0.5),
    )
    assert np.concatenate(found) == approx(np.r_[weights[rows, columns], *sums])
    assert matrix.diagonal(entries) == approx(dense.diagonal())
    assert matrix.lesser_terms(entries) == approx(abs(dense).sum(axis=1) - matrix.row_maxima(entries))
    assert matrix.weighted_row_maxima(entries, sizes) == approx((abs(dense) * sizes).max(axis=1))
    assert matrix.weighted_column_maxima(entries, sizes) == approx((abs(dense.T) * sizes).max(axis=1))
    assert matrix.strengths(entries, x, y * (x > 0), sizes) == approx(twins.strengths(dense, x, y * (x > 0), sizes))


@pytest.mark.parametrize("place", range(9))
def test_no_test_passes_over_a_nan(place):
    values, ones = np.where(np.arange(9) == place, np.nan, 1.0), np.ones(9)
    assert np.isnan([native.largest(values), native.largest_excess(values, ones, ones)]).all()
    assert np.isnan([native.dual_errors(values, None, ones, ones)[0], native.shifts(values, -ones, ones)[place]]).all()


def test_any_vector_of_numbers_is_taken_and_a_wrong_one_refused():
    assert native.largest(np.arange(-6, 3)[::2]) == 6 and native.largest(np.empty(0)) == 0
    with pytest.raises(ValueError, match="expected 2 values, got 3"):
        native.distance(np.ones(2), np.ones(3))
    with pytest.raises(TypeError):
        native.largest(np.ones((2, 2)))
