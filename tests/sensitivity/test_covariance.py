"""Reduced Hessians and covariances, against linear regression's formulas, SciPy and NIST."""

import os
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.optimize import curve_fit

import alrel
from benchmarks.nist import matching_digits
from models.kinetics import TIMES, concentrations, kinetic_fit
from pyomo_alrel import sensitivities
from tests.support import model_of, solved, var

FORMS = pytest.mark.parametrize("gauss_newton", [False, True])
T = np.linspace(0.1, 2, 15)
Y = 2 * np.exp(-1.3 * T) + 0.5 + np.random.default_rng(0).normal(0, 0.02, 15)


def regression(design, cost=lambda r: r**2, sense=pyo.minimize, has_rows=False):
    model = pyo.ConcreteModel()
    model.b = pyo.Var(range(design.shape[1]), initialize=0)
    residuals = list(design @ np.array(list(model.b.values()), object) - Y)
    if has_rows:
        model.r, model.rows = pyo.Var(range(len(Y))), pyo.ConstraintList()
        for k in [*model.r, 0, 1]:  # the last two are redundant
            model.rows.add(model.r[k] == residuals[k])
        residuals = model.r.values()
    model.objective = pyo.Objective(expr=sum(map(cost, residuals)), sense=sense)
    return model


@FORMS
@pytest.mark.parametrize(
    "form",
    [
        {},
        {"has_rows": True},
        {"cost": lambda r: r * r / 7 + 3},
        {"cost": lambda r: 0.5 * r * r, "has_rows": True},
        {"cost": lambda r: -(4 * r**2), "sense": pyo.maximize},
    ],
)
@pytest.mark.parametrize("decades", [0, 5])
def test_linear_regression(form, gauss_newton, decades):
    design = np.vander(T, 4) * 10.0 ** (decades * np.array([1, -1, 0.5, 0]))
    model, variance = regression(design, **form), np.linalg.lstsq(np.vander(T, 4), Y, None)[1][0] / 11
    answers, inverse = sensitivities(model), np.linalg.inv(design.T @ design)
    covariance = answers.covariance(model.b, gauss_newton=gauss_newton)
    assert np.array(covariance) == approx(variance * inverse, rel=1e-6, abs=0) and not covariance.notes
    assert covariance.standard_errors[model.b[1]] == approx(np.sqrt(variance * inverse[1, 1]), rel=1e-6, abs=0)
    part = answers.covariance([model.b[2], model.b[0]], gauss_newton=gauss_newton)
    assert part[model.b[0], model.b[2]] == approx(variance * inverse[0, 2], rel=1e-6, abs=0)
    cost = form.get("cost", lambda r: r**2)
    hessian = answers.reduced_hessian(model.b, gauss_newton=gauss_newton)
    assert np.array(hessian) == approx(2 * (cost(1) - cost(0)) * design.T @ design, rel=1e-6, abs=0)


def test_a_kinetic_fit_against_scipy():
    model = kinetic_fit(steps_per_hour=400)
    covariance = sensitivities(model).covariance([model.k1, model.k2], gauss_newton=True)
    rates, expected = curve_fit(
        lambda t, *rates: np.transpose(concentrations(*rates, t)).ravel(),
        np.array(TIMES),
        model.measured.ravel(),
        [1, 0.5],
    )
    assert [model.k1.value, model.k2.value] == approx(rates, rel=1e-5)
    assert np.array(covariance) == approx(expected, rel=1e-4)


def test_the_exact_form_is_the_curvature_of_the_profile():
    model = kinetic_fit(noise=0.1)
    answers = sensitivities(model)
    exact, rough = (answers.reduced_hessian(model.k1, gauss_newton=each)[model.k1, model.k1] for each in (False, True))
    best, profile = model.k1.value, []
    for step in (-1e-3, 0, 1e-3):
        model.k1.fix(best + step)
        profile.append(solved(model, tol=1e-12).objective)
    assert exact == approx(np.diff(profile, 2)[0] / 1e-6, rel=1e-5) and exact != approx(rough, rel=1e-3)


@FORMS
@pytest.mark.parametrize("tol", [1e-6, 1e-8, 1e-10, 1e-12])
@pytest.mark.parametrize("unit", [1, 1e4])
def test_a_product_that_the_data_cannot_split(gauss_newton, tol, unit):
    def squares(a, b, k, c):
        return sum((a / unit * b * pyo.exp(-k * t) + c - y) ** 2 for t, y in zip(T.tolist(), Y.tolist()))

    model = model_of(squares, a=var(unit), b=var(3), k=var(1), c=var(0))
    answers, chosen = sensitivities(model, tol=tol), [model.a, model.b, model.k, model.c]
    covariance = answers.covariance(chosen, gauss_newton=gauss_newton)
    hessian = answers.reduced_hessian(chosen, gauss_newton=gauss_newton)
    move = {"a": 1, "b": -model.b.value / model.a.value}
    assert covariance.undetermined == hessian.undetermined == [approx(move, rel=1e-4)]
    assert "a by +1, b by -" in covariance.notes[0] and np.isnan(covariance[model.a]).all()

    model.b.fix()  # what is determined must come out as it does without b
    answers = sensitivities(model)
    rest = answers.covariance(chosen[2:], gauss_newton=gauss_newton)
    assert np.array(covariance)[2:, 2:] == approx(np.array(rest), rel=1e-5)
    others = [model.a, model.k, model.c]
    expected = np.array(answers.reduced_hessian(others, gauss_newton=gauss_newton))
    assert hessian[others, others] == approx(expected, rel=1e-4)


