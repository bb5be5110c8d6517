"""A finding stays in the Result, but is spoken only where it affects the user's answer, and only once."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo import dae
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pytest import approx

import alrel
import pyomo_alrel
from tests.support import model_of, solved, var, with_suffixes


def kinds(result):
    return [each.kind for each in result.findings]


def twice_stated():
    rows = lambda x, y: x + y == 1, lambda x, y: 2 * x + 2 * y == 2
    return model_of(lambda x, y: x**2 + y**2, *rows, x=var(), y=var())


def control(cost):
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.x, m.u = pyo.Var(m.t, initialize=1), pyo.Var(m.t, bounds=(-5, 5))
    m.rate = dae.DerivativeVar(m.x)
    m.motion = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == m.u[t] - m.x[t])
    m.x[0].fix(1)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=4, ncp=2)
    m.cost = pyo.Objective(expr=cost(m))
    return m


def test_redundant_constraints_matter_only_for_the_duals(caplog):
    result = solved(twice_stated())
    assert kinds(result) == ["redundant"] and not result.message and not caplog.text
    assert "redundant" in solved(with_suffixes(twice_stated(), "dual")).message and caplog.text.count("redundant") == 1
    pyo.SolverFactory("alrel").solve(twice_stated(), suffixes=["dual"])
    assert caplog.text.count("redundant") == 2


def test_duals_that_are_asked_for_later_get_the_warning_then(caplog):
    results = NewFactory("alrel").solve(twice_stated())
    assert not caplog.text
    results.solution_loader.get_duals(), results.solution_loader.get_duals()
    assert caplog.text.count("redundant") == 1


def test_the_first_control_of_a_collocation_is_no_mistake(caplog):
    result = solved(control(lambda m: sum(m.x[t] ** 2 + m.u[t] ** 2 for t in m.t if t)))
    assert sorted(result.findings[0].components) == ["rate[0]", "u[0]"] and not result.message and not caplog.text


def test_states_that_are_not_unique_are(caplog):
    model = control(lambda m: m.x[1] ** 2 - m.x[1])
    model.u.setlb(None), model.u.setub(None)
    assert "not unique" in solved(model).message and "not unique" in caplog.text


def test_a_printed_log_is_the_only_warning(caplog, capsys):
    pyo.SolverFactory("alrel").solve(model_of(lambda x, y: (x + y - 1) ** 2, x=var(), y=var()), tee=True)
    assert capsys.readouterr().out.count("not unique") == 1 and "not unique" not in caplog.text


def test_a_frame_that_can_shift_and_turn_is_reported():
    random = np.random.default_rng(0)
    places = random.uniform(-5, 5, (20, 2))
    m = pyo.ConcreteModel()
    m.p = p = pyo.Var(range(20), range(2), initialize=lambda _, i, k: places[i, k])
    pairs = [(i, j) for i in range(20) for j in range(max(0, i - 4), i)]
    measured = {(i, j): math.dist(places[i], places[j]) + 0.02 * random.normal() for i, j in pairs}
    lengths = {(i, j): pyo.sqrt((p[i, 0] - p[j, 0]) ** 2 + (p[i, 1] - p[j, 1]) ** 2) for i, j in pairs}
    m.error = pyo.Objective(expr=sum((lengths[pair] - measured[pair]) ** 2 for pair in pairs) / 0.02**2)
    assert "not unique" in solved(m).message
    p[0, :].fix(), p[1, 0].fix()
    assert not solved(m).findings


@pytest.mark.parametrize("place", ["objective", "constraint", "bound", "output"])
def test_a_derivative_through_a_kink_does_not_exist(place):
    m = pyo.ConcreteModel()
    m.p, m.x = pyo.Param(initialize=1.0, mutable=True), pyo.Var()
    kinked = abs(m.p - 1) + 2
    m.cost = pyo.Objective(expr=(m.x - kinked) ** 2 if place == "objective" else m.x**2)
    if place == "constraint":
        m.least = pyo.Constraint(expr=m.x - kinked >= 0)
    if place == "bound":
        m.x.setlb(kinked)
    m.output = pyo.Expression(expr=m.x + kinked if place == "output" else m.x)
    at_kink = pyomo_alrel.sensitivities(m).derivatives(m.output, m.p)
    assert np.isnan(np.array(at_kink)).all() and any("no derivative" in each for each in at_kink.notes)
    m.p = 0.999
    assert np.array(pyomo_alrel.sensitivities(m).derivatives(m.output, m.p)).item() == approx(-1)


def test_a_kink_in_a_fixed_cost_leaves_the_solutions_derivative():
    m = pyo.ConcreteModel()
    m.p, m.x = pyo.Param(initialize=1.0, mutable=True), pyo.Var()
    m.cost = pyo.Objective(expr=(m.x - 2 * m.p) ** 2 + abs(m.p - 1))
    found = pyomo_alrel.sensitivities(m).derivatives([m.x, m.cost], m.p)
    assert found[m.x, m.p] == approx(2) and math.isnan(found[m.cost, m.p])


def test_a_singular_system_is_a_finding():
    rows = lambda x, y, z: x == 1, lambda x, y, z: x**2 == 4, lambda x, y, z: y + z == 1
    result = solved(model_of(None, *rows, x=var(1), y=var(), z=var()))
    (finding,) = [each for each in result.findings if each.kind == "singular"]
    assert dict(zip(finding.components, finding.numbers)) == {"c1": 1, "c2": 1, "y": -1, "z": -1}
    assert finding.text in result.message


def test_a_wrong_derivative_is_a_finding():
    model = alrel.Functions(lambda x: (x[0] - 1) ** 2, [3.0], gradient=lambda x: 4 * (x - 1))
    result = alrel.solve(model, derivative_test="first-order")
    assert kinds(result)[0] == "wrong derivative" and result.findings[0].text in result.message


def test_a_kink_in_python_code_is_a_finding():
    model = alrel.Functions(
        lambda x: abs(x[0] - 1 / 3) + 2 * abs(x[0] + x[1] - 0.7) + x[1] ** 2,
        [3.0, 1.0],
        gradient=lambda x: np.array([np.sign(x[0] - 1 / 3), 2 * x[1]]) + 2 * np.sign(x[0] + x[1] - 0.7),
    )
    result = alrel.solve(model)
    assert kinds(result) == ["kink"] and result.findings[0].text in result.message
