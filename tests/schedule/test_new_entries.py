"""A sparse matrix that drops its zeros gains entries on the way. The answer is that of one which stores them."""

import numpy as np
import pytest
from pytest import approx
from scipy import sparse
from scipy.optimize import NonlinearConstraint, brentq, minimize

import alrel
from alrel.cyipopt import minimize_ipopt
from alrel.options import Options
from alrel.solver import Session, as_problem


def hinges(n, **changes):
    """The nearest point to (10, 10), for each of n limits y + max(0, x - a)**3 <= 10."""
    corners = np.linspace(2, 8, n)

    def excess(z):
        return np.maximum(0, z[:n] - corners)

    def jacobian(z):
        return sparse.hstack([sparse.diags(3 * excess(z) ** 2).tocsr(), sparse.eye(n)])

    def hessian(z, weight, weights):
        return sparse.diags(np.r_[6 * weights * excess(z), np.zeros(n)] + 2 * weight)

    given = {"constraints": lambda z: z[n:] + excess(z) ** 3, "jacobian": jacobian, "hessian": hessian}
    given |= {"gradient": lambda z: 2 * (z - 10), "constraint_upper": np.full(n, 10)}
    x = np.array([brentq(lambda x, a=a: x - 10 + 3 * (x - a) ** 5, a, 10) for a in corners])
    solution = np.r_[x, 10 - (x - corners) ** 3]
    return alrel.Functions(lambda z: (z - 10) @ (z - 10), np.zeros(2 * n), **given | changes), solution


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({}, {}),
        ({"hessian": None}, {}),
        ({"lower": -1, "upper": 1e20}, {"warm_start_init_point": "no"}),
        ({}, {"gradient_approximation": "finite-difference-values"}),
        ({}, {"derivative_test": "second-order"}),
    ],
    ids=str,
)
def test_a_jacobian_gains_entries(changes, options):
    problem, solution = hinges(5, **changes)
    numbers = []
    result = alrel.solve(problem, callback=lambda x, line: numbers.append(line.number), **options)
    assert result.success and result.x == approx(solution, abs=1e-5)
    assert numbers == sorted(numbers) and numbers[-1] == result.counts.iterations


def test_a_large_model_stays_sparse():
    problem, solution = hinges(3000)
    session = Session()
    result = session.solve(as_problem(problem), Options(), [])
    assert result.x == approx(solution, abs=1e-5) and len(session.solved.jacobian_pattern[0]) == 6000
    assert result.counts.iterations < 40


def test_limits_hold_over_all_runs():
    result = alrel.solve(hinges(50)[0], max_iter=4)
    assert result.status is alrel.Status.ITERATION_LIMIT and result.counts.iterations == 4


@pytest.mark.parametrize("solve", [lambda *a, **k: minimize(*a, method=alrel.minimize, **k), minimize_ipopt])
def test_beside_a_constraint_without_a_jacobian(solve):
    given, solution = hinges(2)
    rows = [
        NonlinearConstraint(lambda z: z @ z, 0, 1e3),
        NonlinearConstraint(given.constraints, -np.inf, 10, given.jacobian),
    ]
    found = solve(given.objective, given.x0, jac=given.gradient, constraints=rows)
    assert found.success and found.x == approx(solution, abs=1e-5)


def test_a_hessian_that_is_empty_at_the_start():
    problem = alrel.Functions(
        lambda x: max(0, x[0] - 5) ** 3 - 12 * x[0],
        [0.0],
        gradient=lambda x: [3 * max(0, x[0] - 5) ** 2 - 12],
        hessian=lambda x, weight, _: sparse.csr_array([[6 * weight * max(0, x[0] - 5)]]),
    )
    assert alrel.solve(problem).x == approx([7])


def test_a_row_that_is_flat_at_the_start_is_no_constant():
    """It is flat again beyond 6, where the objective alone would end."""

    def rise(x):
        return np.clip(x - 5, 0, 1)

    problem = alrel.Functions(
        lambda x: (x[0] - 10) ** 2,
        [0.0],
        gradient=lambda x: 2 * (x - 10),
        constraints=lambda x: rise(x) ** 2 * (3 - 2 * rise(x)),
        constraint_upper=0.5,
        jacobian=lambda x: sparse.csr_array([6 * rise(x) * (1 - rise(x))]),
    )
    result = alrel.solve(problem)
    assert not result.success or result.x == approx([5.5])


def test_an_undefined_matrix_adds_no_entries():
    given = hinges(3)[0]
    sound = given.jacobian
    given.jacobian = lambda z: sound(z) if z[0] < 1 else np.full((3, 6), np.nan)
    problem = as_problem(given)
    assert np.isnan(problem.derivatives(np.full(6, 2.0))[1]).all() and len(problem.jacobian_pattern[0]) == 3


def test_sensitivities_know_the_new_entries():
    problem, (x, _) = hinges(1)
    step = 1e-4
    ahead, back = (alrel.solve(hinges(1, constraint_upper=10 + each)[0], tol=1e-11).x[0] for each in (step, -step))
    answers = alrel.sensitivities(problem)
    assert answers.result.x[0] == approx(x)
    assert np.asarray(answers.derivatives([("x", 0)], [("row", 0)])).item() == approx(
        (ahead - back) / (2 * step), rel=1e-4
    )
