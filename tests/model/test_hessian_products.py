"""Models that give products with their Hessian, and large ones with bounds alone."""

import numpy as np
import pytest
from pytest import approx
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint, minimize, rosen, rosen_der, rosen_hess, rosen_hess_prod
from scipy.sparse.linalg import aslinearoperator

import alrel
from models.deblurring import Deblurring


def on_a_ball(n, **parts):
    ball = NonlinearConstraint(
        lambda x: x @ x,
        -np.inf,
        n / 2,
        jac=lambda x: 2 * x,
        hess=lambda x, v: aslinearoperator(2 * v[0] * sparse.eye(n)),
    )
    return minimize(rosen, np.full(n, 0.5), jac=rosen_der, method=alrel.minimize, constraints=ball, **parts)


@pytest.mark.parametrize("n", [5, 40, 150])
def test_products_give_the_solution_of_the_hessian_in_fewer_steps_than_gradients_alone(n):
    exact, by_products, plain = on_a_ball(n, hess=rosen_hess), on_a_ball(n, hessp=rosen_hess_prod), on_a_ball(n)
    assert by_products.success and by_products.x == approx(exact.x, abs=1e-6)
    assert by_products.nhev > 0 == plain.nhev and by_products.nit < plain.nit


def test_products_in_other_units_with_a_fixed_variable_and_a_maximum():
    units = np.geomspace(1e-4, 1e4, 30)
    target = np.linspace(1, 2, 30)
    problem = alrel.Functions(
        lambda x: -np.cosh(x / units - target).sum(),
        3 * units,
        gradient=lambda x: -np.sinh(x / units - target) / units,
        hessian_product=lambda x, weight, _, v: -weight * np.cosh(x / units - target) * v / units**2,
        lower=np.r_[3 * units[0], np.zeros(29)],
        upper=np.r_[3 * units[0], np.full(29, np.inf)],
        maximize=True,
    )
    result = alrel.solve(problem, print_level=0)
    assert result.success and (result.x / units)[1:] == approx(target[1:]) and result.counts.iterations < 15


def test_a_product_of_the_wrong_size_is_named():
    problem = alrel.Functions(rosen, np.zeros(3), gradient=rosen_der, hessian_product=lambda *_: np.ones(2))
    with pytest.raises(alrel.ModelError, match="Hessian's product has 2 entries, not 3"):
        alrel.solve(problem, print_level=0)


def test_limited_memory_leaves_the_products_alone():
    found = on_a_ball(5, hessp=rosen_hess_prod, options={"hessian_approximation": "limited-memory"})
    assert found.success and found.nhev == 0


@pytest.mark.parametrize("has_products", [False, True])
def test_deblurring_reaches_the_optimum_of_lbfgsb_with_about_its_gradients(has_products):
    model = Deblurring(48)
    parts = {"jac": model.gradient, "bounds": Bounds(0, 1)}
    peer = minimize(model.objective, model.start, method="L-BFGS-B", options={"ftol": 0, "gtol": 1e-8}, **parts)
    hessp = model.hessian_product if has_products else None
    found = minimize(model.objective, model.start, method=alrel.minimize, hessp=hessp, **parts)
    assert found.alrel.status is alrel.Status.OPTIMAL and found.fun == approx(peer.fun, rel=1e-9)
    assert found.njev < (0.5 if has_products else 1.5) * peer.njev and found.alrel.counts.factorizations < 20


def test_a_large_box_problem_leaves_a_saddle_at_its_start():
    def gradient(x):
        return np.r_[4 * x[0] * (x[0] ** 2 - 1), 2 * x[1:]]

    problem = alrel.Functions(
        lambda x: (x[0] ** 2 - 1) ** 2 + x[1:] @ x[1:], np.r_[0, np.ones(2500)], gradient=gradient
    )
    result = alrel.solve(problem, print_level=0)
    assert result.success and result.objective == approx(0, abs=1e-10)


def test_a_large_box_problem_that_is_undefined_on_its_bounds():
    costs = np.linspace(0, 9, 2500)
    problem = alrel.Functions(
        lambda x: x @ (np.log(x) + costs), np.ones(2500), gradient=lambda x: np.log(x) + 1 + costs, lower=0
    )
    result = alrel.solve(problem, print_level=0)
    assert result.success and result.x == approx(np.exp(-1 - costs), rel=1e-4)


def test_a_large_box_problem_without_a_minimum():
    signs = np.r_[-1.0, np.ones(2500)]
    problem = alrel.Functions(lambda x: signs @ x, np.ones(2501), gradient=lambda x: signs, lower=0)
    assert alrel.solve(problem, print_level=0).status is alrel.Status.UNBOUNDED
