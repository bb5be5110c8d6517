"""alrel's graph of a CasADi model against CasADi's own values and derivatives."""

import numpy as np
import pytest
from pytest import approx

ca = pytest.importorskip("casadi")

from alrel.casadi import instructions  # noqa: E402
from alrel.casadi.expansion import expanded  # noqa: E402
from alrel.casadi.graph import compiled  # noqa: E402
from models.casadi_control import oscillator, runge_kutta  # noqa: E402

# Each keeps its argument within its domain.
UNARY = {
    "NEG": lambda a: -a,
    "EXP": lambda a: ca.exp(ca.sin(a)),
    "LOG": lambda a: ca.log(1.5 + ca.cos(a)),
    "SQRT": lambda a: ca.sqrt(1 + a**2),
    "TWICE": lambda a: ca.SX.unary(ca.OP_TWICE, a),
    "TAN": lambda a: ca.tan(ca.tanh(a)),
    "ASIN": lambda a: ca.asin(0.9 * ca.sin(a)),
    "ACOS": lambda a: ca.acos(0.9 * ca.sin(a)),
    "ATAN": ca.atan,
    "SINH": lambda a: ca.sinh(ca.atan(a)),
    "COSH": lambda a: ca.cosh(ca.atan(a)),
    "ASINH": ca.asinh,
    "ACOSH": lambda a: ca.acosh(2 + a**2),
    "ATANH": lambda a: ca.atanh(0.9 * ca.cos(a)),
    "INV": lambda a: ca.SX.unary(ca.OP_INV, 2 + ca.sin(a)),
    "LOG1P": lambda a: ca.log1p(a**2),
    "EXPM1": lambda a: ca.expm1(ca.sin(a)),
    "ERF": ca.erf,
    "FABS": ca.fabs,
    "SIGN": ca.sign,
    "FLOOR": ca.floor,
    "CEIL": ca.ceil,
    "NOT": lambda a: ca.logic_not(a > 0.3),
    "CONSTPOW": lambda a: ca.constpow(2 + ca.sin(a), 1.7),
}
BINARY = {
    "ADD": lambda a, b: a + b,
    "SUB": lambda a, b: a - b,
    "MUL": lambda a, b: a * b,
    "DIV": lambda a, b: a / (2 + ca.cos(b)),
    "POW": lambda a, b: (2 + ca.sin(a)) ** ca.cos(b),
    "ATAN2": lambda a, b: ca.atan2(a, 0.1 + b**2),
    "HYPOT": lambda a, b: ca.hypot(a, 0.1 + b**2),
    "FMIN": lambda a, b: ca.fmin(a, b + 0.123),
    "FMAX": lambda a, b: ca.fmax(a, b + 0.123),
    "FMOD": lambda a, b: ca.fmod(a, 1.1 + b**2),
    "COPYSIGN": lambda a, b: ca.copysign(1.5 + ca.sin(a), b + 0.123),
    "LT": lambda a, b: a < b,
    "LE": lambda a, b: a <= b,
    "EQ": lambda a, b: ca.floor(a) == ca.floor(b),
    "NE": lambda a, b: ca.floor(a) != ca.floor(b),
    "AND": lambda a, b: ca.logic_and(a > 0, ca.floor(b)),
    "OR": lambda a, b: ca.logic_or(ca.floor(a), b > 0),
    "IF_ELSE_ZERO": lambda a, b: ca.if_else(a > b, a * b, ca.sin(a)) + ca.SX.binary(ca.OP_IF_ELSE_ZERO, a < 0.2, b),
}
LEFT_TO_CASADI = {"ERFINV": lambda x: ca.erfinv(x[0]), "REMAINDER": lambda x: ca.remainder(x[0], x[1])}