def test_two_combinations_are_told_apart():
    model = regression(np.transpose([T, 2 * T, T**2, T**0, -3 * T**0]))
    covariance = sensitivities(model).covariance(model.b)
    assert sorted(covariance.undetermined, key=min) == [
        approx({"b[0]": 1, "b[1]": -0.5}),
        approx({"b[3]": 1, "b[4]": 1 / 3}),
    ]
    assert np.isfinite(covariance.standard_errors).tolist() == [False, False, True, False, False]


def test_an_ill_conditioned_fit_is_not_called_singular():
    design = np.vander(T, 8)
    covariance = sensitivities(model := regression(design)).covariance(model.b, variance=1)
    assert np.array(covariance.standard_errors) == approx(np.linalg.norm(np.linalg.pinv(design), axis=1), rel=1e-4)


def test_variables_that_limits_decide():
    model = regression(np.vander(T, 4))
    model.b[0].setlb(1)
    model.known, model.twice = pyo.Var(), pyo.Var()
    model.rows = pyo.Constraint(range(2), rule=lambda m, k: [m.known == 3, m.twice == 2 * m.b[1]][k])
    answers = sensitivities(model)
    errors = answers.covariance([model.b[0], model.b[1], model.twice, model.known]).standard_errors
    assert np.isnan(errors[model.b[0]]) and "A bound holds b[0]" in errors.notes[0]
    assert errors[model.twice] == approx(2 * errors[model.b[1]]) and errors[model.known] == 0
    for chosen, words in (
        ([model.b[1], model.b[2], model.twice], r"let b\[1\], twice move"),
        (model.b, "a bound holds"),
    ):
        with pytest.raises(alrel.ModelError, match=words):
            answers.reduced_hessian(chosen)


def test_the_model_may_change_after_the_solve():
    model = model_of(None, x=var(0))
    model.y, model.w = (
        pyo.Param(range(3), initialize=dict(enumerate(each)), mutable=True) for each in ([1, 2, 9], [1, 3, 0])
    )
    model.objective = pyo.Objective(expr=sum(model.w[k] * (model.x - model.y[k]) ** 2 for k in range(3)))
    answers = sensitivities(model)
    model.w[0], model.y[1], model.x.value = 5, 7, 0
    covariance = answers.covariance(model.x, gauss_newton=True)
    assert (covariance.variance, covariance[model.x, model.x]) == approx((0.75, 0.75 / 4))


def test_another_objective_needs_the_variance():
    model = model_of(lambda x: 5 * x - 10 * pyo.log(x), x=var(1, 0))  # of 10 counts in 5 hours
    answers = sensitivities(model)
    assert answers.covariance(model.x, variance=0.5)[model.x, model.x] == approx(10 / 25)
    with pytest.raises(alrel.ModelError, match="no sum of squares: it has the term x"):
        answers.covariance(model.x)


def test_functions_without_a_hessian():
    design = np.vander(T, 3)
    problem = alrel.Functions(
        lambda b: sum((design @ b - Y) ** 2), np.zeros(3), gradient=lambda b: 2 * (design @ b - Y) @ design
    )
    covariance = alrel.sensitivities(problem).covariance("x", gauss_newton=True, jacobian=design)
    assert np.array(covariance) == approx(np.polyfit(T, Y, 2, cov=True)[1], rel=1e-6)
    assert covariance[("x", 0), ("x", 1)] == np.array(covariance)[0, 1]


@pytest.mark.skipif("ALREL_NIST" not in os.environ, reason="$ALREL_NIST must name a folder with NIST's .dat files")
def test_nists_certified_standard_errors():
    assert sum(matching_digits(path) >= 4 for path in Path(os.environ["ALREL_NIST"]).glob("*.dat")) >= 25


@pytest.mark.parametrize("cost", [lambda w, r: w**2 * r**2, lambda w, r: (w * r) ** 2, lambda w, r: (-(r * w)) ** 2])
def test_a_zero_weight_leaves_its_point_out_in_any_spelling(cost):
    data, model = [1.0, 2.0, 6.0, 50.0], model_of(None, mean=var(0))
    model.w = pyo.Param(range(4), initialize=[1, 1, 1, 0], mutable=True)
    model.objective = pyo.Objective(expr=sum(cost(model.w[k], model.mean - y) for k, y in enumerate(data)))
    assert sensitivities(model).covariance(model.mean).variance == approx(np.var(data[:3], ddof=1))
