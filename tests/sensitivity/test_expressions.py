"""Named Expressions among the outputs."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import NPV_MaxExpression
from pytest import approx

import alrel
import pyomo_alrel


def shop(price=2.0, tax=0.1):
    m = pyo.ConcreteModel()
    m.price, m.tax = pyo.Param(initialize=price, mutable=True), pyo.Param(initialize=tax, mutable=True)
    m.x, m.stock = pyo.Var(range(2), bounds=(0.01, None), initialize=1), pyo.Var(initialize=3)
    m.stock.fix()
    m.spent = pyo.Expression(range(2), rule=lambda m, k: m.price**k * m.x[k])
    m.budget = pyo.Constraint(expr=m.spent[0] + m.spent[1] <= m.stock)
    m.utility = pyo.Objective(expr=pyo.log(m.x[0]) + pyo.sqrt(m.x[1]), sense=pyo.maximize)
    m.paid = pyo.Expression(expr=m.tax * m.spent[1] ** 2 / m.stock)  # no part of the solved model
    m.seven = pyo.Expression(expr=7)
    return m


def values(**data):
    pyo.SolverFactory("alrel").solve(m := shop(**data), options={"tol": 1e-11})
    return np.array([pyo.value(each) for each in (m.paid, m.x[0], m.spent[0], m.spent[1], m.seven)])


def test_derivatives_and_estimates_agree_with_solving_again():
    m = shop()
    answers, outputs = pyomo_alrel.sensitivities(m), [m.paid, m.x[0], m.spent, m.seven]
    m.x[1].value = 99  # the answers are of the solution
    table = answers.derivatives(outputs, [m.price, m.tax])
    differences = [values(price=2.001) - values(price=1.999), values(tax=0.101) - values(tax=0.099)]
    assert np.array(table) == approx(np.transpose(differences) / 0.002, abs=1e-6)
    assert table.names[0] == ["paid", "x[0]", "spent[0]", "spent[1]", "seven"] and table[m.seven, m.tax] == 0
    estimate = answers.estimate(outputs, [m.price, m.tax], [2.001, 0.1001])
    assert np.array(estimate) == approx(values(price=2.001, tax=0.1001), abs=1e-6)


def test_the_covariance_of_an_expression_is_the_delta_methods():
    m, data = pyo.ConcreteModel(), {1: 3.1, 2: 4.8, 3: 7.2, 4: 8.9, 5: 11.1}
    m.a, m.b, m.at = pyo.Var(), pyo.Var(), pyo.Param(initialize=6, mutable=True)
    m.error = pyo.Objective(expr=sum((m.a + m.b * t - y) ** 2 for t, y in data.items()))
    m.forecast, m.ratio = pyo.Expression(expr=m.a + m.b * m.at), pyo.Expression(expr=m.a / m.b)
    covariance = pyomo_alrel.sensitivities(m).covariance([m.forecast, m.b, m.ratio])
    (b, a), plain = np.polyfit(list(data), list(data.values()), 1, cov=True)
    gradients = np.array([[6, 1], [1, 0], [-a / b**2, 1 / b]])
    assert np.array(covariance) == approx(gradients @ plain @ gradients.T)


def test_what_an_expression_cannot_be():
    m = shop()
    m.unset, m.loose = pyo.Expression(), pyo.Var(initialize=1)
    m.apart, m.kinked = (
        pyo.Expression(expr=m.loose * m.x[0]),
        pyo.Expression(expr=NPV_MaxExpression((m.tax, 0)) * m.x[0]),
    )
    answers = pyomo_alrel.sensitivities(m)
    table = answers.derivatives([m.apart, m.kinked], m.price)
    assert np.isnan(table[m.apart, m.price]) and "loose" in table.notes[0] and table[m.kinked, m.price] > 0
    for name, ask in {
        "paid": lambda: answers.derivatives(m.x, m.paid),
        "seven": lambda: answers.reduced_hessian(m.seven),
        "unset": lambda: answers.derivatives(m.unset, m.price),
        "tax": lambda: answers.derivatives(m.kinked, m.tax),
        "another model": lambda: answers.derivatives(shop().paid, m.price),
    }.items():
        with pytest.raises(alrel.ModelError, match=name):
            ask()
