"""Values against Python's own arithmetic, and derivatives against finite differences."""

import math
import operator
import random

import numpy as np
import pytest

import alrel
from alrel.model.nl.problem import NlProblem
from tests.nl_writer import nl_file

UNARY = {
    13: math.floor, 14: math.ceil, 15: abs, 16: operator.neg, 37: math.tanh, 38: math.tan, 39: math.sqrt,
    40: math.sinh, 41: math.sin, 42: math.log10, 43: math.log, 44: math.exp, 45: math.cosh, 46: math.cos,
    47: math.atanh, 49: math.atan, 50: math.asinh, 51: math.asin, 52: math.acosh, 53: math.acos,
    79: lambda a: 1 / (1 + math.exp(-a)),
}  # fmt: skip
BINARY = {
    0: operator.add, 1: operator.sub, 2: operator.mul, 3: operator.truediv, 4: math.fmod, 5: math.pow,
    6: lambda a, b: max(a - b, 0), 48: math.atan2, 55: lambda a, b: math.trunc(a / b),
}  # fmt: skip
LOGICAL = {
    20: lambda a, b: bool(a or b), 21: lambda a, b: bool(a and b), 22: operator.lt, 23: operator.le, 24: operator.eq,
    28: operator.ge, 29: operator.gt, 30: operator.ne, 34: operator.not_,
}  # fmt: skip
LISTS = {11: min, 12: max, 54: lambda *terms: sum(terms)}
ALL = UNARY | BINARY | LOGICAL | LISTS | {
    35: lambda test, a, b: a if test else b,
    56: lambda a, digits: float(f"{a:.{int(digits)}g}"),
    57: lambda a, places: round(a, int(places)),
    58: lambda a, places: math.trunc(a * 10**places) / 10**places,
    80: lambda a, power: math.copysign(abs(a) ** power, a),
}  # fmt: skip


def evaluate(expression, values):
    if isinstance(expression, tuple):
        return ALL[expression[0]](*(evaluate(each, values) for each in expression[1:]))
    return values[int(expression[1:])] if isinstance(expression, str) else expression


def dense(shape, pattern, entries):
    matrix = np.zeros(shape)
    np.add.at(matrix, pattern, entries)
    return matrix


def first_derivatives(problem, x):
    gradient, jacobian = problem.derivatives(x)
    return np.vstack((gradient, dense((len(problem.constraint_lower), len(x)), problem.jacobian_pattern, jacobian)))


def check(objective, rows, defined, x, step=1e-6):
    def exact(x):
        values = list(x)
        for expression in defined:
            values.append(evaluate(expression, values))
        return np.array([evaluate(expression, values) for expression in (objective, *rows)], float)

    def differences(function):
        return np.array([(function(x + move) - function(x - move)) / (2 * step) for move in step * np.eye(len(x))]).T

    problem, weights = NlProblem(nl_file(objective, rows, len(x), defined)), np.linspace(0.7, -1.3, len(rows) + 1)
    assert np.r_[problem.values(x)] == pytest.approx(exact(x), rel=1e-9, abs=1e-10)
    slopes = differences(exact)
    assert first_derivatives(problem, x) == pytest.approx(slopes, abs=1e-5 * max(1, abs(slopes).max()))
    lower = dense((len(x), len(x)), problem.hessian_pattern(), problem.hessian(x, weights[0], weights[1:]))
    curvatures = differences(lambda x: weights @ first_derivatives(problem, x))
    assert lower == pytest.approx(np.tril(curvatures), abs=1e-5 * max(1, abs(curvatures).max()))


PRODUCT = (2, "v0", "v1")


