"""Finite differences against exact derivatives, and fits that have only them."""

import zlib

import numpy as np
import pytest
from pytest import approx

import alrel
from alrel.problem.differences import Differences


def noise(x):
    return zlib.crc32(x.tobytes()) / 2**31 - 1


FREE = np.array([-np.inf]), np.array([np.inf])


@pytest.mark.parametrize("x", [0, 1])
@pytest.mark.parametrize("size", [1e-9, 1e-4, 1, 1e6])
def test_the_step_follows_the_variables_size(size, x):
    slope = Differences(lambda b: np.exp(b / size), *FREE)(np.array([x * size], float))
    assert slope[0, 0] == approx(np.exp(x) / size, rel=1e-8)


@pytest.mark.parametrize(
    "function",
    [lambda x: np.sin(x) + 1e-9 * noise(x), lambda x: np.sin(x).astype(np.float32), lambda x: 1e7 + np.sin(x)],
    ids=["noisy", "single precision", "offset"],
)
def test_the_step_follows_the_noise_and_the_error_is_known(function):
    differences, x = Differences(function, *FREE), np.array([0.7])
    error = abs(differences(x)[0, 0] - np.cos(0.7))
    assert error < 1e-4 and error / 30 < differences.errors(x)[0, 0] < 1e-3


def test_no_point_lies_outside_the_bounds():
    seen = []
    differences = Differences(lambda x: seen.append(x[0]) or x**3, np.array([1.0]), np.array([1.001]))
    assert differences(np.array([1.0]))[0, 0] == approx(3, rel=1e-7) and 1 <= min(seen) <= max(seen) <= 1.001


def test_a_fit_whose_parameters_differ_in_size():
    pressure = np.linspace(1e4, 9e5, 12)
    data = 3e-3 * pressure / (2e5 + pressure)
    result = alrel.solve(
        alrel.Functions(lambda b: np.sum((b[0] * pressure / (b[1] + pressure) - data) ** 2), [1e-2, 5e4])
    )
    assert result.success and result.x == approx([3e-3, 2e5], rel=1e-5)


def test_the_first_step_is_modest():
    points = []
    problem = alrel.Functions(lambda x: 1e6 * (x[0] - 9) ** 2, [3], gradient=lambda x: 2e6 * (x - 9))
    assert alrel.solve(problem, callback=lambda x, _: points.append(x[0])).x == approx([9])
    assert 3 < points[1] < 3.1


def test_noise_that_hides_the_minimum_is_no_success():
    result = alrel.solve(alrel.Functions(lambda x: 1 + (x[0] - 1) ** 2 + 1e-3 * noise(x), [3]), max_iter=300)
    assert not result.success and result.x == approx([1], abs=0.1)
