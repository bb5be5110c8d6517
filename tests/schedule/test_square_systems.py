import re

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from tests.support import model_of, solved, var, with_suffixes


def flash(trace=1e-11):
    """Raoult's law at a given vapour fraction, in pascals, with a trace and a component that is absent."""
    feed, vapour_pressure = [0.6, 0.4 - trace, trace, 0], [2.4e5, 6e4, 9e5, 1e3]
    model = pyo.ConcreteModel()
    model.x, model.y = (pyo.Var(range(4), bounds=(0, 1), initialize=dict(enumerate(feed))) for _ in range(2))
    model.pressure = pyo.Var(bounds=(0, None), initialize=1e5)
    model.split = pyo.Param(initialize=0.5, mutable=True)
    model.balance = pyo.Constraint(range(4), rule=lambda m, k: m.split * m.y[k] + (1 - m.split) * m.x[k] == feed[k])
    model.raoult = pyo.Constraint(range(4), rule=lambda m, k: m.y[k] * m.pressure == m.x[k] * vapour_pressure[k])
    model.closure = pyo.Constraint(expr=sum(model.x.values()) == sum(model.y.values()))
    return model


def test_a_good_start_takes_a_few_steps_and_a_solution_stays_warm():
    model = flash()
    assert solved(model).counts.iterations <= 7
    assert model.x[2]() == approx(2e-11 / (1 + 9e5 / model.pressure()), rel=1e-7, abs=0) and model.y[3]() < 1e-14
    assert solved(model).counts.iterations <= 1
    model.split = 0.501
    assert solved(model).counts.iterations <= 3


def test_what_a_solve_leaves_of_a_zero_is_no_size():
    model = model_of(
        None,
        lambda x, y, z: x == 2 * y,
        lambda x, y, z: y - z == z * x,
        lambda x, y, z: x + z**2 == 2 + 1 / 9,
        x=var(2e-47),
        y=var(1e-47),
        z=var(1e-47),
    )
    result = solved(model)
    assert result.success and result.counts.attempts == 1 and model.y() - model.z() == approx(model.z() * model.x())


def test_the_duals_of_a_square_system():
    model = model_of(lambda x, y: x + y**2, lambda x, y: x**2 == 4, lambda x, y: x * y == 6, x=var(1.5, 0), y=var(2))
    assert solved(with_suffixes(model, "dual")).counts.hessian_evaluations < 10
    assert (model.dual[model.c1], model.dual[model.c2]) == approx((1 / 4 - 36 / 16, 3))


@pytest.mark.parametrize("seed", range(5))
def test_dependent_equations_are_named(seed):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(6, 6)) * 10 ** random.uniform(-3, 3, (6, 1))
    matrix[4] = 2 * matrix[1]
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(6))
    model.rows = pyo.Constraint(range(6), rule=lambda m, i: matrix[i] @ list(m.x.values()) == abs(matrix[i]).max() * i)
    message = solved(model).message
    over, under = message.splitlines()[-2:]
    assert sorted(re.findall(r"rows\[\d]", over)) == ["rows[1]", "rows[4]"] and "x[" in under


def test_a_regular_system_that_its_bounds_rule_out_is_not_called_singular():
    result = solved(model_of(None, lambda x, y: x + y == 1, lambda x, y: x - y == 3, x=var(1, 0), y=var(1, 0)))
    assert result.status.name == "INFEASIBLE" and "singular" not in result.message


def test_dependent_equations_do_not_hide_a_maximum():
    """Two equations in two variables, but they are one circle, and the start is its highest point."""
    model = model_of(
        lambda x, y: y, lambda x, y: x**2 + y**2 == 1, lambda x, y: 2 * x**2 + 2 * y**2 == 2, x=var(0), y=var(1)
    )
    assert solved(model).objective == approx(-1)
