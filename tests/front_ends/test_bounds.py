"""Each of Pyomo's interfaces gives an optimum as an outer bound only of a model that is known to be convex."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.contrib import appsi
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pytest import approx

import pyomo_alrel
from tests.support import model_of, var

KEEPING = ["alrel_persistent", "appsi_ipopt", "new alrel_persistent", "appsi ipopt", "scenario alrel"]
PLAIN = ["alrel", "ipopt", "ipopt_v2", "new alrel"]
SENSES = [pyo.minimize, pyo.maximize]


def outer_bound(name, model, **options):
    """None stands for an infinite one too."""
    interface, _, name = name.rpartition(" ")
    if interface == "scenario":
        model._mpisppy_node_list = []
    with pyomo_alrel.as_ipopt():
        if interface == "new":
            return NewFactory(name).solve(model, solver_options=options).objective_bound
        if interface == "appsi":
            solver = appsi.base.SolverFactory(name)
            solver.ipopt_options = options
            bound = solver.solve(model).best_objective_bound
        else:
            problem = pyo.SolverFactory(name).solve(model, options=options).problem
            bound = problem.lower_bound if model.objective.is_minimizing() else problem.upper_bound
    return None if bound == -model.objective.sense * math.inf else bound


def two_wells(sense):
    """It starts in the worse one."""
    return model_of(lambda x: sense * (x**4 - 2 * x**2 + x / 2), sense=sense, x=var(1, -3, 3))


def linear(sense):
    return model_of(lambda x, y: sense * (x + 2 * y), lambda x, y: x + y >= 3, sense=sense, x=var(1, 0, 2), y=var(1, 0))


@pytest.mark.parametrize("sense", SENSES)
@pytest.mark.parametrize("name", KEEPING + PLAIN)
def test_a_local_optimum_is_a_bound_only_on_the_users_word(name, sense):
    model = two_wells(sense)
    assert outer_bound(name, model) is None and model.x() > 0
    assert outer_bound(name, model, convex="yes") == approx(model.objective())


@pytest.mark.parametrize("sense", SENSES)
@pytest.mark.parametrize("name", KEEPING)
def test_a_proof_needs_no_option(name, sense):
    assert outer_bound(name, linear(sense)) == approx(4 * sense)


def test_the_worst_point_is_no_outer_bound():
    model = model_of(lambda x: x, x=var(1, 0, 2))
    assert outer_bound("alrel_persistent", model, convex="yes", obj_scaling_factor=-1) is None


def test_a_param_that_ends_the_convexity_ends_the_bound():
    model, solver = model_of(None, x=var(1, -1, 2)), pyo.SolverFactory("alrel_persistent")
    model.curvature = pyo.Param(initialize=1, mutable=True)
    model.objective = pyo.Objective(expr=model.curvature * model.x**2 + model.x / 2)
    assert solver.solve(model).problem.lower_bound == approx(-1 / 16)
    model.curvature = -1
    assert solver.solve(model).problem.lower_bound == -math.inf


@pytest.mark.parametrize("sense", SENSES)
def test_a_solve_that_stops_early_gives_only_the_inner_bound(sense):
    model = model_of(lambda x: sense * (pyo.exp(x) - x), sense=sense, x=var(3))
    solver = pyo.SolverFactory("alrel_persistent", options={"convex": "yes"})
    early = solver.solve(model, options={"max_iter": 1}, load_solutions=False).problem
    inner, outer = (early.upper_bound, early.lower_bound)[:: int(sense)]
    assert inner == solver.result.objective and outer == -sense * math.inf
    final = solver.solve(model).problem
    assert final.lower_bound == final.upper_bound == approx(int(sense))
