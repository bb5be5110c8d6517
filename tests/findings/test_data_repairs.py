"""Repairs that change one datum, or one number that many bounds share. Each new value is known in closed form."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pytest import approx

import alrel
from alrel import Status
from tests.support import solved, with_suffixes

NEED = [70, 90, 105, 114, 108, 80]


def line(capacity, limit=lambda m, flow: flow <= m.capacity):
    """`capacity` is a component. The peak needs 114."""
    m, hours = pyo.ConcreteModel(), range(len(NEED))
    m.capacity = capacity
    m.flow = pyo.Var(hours, bounds=(0, None), initialize=50)
    m.served = pyo.Constraint(hours, rule=lambda m, t: m.flow[t] == NEED[t])
    m.cost = pyo.Objective(expr=sum(each**2 for each in m.flow.values()))
    if limit:
        m.line = pyo.Constraint(hours, rule=lambda m, t: limit(m, m.flow[t]))
    return m


def param(value, **keywords):
    return pyo.Param(initialize=value, mutable=True, **keywords)


def only_change(result):
    assert result.status is Status.INFEASIBLE and result.repair.is_optimal
    (change,) = result.repair.changes
    return change


def kinds(result):
    return [each.kind for each in result.findings]


@pytest.mark.parametrize("name", ["alrel", "alrel_persistent"])
@pytest.mark.parametrize(
    ("limit", "least"),
    [
        (lambda m, flow: flow <= m.capacity, 114),
        (lambda m, flow: flow**2 <= m.capacity**2, 114),
        (lambda m, flow: flow / m.capacity <= 1, 114),
        (lambda m, flow: (10, flow, 0.5 * m.capacity + 50), 128),
        (lambda m, flow: flow <= 10 * pyo.sqrt(m.capacity), 129.96),
    ],
)
def test_the_first_line_names_the_param_and_its_least_value(limit, least, name):
    model = with_suffixes(line(param(100.0), limit), "alrel_repair")
    solver = pyo.SolverFactory(name)
    solver.solve(model)
    change = only_change(solver.result)
    assert (change.kind, change.name, change.asked, change.attainable) == ("datum", "capacity", 100, approx(least))
    first = solver.result.message.splitlines()[0]
    assert first.startswith("capacity is 100; the least that will do is") and float(first.split()[-1]) == approx(
        least, 1e-5
    )
    assert model.capacity.value == 100

    ((component, move),) = model.alrel_repair.items()
    component.set_value(component.value + move)
    solver.solve(model)
    assert solver.result.success and solver.result.objective == approx(sum(each**2 for each in NEED))


def test_a_param_in_the_variables_bounds():
    model = line(param(100.0), None)
    model.flow.setub(model.capacity)
    assert only_change(solved(model))[2:6] == ("capacity", "upper", 100, approx(114))


def test_a_fixed_var_keeps_to_its_bounds_and_to_whole_numbers():
    model = line(pyo.Var(domain=pyo.NonNegativeIntegers), lambda m, flow: flow <= 25 * m.capacity)
    model.capacity.fix(3)
    change = only_change(solved(model))
    assert (change.name, change.attainable, change.move) == ("capacity", 5, 2) and model.capacity.fixed
    model.capacity.setub(4)
    assert all(each.kind != "datum" for each in solved(model).repair.changes)


def test_a_coefficient_of_a_law_may_have_to_fall():
    m = pyo.ConcreteModel()
    m.friction, m.pressure = param(2.0), pyo.Var(range(5), bounds=(30, 60), initialize=50)
    m.drop = pyo.Constraint(range(4), rule=lambda m, k: m.pressure[k] ** 2 - m.pressure[k + 1] ** 2 == 400 * m.friction)
    m.cost = pyo.Objective(expr=m.pressure[0])
    assert only_change(solved(m))[2:6] == ("friction", "lower", 2, approx((60**2 - 30**2) / 1600))


def test_a_param_that_is_not_enough_alone_is_not_offered():
    m = pyo.ConcreteModel()
    m.cap, m.x, m.y = param(1.0), pyo.Var(bounds=(None, 5)), pyo.Var(bounds=(None, 5))
    m.limit = pyo.Constraint(expr=m.x <= m.cap)
    m.need = pyo.Constraint(expr=m.x + m.y >= 11)
    assert only_change(solved(m)).name == "need"


def test_a_param_within_a_max_of_params_is_left_alone():
    model = line(param(100.0), None)
    model.other = param(90.0)
    model.flow.setub(pyo.expr.NPV_MaxExpression((model.capacity, model.other)))
    assert all(each.kind == "variable" for each in solved(model).repair.changes)


def test_other_repairs_follow_the_datum():
    model = line(param(110.0))
    repairs = solved(model, repairs=3).repairs
    assert [[each.name for each in repair.changes] for repair in repairs][:2] == [["capacity"], ["line[3]"]]


def test_weights_choose_among_the_bounds():
    model = line(param(110.0))
    model.alrel_weight = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.alrel_weight[model.line] = math.inf
    assert only_change(solved(model)).name == "served[3]"


def test_the_new_interface_loads_the_datums_move():
    model = with_suffixes(line(param(100.0)), "alrel_repair")
    NewFactory("alrel").solve(model, raise_exception_on_nonoptimal_result=False)
    assert model.alrel_repair[model.capacity] == approx(14, abs=0.01)


def test_a_mistyped_param_is_found_among_its_siblings():
    m = line(param(120.0), None)
    m.del_component(m.served)
    m.need = pyo.Param(range(6), initialize=dict(enumerate([70, 90, 1050, 114, 108, 80])), mutable=True)
    m.served = pyo.Constraint(range(6), rule=lambda m, t: m.flow[t] - m.need[t] == 0)
    m.flow.setub(m.capacity)
    result = solved(m)
    assert result.findings[0][:3] == ("typo", ["need[2]"], [approx(105)])
    assert only_change(result)[2:6] == ("need[2]", "lower", 1050, approx(120))


def tank(top):
    """It starts at 900 and loses half in each step, so it holds 450 + 60 after the first, and 120 in the long run."""
    m, steps = pyo.ConcreteModel(), range(12)
    m.level, m.inflow = pyo.Var(range(13), bounds=(0, top), initialize=100), pyo.Var(steps, bounds=(10, None))
    m.level[0].setub(None)
    m.level[0].fix(900)
    m.motion = pyo.Constraint(steps, rule=lambda m, t: m.level[t + 1] == m.level[t] / 2 + m.inflow[t] + 50)
    m.cost = pyo.Objective(expr=sum(each**2 for each in m.inflow.values()))
    return m


@pytest.mark.parametrize("through_file", [False, True])
def test_equal_bounds_are_one_number_and_a_folded_state_is_no_typo(through_file):
    model = tank(200)
    model.write("tank.nl", io_options={"symbolic_solver_labels": True})
    result = alrel.solve("tank.nl") if through_file else solved(model)
    assert result.message.startswith("the upper bound of level[*] asks for 200; the least that can be had is 510\n")
    assert "typo" not in kinds(result) and result.repair.is_optimal
    assert [each.attainable for each in result.repair.changes] == [approx(510)] * 12


def test_fixed_values_give_way_before_an_equation_of_motion():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(6))
    m.x[0].fix(64), m.x[5].fix(3)
    m.motion = pyo.Constraint(range(5), rule=lambda m, t: m.x[t + 1] == m.x[t] / 2)
    assert only_change(solved(m))[2:6] == ("x[5]", "both", 3, approx(2))
    m.x[5].unfix()
    m.last = pyo.Constraint(expr=m.x[5] + m.x[4] == 9)
    assert only_change(solved(m))[2:6] == ("x[0]", "both", 64, approx(96))


def test_a_measured_state_stays_but_a_target_gives_way():
    m = pyo.ConcreteModel()
    m.measured, m.target = param(2.5), param(1.0)
    m.x, m.u = pyo.Var(range(6), bounds=(None, 2)), pyo.Var(range(5), bounds=(-0.75, 0.75))
    m.start, m.end = pyo.Constraint(expr=m.x[0] == m.measured), pyo.Constraint(expr=m.x[5] == m.target)
    m.motion = pyo.Constraint(range(5), rule=lambda m, t: m.x[t + 1] == m.x[t] + m.u[t])
    m.cost = pyo.Objective(expr=sum(each**2 for each in m.u.values()))
    assert only_change(solved(m))[2:6] == ("x[0]", "upper", 2, approx(2.5))
    m.measured, m.target = 2, -3
    assert only_change(solved(m))[2:6] == ("target", "upper", -3, approx(-1.75))
