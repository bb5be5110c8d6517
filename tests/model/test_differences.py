"""Finite differences against exact derivatives, and fits that have only them."""

import zlib

import numpy as np
import pytest
from pytest import approx

import alrel
from alrel.differences.colouring import column_groups
from alrel.model.functions import FunctionsProblem
from tests.support import model_of, var, write


def noise(x):
    return zlib.crc32(x.tobytes()) / 2**31 - 1


def differenced(function, x, **bounds):
    """The best slope of a function of one variable, and its estimated error. The first slope's must be known too."""
    problem = FunctionsProblem(alrel.Functions(function, [x], **bounds))
    with np.errstate(all="ignore"):
        (first, first_error), _, (best, error) = (
            (problem.derivatives(problem.start)[0][0], problem.accuracy(problem.start, np.array([doubt]))[0].errors[0])
            for doubt in (False, True, False)
        )
    assert abs(first - best) <= 30 * (first_error + error)
    return best, error


@pytest.mark.parametrize("x", [0, 1])
@pytest.mark.parametrize("size", [1e-9, 1e-4, 1, 1e6])
def test_the_step_follows_the_variables_size(size, x):
    assert differenced(lambda b: np.exp(b / size), x * size)[0] == approx(np.exp(x) / size, rel=1e-8)


@pytest.mark.parametrize(
    "function",
    [lambda x: np.sin(x) + 1e-9 * noise(x), lambda x: np.sin(x).astype(np.float32), lambda x: 1e7 + np.sin(x)],
    ids=["noisy", "single precision", "offset"],
)
def test_the_step_follows_the_noise_and_the_error_is_known(function):
    slope, estimate = differenced(function, 0.7)
    error = abs(slope - np.cos(0.7))
    assert error < 1e-4 and error / 30 < estimate < 1e-3


def test_no_point_lies_outside_the_bounds():
    seen = []
    slope, _ = differenced(lambda x: seen.append(x[0]) or x**3, 1.0, lower=1, upper=1.001)
    assert slope == approx(3, rel=1e-7) and 1 <= min(seen) <= max(seen) <= 1.001


def test_a_fit_whose_parameters_differ_in_size():
    pressure = np.linspace(1e4, 9e5, 12)
    data = 3e-3 * pressure / (2e5 + pressure)
    result = alrel.solve(
        alrel.Functions(lambda b: np.sum((b[0] * pressure / (b[1] + pressure) - data) ** 2), [1e-2, 5e4])
    )
    assert result.success and result.x == approx([3e-3, 2e5], rel=1e-5)


def test_the_first_step_is_modest_where_no_curvature_is_known():
    points = []
    problem = alrel.Functions(lambda x: 1e6 * (x[0] - 9) ** 2, [3], gradient=lambda x: 2e6 * (x - 9))
    assert alrel.solve(problem, callback=lambda x, _: points.append(x[0]), nlp_scaling_method="none").x == approx([9])
    assert 3 < points[1] < 3.1


def test_noise_that_hides_the_minimum_is_no_success():
    result = alrel.solve(alrel.Functions(lambda x: 1 + (x[0] - 1) ** 2 + noise(x), [3]), max_iter=300)
    assert not result.success and "too few to find a minimum" in result.message


@pytest.mark.parametrize("seed", range(5))
def test_no_two_variables_of_a_group_share_a_function(seed):
    pattern = np.random.default_rng(seed).random((40, 60)) < 0.06
    rows, columns = pattern.nonzero()
    groups = column_groups((rows, columns), 60)
    assert sorted(np.concatenate([entries for _, entries in groups])) == list(range(len(rows)))
    assert all(pattern[:, variables].sum(axis=1).max() == 1 for variables, _ in groups)
    assert len(groups) <= 2 * pattern.sum(axis=1).max()


def test_a_banded_jacobian_costs_few_calls_at_any_size(n=1000):
    x, calls = np.random.default_rng(0).uniform(1, 2, n), []
    functions = alrel.Functions(
        np.sum, x, constraints=lambda x: calls.append(x) or x[1:] * x[:-1], constraint_upper=np.ones(n - 1),
        gradient=np.ones_like, jacobian_structure=(np.tile(np.arange(n - 1), 2), np.r_[0 : n - 1, 1:n]),
    )  # fmt: skip
    problem = FunctionsProblem(functions)
    with np.errstate(all="ignore"):
        entries = problem.derivatives(x)[1]
    rows, columns = problem.jacobian_pattern
    assert entries == approx(x[2 * rows + 1 - columns], rel=1e-8) and len(calls) <= 10


def test_scipys_sparsity_is_used():
    from scipy.optimize import NonlinearConstraint, minimize

    n, calls = 200, []
    pattern = np.eye(n - 1, n) + np.eye(n - 1, n, 1)
    rising = NonlinearConstraint(lambda x: calls.append(x) or np.diff(x**2), 0, 0, finite_diff_jac_sparsity=pattern)
    target = np.linspace(1, 3, n)
    result = minimize(
        lambda x: (x - target) @ (x - target), target, jac=lambda x: 2 * (x - target), constraints=rising,
        method=alrel.minimize,
    )  # fmt: skip
    assert result.success and result.x == approx(2) and len(calls) < 20 * (result.nit + 10)


@pytest.mark.parametrize("name", ["gradient", "jacobian"])
def test_ipopts_options_replace_a_dummy_derivative(name):
    given = {"gradient": lambda x: 2 * (x - 2), "jacobian": lambda x: 2 * x[None]} | {name: lambda x: 0 * x[None]}
    problem = alrel.Functions(
        lambda x: (x - 2) @ (x - 2), [0.1, 0.3], constraints=lambda x: [x @ x], constraint_upper=2, **given
    )
    result = alrel.solve(problem, **{f"{name}_approximation": "finite-difference-values"})
    assert result.success and result.x == approx([1, 1], abs=1e-6)


def test_they_replace_those_of_a_file_too():
    model = model_of(lambda x, y: (x - 2) ** 2 + (y - 2) ** 2, lambda x, y: x**2 + y**2 <= 2, x=var(), y=var())
    write(model)
    exact = alrel.solve("model.nl")
    result = alrel.solve("model.nl", gradient_approximation="finite-difference-values")
    assert result.success and result.x == approx([1, 1], abs=1e-6)
    assert result.counts.function_evaluations > 3 * exact.counts.function_evaluations
