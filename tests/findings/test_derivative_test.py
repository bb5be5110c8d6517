"""Planted mistakes in derivatives are found by name, and right ones are left alone."""

from dataclasses import replace

import numpy as np
import pytest

import alrel
from tests.support import model_of, var, write


def gradient(x):
    return np.array([np.exp(x[0]) + x[1] ** 2, 2 * x[0] * x[1], 2 * (x[2] - 3)])


def jacobian(x):
    return np.array([[x[1], x[0], 0], [0, 0, 1 / x[2]]])


def hessian(x, weight, weights):
    mixed = 2 * weight * x[1] + weights[0]
    last = 2 * weight - weights[1] / x[2] ** 2
    return np.array([[weight * np.exp(x[0]), 0, 0], [mixed, 2 * weight * x[0], 0], [0, 0, last]])


RIGHT = alrel.Functions(
    lambda x: np.exp(x[0]) + x[0] * x[1] ** 2 + (x[2] - 3) ** 2, [1, 2, 0], gradient=gradient, lower=0, upper=9,
    constraints=lambda x: [x[0] * x[1], np.log(x[2])], constraint_lower=[1, None], constraint_upper=[None, 1],
    jacobian=jacobian, hessian=hessian,
)  # fmt: skip
OFF_DIAGONAL = np.array([[1, 1, 1], [2, 1, 1], [1, 1, 1]])


@pytest.mark.parametrize("kind", ["first-order", "second-order", "only-second-order"])
def test_right_derivatives_pass(kind, capsys):
    result = alrel.solve(RIGHT, derivative_test=kind)
    assert result.success and not result.message and "No errors detected" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("mistake", "count", "place"),
    [
        ({"gradient": lambda x: gradient(x) * [1, 0.5, 1]}, 1, "of the objective by variable 1 is"),
        ({"jacobian": lambda x: jacobian(x) * [1, 1, -1]}, 1, "of constraint 1 by variable 2 is"),
        (
            {"jacobian": lambda x: [x[1], 1 / x[2]], "jacobian_structure": ([0, 1], [0, 2])},
            1,
            "of constraint 0 by variable 1 is given as 0,",
        ),
    ],
    ids=["gradient", "jacobian", "pattern"],
)
def test_a_wrong_first_derivative_is_named(mistake, count, place):
    message = alrel.solve(replace(RIGHT, **mistake), derivative_test="first-order", max_iter=0).message
    assert f"detected {count} error" in message and place in message


def test_a_wrong_second_derivative_is_named_with_both_values():
    problem = replace(RIGHT, hessian=lambda *given: hessian(*given) * OFF_DIAGONAL)
    message = alrel.solve(problem, derivative_test="second-order", max_iter=0).message
    assert "detected 2 error" in message
    assert "of constraint 0 by variable 1 and variable 0 is given as 2, and differences give 1\n" in message
    assert "detected" not in alrel.solve(problem, derivative_test="first-order", max_iter=0).message


def test_the_tolerance_and_the_full_list(capsys):
    problem = replace(RIGHT, gradient=lambda x: gradient(x) * [1, 1.01, 1])
    alrel.solve(problem, derivative_test="first-order", derivative_test_tol=0.1, derivative_test_print_all=True)
    log = capsys.readouterr().out
    assert "No errors detected" in log and log.count("is given as") == 6


@pytest.mark.parametrize("size", [1e-8, 1, 1e8])
@pytest.mark.parametrize("offset", [0, 1e9])
def test_no_false_alarm_in_any_units(size, offset, capsys):
    problem = alrel.Functions(
        lambda x: offset + np.cosh(x / size).sum(), [0, size], gradient=lambda x: np.sinh(x / size) / size,
        lower=-2 * size, upper=2 * size,
    )  # fmt: skip
    alrel.solve(problem, derivative_test="first-order", max_iter=0)
    assert "No errors detected" in capsys.readouterr().out


def test_a_file_is_checked_too(capsys):
    write(model_of(lambda x, y: (x - 2) ** 4 + x * y, lambda x, y: x**2 + y**2 <= 2, x=var(), y=var()))
    assert alrel.solve("model.nl", derivative_test="second-order").success
    assert "No errors detected" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("mistake", "order", "place"),
    [
        ({"gradient": lambda x: -gradient(x), "hessian": None}, "first-order", "the objective"),
        ({"jacobian": lambda x: jacobian(x) * [[-1], [1]]}, "first-order", "constraint 0"),
        ({"hessian": lambda *given: hessian(*given) * [1, 1, 1e4]}, "second-order", "variable 2"),
    ],
    ids=["gradient", "jacobian", "hessian"],
)
def test_a_failure_has_them_checked_unasked(mistake, order, place):
    result = alrel.solve(replace(RIGHT, **mistake), max_iter=60)
    advice, first, *_ = result.message.splitlines()
    assert not result.success and f"derivative_test={order}" in advice and place in first


def test_a_kink_or_a_limit_is_not_blamed_on_them():
    kink = alrel.Functions(lambda x: abs(x - [1, 0]).sum(), [3, 2], gradient=lambda x: np.where(x >= [1, 0], 1.0, -1.0))
    for result in (alrel.solve(kink, max_iter=200), alrel.solve(RIGHT, max_iter=2)):
        assert not result.success and "derivative_test" not in result.message


def test_an_error_in_the_unasked_check_loses_nothing():
    is_over = []

    def objective(x):
        if is_over:
            raise KeyError
        return x @ x

    problem = alrel.Functions(objective, [1.0], gradient=lambda x: 2 * x)
    result = alrel.solve(problem, max_iter=0, callback=lambda *_: is_over.append(True))
    assert result.status is alrel.Status.ITERATION_LIMIT