@pytest.mark.parametrize(
    "expression",
    [
        *((code, (0, PRODUCT, 1) if code == 52 else PRODUCT) for code in UNARY),
        *((code, *pair) for code in BINARY for pair in ((PRODUCT, "v1"), (1.7, PRODUCT), (PRODUCT, 0.13))),
        *((code, PRODUCT, (41, "v0"), "v1") for code in LISTS),
        *((35, (code, "v0", "v1"), PRODUCT, (44, "v0")) for code in LOGICAL if code != 34),
        (35, (34, (22, "v0", "v1")), PRODUCT, (44, "v0")),
        *((5, (16, PRODUCT), power) for power in (-17, -2, -1, 0, 1, 2, 3, 7, 20)),
        *((2, (code, (2, 123, PRODUCT), 1), "v0") for code in (56, 57, 58)),
        (80, (16, PRODUCT), 2.5),
        (80, PRODUCT, 1.5),
    ],
    ids=str,
)
def test_every_operator(expression):
    check(expression, [(2, expression, "v1")], [], np.array([0.83, 0.61]))


def random_expression(generator, count, depth):
    def operand():
        return random_expression(generator, count, depth - 1)

    if depth == 0 or generator.random() < 0.1:
        return f"v{generator.randrange(count)}" if generator.random() < 0.8 else generator.uniform(-2, 2)
    return generator.choice(
        [
            lambda: (generator.choice([16, 37, 41, 46, 49, 50, 79]), operand()),
            lambda: (generator.choice([0, 1, 2, 2]), operand(), operand()),
            lambda: (generator.choice([39, 43]), (45, (41, operand()))),
            lambda: (3, operand(), (0, 2, (46, operand()))),
            lambda: (5, (0, 2, (41, operand())), (46, operand())),
            lambda: (5, (37, operand()), generator.randrange(2, 5)),
            lambda: (54, *(operand() for _ in range(generator.randrange(3, 7)))),
        ]
    )()


@pytest.mark.parametrize("seed", range(60))
def test_random_models_with_defined_variables(seed):
    generator = random.Random(seed)
    n, defined_count = generator.choice([1, 3, 6, 25]), generator.randrange(4)
    defined = [random_expression(generator, n + k, 2) for k in range(defined_count)]
    objective, *rows = (random_expression(generator, n + defined_count, 4) for _ in range(3))
    check(objective, rows, defined, np.array([generator.uniform(-1, 1) for _ in range(n)]))


@pytest.mark.parametrize(("x", "value", "slope"), [(-3, 1 + 4, -2), (-0.5, 0.5, -1), (1, -1, -1), (5, -2 + 9, 3)])
def test_piecewise_linear_term(x, value, slope):
    problem = NlProblem(nl_file((64, -2, -1, -1, 2, 3, "v0"), n=1))
    assert problem.values(np.array([x], float))[0] == value
    assert problem.derivatives(np.array([x], float))[0] == [slope]


def test_the_branch_not_taken_may_be_undefined():
    problem, x = NlProblem(nl_file((35, (29, "v0", 0), (43, "v0"), (5, "v0", 2)), n=1)), np.array([-3.0])
    assert (problem.values(x)[0], *problem.derivatives(x)[0], *problem.hessian(x, 1, np.empty(0))) == (9, -6, 2)


def test_a_domain_error_shortens_the_step():
    """From 10, Newton's first step on x - log x lands at -80."""
    result = alrel.solve(NlProblem(nl_file((1, "v0", (43, "v0")), n=1, start=[10])))
    assert result.x == pytest.approx([1]) and result.history[1].trials > 1


@pytest.mark.parametrize("wrap", [lambda inner: (41, inner), lambda inner: (0, (2, inner, 1), 0)], ids=["sin", "sum"])
def test_nesting_of_100000(wrap):
    expression, value, slope = "v0", 0.5, 1.0
    for _ in range(100_000):
        expression = wrap(expression)
        if expression[0] == 41:
            value, slope = math.sin(value), slope * math.cos(value)
    problem, x = NlProblem(nl_file((5, expression, 2), n=1, start=[0.5])), np.array([0.5])
    assert (problem.values(x)[0], *problem.derivatives(x)[0]) == pytest.approx((value**2, 2 * value * slope))
    assert alrel.solve(problem).success
