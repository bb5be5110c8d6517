"""When alrel_persistent moves its start in time, and where `shift` finds time."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_alrel
from alrel import ModelError

TIMES = range(12)


def with_ramp():
    """Once it has risen by its slope, a ramp is the same as if it had moved on."""
    model = pyo.ConcreteModel()
    model.ramp = pyo.Param(TIMES, initialize=lambda _, t: t / 50, mutable=True)
    return model


def raise_ramp(model):
    for each in model.ramp.values():
        each.value += 1 / 50


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("seed", range(4))
def test_a_ramp_that_rises_leaves_each_variable_in_its_well(seed, sense):
    model, solver = with_ramp(), pyo.SolverFactory("alrel_persistent")
    sides = np.random.default_rng(seed).choice([-1, 1], len(TIMES))
    model.x = pyo.Var(TIMES, initialize=dict(enumerate(sides.tolist())))
    cost = sum((x**2 - 1) ** 2 - sides[t] * x / 4 + model.ramp[t] * x**2 for t, x in model.x.items())
    model.objective = pyo.Objective(expr=sense * cost, sense=sense)
    solver.solve(model)
    raise_ramp(model)
    at_the_start = cost()
    solver.solve(model)
    assert cost() <= at_the_start
    assert np.sign([x.value for x in model.x.values()]) == approx(sides)


def test_a_lower_objective_does_not_excuse_the_violation_of_slack_constraints():
    """Every variable would gain from its neighbour's well, which lies beyond its own limit."""
    model, solver = with_ramp(), pyo.SolverFactory("alrel_persistent")
    model.x = pyo.Var(TIMES, initialize=lambda _, t: 2 * np.pi * t)
    model.limit = pyo.Constraint(TIMES, rule=lambda m, t: m.x[t] <= 2 * np.pi * t + 4)
    model.cost = pyo.Objective(expr=sum(-pyo.cos(x) - (0.1 + model.ramp[t]) * x / 9 for t, x in model.x.items()))
    solver.solve(model)
    raise_ramp(model)
    at_the_start = model.cost()
    solver.solve(model)
    assert solver.result.history[0].objective == approx(at_the_start)
    assert model.cost() <= at_the_start


def test_a_simulation_without_an_objective_moves_with_its_input():
    model, solver = pyo.ConcreteModel(), pyo.SolverFactory("alrel_persistent")
    inputs = [*np.random.default_rng(0).uniform(1, 9, len(TIMES) - 1), 5, 5]
    model.input = pyo.Param(TIMES, initialize=lambda _, t: inputs[t], mutable=True)
    model.x = pyo.Var(TIMES, initialize=1)
    model.law = pyo.Constraint(TIMES, rule=lambda m, t: m.x[t] ** 3 + m.x[t] == m.input[t])
    solver.solve(model)
    model.input.store_values({t: inputs[t + 1] for t in TIMES})
    solver.solve(model)
    assert solver.result.success and solver.result.counts.iterations == 0


def values(variable):
    return [each.value for each in variable.values()]


@pytest.mark.parametrize("index", [range(4), pyo.RangeSet(0, 3), np.arange(4)], ids=["range", "RangeSet", "array"])
def test_shift_takes_numpys_integers(index):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(index, initialize=lambda _, t: t)
    pyomo_alrel.shift(model, np.arange(4), steps=np.int64(2))
    assert values(model.x) == [2, 3, 2, 3]


@pytest.mark.parametrize("is_set", [False, True])
def test_shift_finds_time_within_tuples(is_set):
    model = pyo.ConcreteModel()
    model.t = pyo.RangeSet(0, 2)
    running = [("a", 0), ("a", 1), ("a", 2), ("b", 1), ("b", 2)]
    model.x = pyo.Var([7], running, initialize=lambda _, k, site, t: t + 10 * (site == "b"))
    model.other = pyo.Var([("a", 0), ("a", 1)], initialize=lambda _, site, k: k)
    pyomo_alrel.shift(model, model.t if is_set else range(3))
    assert values(model.x) == [1, 2, 2, 12, 12] and values(model.other) == [0, 1]


@pytest.mark.parametrize("is_set", [False, True])
def test_shift_takes_times_that_are_tuples(is_set):
    model, hours = pyo.ConcreteModel(), [("mon", 22), ("mon", 23), ("tue", 0)]
    model.t = pyo.Set(initialize=hours)
    model.x = pyo.Var("ab", model.t, initialize=lambda _, site, day, hour: hour + 100 * (site == "b"))
    pyomo_alrel.shift(model, model.t if is_set else hours)
    assert values(model.x) == [23, 0, 0, 123, 100, 100]


def test_a_declared_product_tells_which_position_is_time():
    model, pairs = pyo.ConcreteModel(), [(0, 0), (0, 1), (1, 0), (1, 1)]
    model.sites, model.t = pyo.RangeSet(0, 1), pyo.RangeSet(0, 1)
    model.pairs = pyo.Set(initialize=pairs, within=model.sites * model.t)
    model.x = pyo.Var(model.pairs, initialize=lambda _, site, t: 10 * site + t)
    pyomo_alrel.shift(model, model.t)
    assert values(model.x) == [1, 1, 11, 11]
    model.y = pyo.Var(pairs)
    with pytest.raises(ModelError, match="y has two indices"):
        pyomo_alrel.shift(model, model.t)
