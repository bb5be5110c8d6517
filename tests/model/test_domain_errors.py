"""The errors of the module math shorten a step, whatever their words. A user's own reach the user."""

import math

import pytest
from pytest import approx

import alrel
from alrel.model import domain_errors

UNDEFINED = [
    *[(name, -2.0) for name in ("acos", "acosh", "asin", "atanh", "gamma", "lgamma", "log1p", "sqrt")],
    *[(name, value) for name in ("log", "log2", "log10") for value in (0, 0.0, -1e-300, -math.inf)],
    *[(name, math.inf) for name in ("sin", "cos", "tan", "floor")],
    ("ceil", math.nan),
    ("exp", 1e3),
    ("pow", -1.0, 0.5),
    ("fmod", 1.0, 0.0),
    ("remainder", 1.0, 0.0),
    ("fsum", [math.inf, -math.inf]),
]


def solve_beside(fail):
    """Newton's first step from 10 goes to -80."""

    def cost(x):
        return x[0] - math.log(x[0]) if x[0] > 0 else fail()

    return alrel.solve(alrel.Functions(cost, [10], gradient=lambda x: 1 - 1 / x, hessian=lambda x, w, _: [w / x**2]))


def raising(words):
    def fail(*_):
        raise ValueError(words)

    return fail


@pytest.mark.parametrize("call", UNDEFINED, ids=str)
def test_each_function_of_math(call):
    assert solve_beside(lambda: getattr(math, call[0])(*call[1:])).x == approx([1])


@pytest.mark.parametrize("words", ["math domain error", "expected argument value > -1, got -1.5e+20"])
def test_the_words_of_other_pythons(words):
    assert solve_beside(raising(words)).x == approx([1])


def test_words_that_no_python_has_yet(monkeypatch, request):
    monkeypatch.setattr(math, "sqrt", lambda x: x**0.5 if x >= 0 else raising(f"{x} has no real root")())
    domain_errors._own_wordings.cache_clear()
    request.addfinalizer(domain_errors._own_wordings.cache_clear)
    assert solve_beside(lambda: math.sqrt(-7.25)).x == approx([1])


@pytest.mark.parametrize(
    "fault",
    [
        raising("expected 2 values, got 3"),
        raising("expected a number in the file"),
        lambda: math.dist([0], [1, 2]),
        lambda: math.log(float("one")),
        lambda: math.factorial(-1),
    ],
)
def test_faults_reach_the_caller(fault):
    with pytest.raises(ValueError) as raised:
        solve_beside(fault)
    assert "alrel had called `objective`." in raised.value.__notes__