def random_model(rng):
    x, p = ca.SX.sym("x", 4), ca.SX.sym("p", 2)
    pool = [*ca.vertsplit(x), *ca.vertsplit(p), ca.SX(0.7)]
    for _ in range(rng.integers(5, 120)):
        a, b = (pool[k] for k in rng.integers(len(pool), size=2))
        table = UNARY if rng.random() < 0.4 else BINARY
        operation = table[rng.choice(list(table))]
        pool.append(operation(a) if table is UNARY else operation(a, b))
    return ca.Function("nlp", [x, p], [sum(pool[-8:]), ca.vertcat(*pool[-9::3], *pool[5:7], pool[-1])])


def assert_same(function, rng):
    problem = compiled(function)
    n, m = function.nnz_in(), function.nnz_out(1)
    z, weights = ca.SX.sym("z", n), rng.normal(size=m)
    f, g = function(z[: function.nnz_in(0)], z[function.nnz_in(0) :])
    hessian = ca.hessian(0.8 * f + ca.dot(weights, g), z)[0]
    truth = ca.Function("truth", [z], [f, g, ca.gradient(f, z), ca.jacobian(g, z), ca.tril(hessian)])
    at = rng.normal(size=n)
    gradient, entries = problem.derivatives(at)
    jacobian, lower = np.zeros((m, n)), np.zeros((n, n))
    np.add.at(jacobian, problem.jacobian_pattern, entries)
    np.add.at(lower, problem.hessian_pattern(), problem.hessian(at, 0.8, weights))
    for found, expected in zip((*problem.values(at), gradient, jacobian, lower), truth(at)):
        assert np.ravel(found) == approx(expected.full().ravel(), rel=1e-9, abs=1e-10)


@pytest.mark.parametrize("seed", range(150))
def test_random_expressions(seed):
    rng = np.random.default_rng(seed)
    assert_same(random_model(rng), rng)


def test_those_have_every_scalar_operation():
    seen = set()
    for seed in range(40):
        function = random_model(np.random.default_rng(seed))
        seen |= {instructions.CODES[function.instruction_id(k)].upper() for k in range(function.n_instructions())}
    scalar = {name.upper() for code, name in instructions.NAMES.items() if code <= ca.OP_ATAN2} | {
        "HYPOT",
        "LOG1P",
        "EXPM1",
    }
    assert scalar - seen == {"ASSIGN"}  # which CasADi simplifies away


@pytest.mark.parametrize("name", LEFT_TO_CASADI)
def test_an_unknown_operation_is_left_to_casadi(name):
    x = ca.SX.sym("x", 2)
    assert compiled(ca.Function("nlp", [x, ca.SX(0, 1)], [LEFT_TO_CASADI[name](x), x])) is None


def test_a_branch_that_is_not_taken_may_be_undefined():
    x = ca.SX.sym("x")
    root = ca.sqrt(x)
    problem = compiled(ca.Function("nlp", [x, ca.SX(0, 1)], [ca.if_else(x > 0, root * ca.sin(root), x**2), x]))
    at = np.array([-3.0])
    problem.hessian_pattern()
    assert (problem.values(at)[0], problem.derivatives(at)[0], problem.hessian(at, 1.0, np.zeros(1))) == (9, -6, 2)


def test_the_serialized_instructions_are_those_of_the_calls():
    nlp, _ = oscillator(30)
    function = ca.Function("nlp", nlp, ["x", "p"], ["f", "g"])
    asked = instructions._asked_for(function, range(function.n_instructions()))
    assert np.array_equal(instructions._serialized(function), asked)
    assert_same(function, np.random.default_rng(0))


def test_large_products_and_long_shooting_are_left_to_casadi():
    matrix, empty = ca.MX.sym("x", 10_000), ca.MX(0, 1)
    square = ca.reshape(matrix[:100], 100, 1) @ ca.reshape(matrix[:100], 1, 100)
    assert (
        expanded(ca.Function("nlp", [matrix, empty], [ca.sumsqr(square @ square @ square @ square @ square), empty]))
        is None
    )
    controls = ca.SX.sym("u", 1, 400)
    states = runge_kutta(0.02).mapaccum(400)([0, 1], controls)
    assert compiled(ca.Function("nlp", [controls.T, ca.SX(0, 1)], [ca.sumsqr(states), ca.SX(0, 1)])) is None
