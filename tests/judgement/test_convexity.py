"""The proof of convexity, against textbook models, eigenvalues and Jensen's inequality."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.environ import cos, cosh, exp, log, log10, sin, sqrt, tanh

from alrel.judgement.convexity import is_convex_program
from alrel.model.functions import FunctionsProblem
from alrel.model.nl.problem import NlProblem
from pyomo_alrel.translation.routes import translate
from tests.convex import quadratic_program
from tests.nl_writer import nl_file
from tests.support import model_of, var

FREE, POSITIVE, NEGATIVE, UNIT = (None, None), (0, None), (None, 0), (0, 1)
PLUS, MINUS, TIMES, OVER, POWER, MIN, MAX, ABS, LESS, IF, SQRT, LOG, EXP, SUM = (
    0, 1, 2, 3, 5, 11, 12, 15, 22, 35, 39, 43, 44, 54,
)  # fmt: skip
RARE = [13, 37, 38, 40, 41, 42, 45, 46, 47, 49, 50, 51, 52, 53, 79]  # floor, and the other elementary functions

CONVEX = [
    (lambda x, y: 2 * x - y, FREE),
    (lambda x, y: x * x + 3 * y * y, FREE),
    (lambda x, y: 2 * (x - y) * (x - y + 1), FREE),
    (lambda x, y: (x - 1) ** 4 + abs(x - y), FREE),
    (lambda x, y: exp(x**2 + y) + 2**x + 0.5**y + cosh(x - y), FREE),
    (lambda x, y: -log(x) - log10(1 - x**2 - y**2) - sqrt(y), FREE),
    (lambda x, y: x**1.5 + y**-0.5, FREE),
    (lambda x, y: x**3 + y * y * y + 1 / x + y**-2, POSITIVE),
    (lambda x, y: -(x**3) - 1 / y + x**-2, NEGATIVE),
    (lambda x, y: x * log(x) + 2 * y * (log(3 * y) - 1), FREE),
    (lambda x, y: x * log(x) + (1 - x) * log(1 - x), UNIT),
    (lambda x, y: x * log(x / (x + y)) - y * log((x + y) / y), POSITIVE),
    (lambda x, y: x * exp(x), (-2, None)),
    (lambda x, y: sqrt(x**2 + 2 * (x - y) * (x - y) + 1), FREE),
    (lambda x, y: (x**4 + y**4) ** 0.25 + (abs(x) ** 3 + abs(y) ** 3) ** (1 / 3), FREE),
    (lambda x, y: sqrt(x**2 + x * y + y**2) + sqrt(x**2 - 2 * x + 2), FREE),
    (lambda x, y: log(exp(x) + 2 * exp(x - y)) + log(1 + exp(y)), FREE),
    (lambda x, y: (x - 1) ** 2 / y + 1 / (x * y), POSITIVE),
    (lambda x, y: -sqrt(x * y) - x**0.3 * y**0.7 - log(x * y), POSITIVE),
    (lambda x, y: -x / (2 + x) - 1 / (1 / x + 1 / y), POSITIVE),
    (lambda x, y: -sin(x) - cos(y) - tanh(x), UNIT),
    (lambda x, y: x**2 - 2 * x * y + y**2 + exp(x), FREE),
    (lambda x, y: 1e-12 * x**2 + 1.9 * x * y + 1e12 * y**2, FREE),
    (lambda x, y: (x - y) ** 2 + x * y, FREE),
    (lambda x, y: exp(x**2 + x * y + y**2) - log(1 - x**2 + x * y - y**2), FREE),
]
NOT_CONVEX = [
    (lambda x, y: x * y, POSITIVE),
    (lambda x, y: x**3, (-1e-9, None)),
    (lambda x, y: x * x * x, FREE),
    (lambda x, y: 1 / x, FREE),
    (lambda x, y: x**-2, FREE),
    (lambda x, y: 1 / abs(x) + 1 / (y * y), FREE),
    (lambda x, y: -log(x**2), FREE),
    (lambda x, y: (x**2 - 1) ** 1.5, FREE),
    (lambda x, y: (x**2 - 1) ** 2, FREE),
    (lambda x, y: abs(x**2 - 1), FREE),
    (lambda x, y: sqrt(x**2 - 1), FREE),
    (lambda x, y: sqrt((x - 1e9) ** 2 - 1), FREE),
    (lambda x, y: sqrt(x**2 + y), POSITIVE),
    (lambda x, y: sqrt(abs(x)), FREE),
    (lambda x, y: (x**2 + y**2) ** 0.49, FREE),
    (lambda x, y: log(1 + x**2), FREE),
    (lambda x, y: log(exp(x) - 1), POSITIVE),
    (lambda x, y: exp(-(x**2)), FREE),
    (lambda x, y: x * log(y), POSITIVE),
    (lambda x, y: (x + 1) * log(x), POSITIVE),
    (lambda x, y: x * exp(x), (-2.1, None)),
    (lambda x, y: x / y, POSITIVE),
    (lambda x, y: x**2 / y**1.1, POSITIVE),
    (lambda x, y: -(x**0.4) * y**0.7, POSITIVE),
    (lambda x, y: -sqrt(x * y), FREE),
    (lambda x, y: -sin(x), (0, 3.2)),
    (lambda x, y: x**2 - (2 + 1e-12) * x * y + y**2, FREE),
    (lambda x, y: 1e-12 * x**2 + 2.1 * x * y + 1e12 * y**2, FREE),
    (lambda x, y: 1e9 * x**2 - 1e-30 * y**2, FREE),
    (lambda x, y: 1e10 * (x - y) ** 2 - 1e-10 * x * y, FREE),
    (lambda x, y: 1e10 * (x - y) * (x - y) - 1e-10 * x * y, FREE),
]


def problem_of(objective, *rows, bounds=FREE):
    return translate(model_of(objective, *rows, x=var(None, *bounds), y=var(None, *bounds))).problem


def from_text(objective, rows=(), **more):
    return NlProblem(nl_file(objective, rows, **more))


@pytest.mark.parametrize(("function", "bounds"), CONVEX)
def test_a_convex_function_is_proved(function, bounds):
    assert is_convex_program(problem_of(function, bounds=bounds), 1.0)
    assert is_convex_program(problem_of(lambda x, y: -function(x, y), bounds=bounds), -1.0)
    assert is_convex_program(problem_of(lambda x, y: x, lambda x, y: function(x, y) <= 9, bounds=bounds), 1.0)


@pytest.mark.parametrize(("function", "bounds"), CONVEX[1:])
def test_the_wrong_side_of_a_convex_function_is_not(function, bounds):
    assert not is_convex_program(problem_of(function, bounds=bounds), -1.0)
    assert not is_convex_program(problem_of(lambda x, y: x, lambda x, y: function(x, y) >= 9, bounds=bounds), 1.0)
    assert not is_convex_program(problem_of(lambda x, y: x, lambda x, y: function(x, y) == 9, bounds=bounds), 1.0)


@pytest.mark.parametrize(("function", "bounds"), NOT_CONVEX)
def test_a_function_that_is_not_convex_is_not_proved(function, bounds):
    assert not is_convex_program(problem_of(function, bounds=bounds), 1.0)
    assert not is_convex_program(problem_of(lambda x, y: -function(x, y), bounds=bounds), -1.0)


def test_maxima_count_in_each_spelling():
    assert is_convex_program(from_text((POWER, (MAX, (EXP, "v0"), "v1", 0), 2), [(MIN, "v0", (LOG, "v1"))]), 1.0)
    assert is_convex_program(from_text((IF, (LESS, "v0", "v1"), "v1", "v0")), 1.0)
    assert not is_convex_program(from_text((IF, (LESS, "v0", 1), 0, "v0")), 1.0)
    assert not is_convex_program(from_text((MIN, "v0", "v1")), 1.0)


def test_a_term_that_cancels_keeps_its_domain():
    two_rays = (LOG, (MINUS, (POWER, "v0", 2), 1))
    assert not is_convex_program(from_text((MINUS, two_rays, two_rays)), 1.0)


def test_a_free_row_does_not_count():
    problem = from_text((EXP, "v0"), [(EXP, "v2")], defined=[(OVER, "v1", "v0")])
    assert not is_convex_program(problem, 1.0)
    problem.constraint_lower[0] = -np.inf
    assert is_convex_program(problem, 1.0)


@pytest.mark.parametrize(
    ("objective", "convex_at", "not_convex_at"),
    [
        ((TIMES, "v2", (EXP, "v0")), [0, 2], [-1]),
        ((POWER, "v0", "v2"), [0, 1, 1.5, 2], [-2, 0.5, 3]),
        ((OVER, (POWER, "v0", 2), "v2"), [3], [0, -3]),
        ((SUM, (POWER, "v0", 2), (POWER, "v1", 2), (TIMES, (TIMES, "v2", "v0"), "v1")), [-2, 1], [2.001]),
    ],
)
def test_the_answer_follows_a_fixed_variable(objective, convex_at, not_convex_at):
    problem = from_text(objective, n=3)
    for value in convex_at + not_convex_at:
        problem.lower[2] = problem.upper[2] = value
        assert is_convex_program(problem, 1.0) == (value in convex_at)


def test_a_fixed_variable_may_make_an_equation_linear():
    problem = from_text((EXP, "v0"), [(PLUS, "v0", (TIMES, "v2", (TIMES, "v0", "v1")))], n=3)
    problem.constraint_upper[0] = 0
    for value in (0, 1):
        problem.lower[2] = problem.upper[2] = value
        assert is_convex_program(problem, 1.0) == (value == 0)


def test_discrete_choices_are_not_convex():
    model = model_of(lambda x, y: x**2 + y, x=var(), y=var(1, 0, 3, within=pyo.Integers))
    problem = translate(model).problem
    assert not is_convex_program(problem, 1.0)
    problem.lower[problem.integer_variables] = 3
    assert is_convex_program(problem, 1.0)
    problem = from_text("v0", ["v1"])
    problem.complementary_constraints = problem.complementary_variables = np.array([0])
    assert not is_convex_program(problem, 1.0)


def test_python_functions_are_not_proved():
    functions = quadratic_program(np.eye(2), np.ones(2), np.eye(2), np.zeros(2), np.ones(2))
    assert not is_convex_program(FunctionsProblem(functions), 1.0)


@pytest.mark.parametrize("seed", range(20))
def test_a_quadratic_is_judged_by_its_eigenvalues_in_any_units(seed):
    random = np.random.default_rng(seed)
    n = int(random.integers(3, 40))
    vectors = np.linalg.qr(random.normal(size=(n, n)))[0]
    units = 10 ** random.uniform(-8, 8, n)
    for least in (1e-3, 0, -1e-9):
        eigenvalues = np.r_[least, np.zeros(n // 3), random.uniform(0.1, 1, n - 1 - n // 3)]
        matrix = (vectors * eigenvalues) @ vectors.T * np.outer(units, units)
        rows = [(SUM, *[(TIMES, entry, f"v{j}") for j, entry in enumerate(row)]) for row in matrix]
        problem = from_text((SUM, *[(TIMES, f"v{i}", row) for i, row in enumerate(rows)]), n=n)
        assert is_convex_program(problem, 1.0) == (least >= 0)


def test_a_variance_is_convex():
    names = [f"v{j}" for j in range(50)]
    squares = (SUM, *[(POWER, name, 2) for name in names])
    for count in (50, 49.9):
        problem = from_text((MINUS, squares, (OVER, (POWER, (SUM, *names), 2), count)), n=50)
        assert is_convex_program(problem, 1.0) == (count == 50)


def test_a_deep_model_and_the_square_of_a_long_sum_are_proved():
    n = 20_000
    nested = "v0"
    for j in range(1, n):
        nested = (MAX, (TIMES, 0.5, nested), (EXP, (PLUS, "v1", j / n)))
    assert is_convex_program(from_text(nested), 1.0)
    long_square = (POWER, (SUM, *[f"v{j}" for j in range(n)]), 2)
    objective = (SUM, long_square, (POWER, "v0", 2), (TIMES, "v0", "v1"), (POWER, "v1", 2))
    assert is_convex_program(from_text(objective, n=n), 1.0)


def random_expression(random, depth, earlier):
    """Earlier parts come again, as in x log x. The variable v2 stands for a parameter."""

    def pick(choices):
        return choices[random.integers(len(choices))]

    def part():
        return random_expression(random, depth - 1, earlier)

    if earlier and random.random() < 0.2:
        return pick(earlier)
    if depth == 0 or random.random() < 0.15:
        return pick(["v0", "v0", "v1"])
    number = pick([-2, -1, -0.5, 0.5, 1, 2, 3, "v2"])
    makers = [
        lambda: (pick([PLUS, PLUS, MINUS, MIN, MAX]), part(), part()),
        lambda: (pick([TIMES, OVER]), part(), part()),
        lambda: (pick([PLUS, TIMES, OVER, MIN, MAX, POWER]), number, part()),
        lambda: (PLUS, (TIMES, number, part()), pick([-1, 0, 1])),
        lambda: (pick([POWER, POWER, POWER, 80]), part(), pick([-2, -1, -0.5, 0.3, 0.5, 1.5, 2, 2, 3, 4, "v2"])),
        lambda: (pick([ABS, SQRT, LOG, LOG, EXP, EXP, pick(RARE)]), part()),
    ]
    earlier.append(pick(makers)())
    return earlier[-1]


def jensen_fails(problem, sense, random, trials=60):
    """Whether the objective, or its domain, is seen not to be convex."""
    lower, upper = np.maximum(problem.lower, -4), np.minimum(problem.upper, 4)
    for _ in range(trials):
        a, b = random.uniform(lower, upper, (2, len(lower)))
        share = random.random()
        at_a, at_b, between = (sense * problem.values(x)[0] for x in (a, b, b + share * (a - b)))
        if not (math.isfinite(at_a) and math.isfinite(at_b)) or max(abs(at_a), abs(at_b)) > 1e12:
            continue
        if not between <= share * at_a + (1 - share) * at_b + 1e-7 * (1 + abs(at_a) + abs(at_b)):
            return True
    return False


def proved_models(random, count):
    boxes = [(-np.inf, np.inf), (0, np.inf), (0, 1), (0.5, 3), (-np.inf, 0), (-3, -0.5), (-1, 1)]
    for _ in range(count):
        objective = random_expression(random, random.integers(2, 5), [])
        problem = from_text(objective, n=3)
        for _ in range(4):
            problem.lower[:2], problem.upper[:2] = np.array(boxes)[random.integers(len(boxes), size=2)].T
            problem.lower[2] = problem.upper[2] = random.choice([-1, 0, 0.5, 1, 2])
            for sense in (1.0, -1.0):
                if problem.degrees()[0] > 1 and is_convex_program(problem, sense):
                    yield objective, problem, sense


@pytest.mark.parametrize("seed", range(3))
def test_each_proved_model_meets_jensens_inequality(seed):
    random = np.random.default_rng(seed)
    count = 0
    for objective, problem, sense in proved_models(random, 400):
        assert not jensen_fails(problem, sense, random), (objective, sense, problem.lower, problem.upper)
        count += 1
    assert count > 400
