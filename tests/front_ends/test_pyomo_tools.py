"""Pyomo's extensions, with alrel as their nonlinear solver."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.parmest import parmest
from pyomo.contrib.parmest.examples.rooney_biegler.rooney_biegler import RooneyBieglerExperiment
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunction
from pytest import approx

import pyomo_alrel
from alrel import Status
from tests.support import model_of, solved, var, with_suffixes

pytestmark = pytest.mark.slow


def test_dae():
    """The regulator of models/control.py, by collocation."""
    model = pyo.ConcreteModel()
    model.t = ContinuousSet(bounds=(0, 1))
    model.x, model.u, model.cost = pyo.Var(model.t), pyo.Var(model.t), pyo.Var(model.t)
    model.speed, model.spending = DerivativeVar(model.x), DerivativeVar(model.cost)
    model.moves = pyo.Constraint(model.t, rule=lambda m, t: m.speed[t] == m.u[t])
    model.spends = pyo.Constraint(model.t, rule=lambda m, t: m.spending[t] == (m.x[t] ** 2 + m.u[t] ** 2) / 2)
    model.x[0].fix(1), model.cost[0].fix(0)
    model.objective = pyo.Objective(expr=model.cost[1])
    pyo.TransformationFactory("dae.collocation").apply_to(model, nfe=10, ncp=3)
    assert solved(model).objective == approx(math.tanh(1) / 2)


@pytest.mark.parametrize("algorithm", ["LOA", "enumerate"])
def test_gdpopt(algorithm):
    """The point farthest to the lower right, in one of two discs or a corner."""
    model = model_of(lambda x, y: y - x, x=var(0, -5, 8), y=var(0, -5, 8))
    x, y = model.x, model.y
    model.where = Disjunction(expr=[[x**2 + y**2 <= 2], [(x - 6) ** 2 + (y - 2) ** 2 <= 2], [y - x >= 9]])
    pyo.SolverFactory(f"gdpopt.{algorithm.lower()}").solve(model, nlp_solver="alrel", mip_solver="highs")
    assert (x(), y()) == approx((7, 1), abs=1e-5)


def test_multistart():
    model = model_of(lambda x: (x**2 - 1) ** 2 + (x + 1) ** 2 / 10, x=var(1, -2, 2))
    assert solved(model.clone()).x[0] > 0
    pyo.SolverFactory("multistart").solve(model, solver="alrel", iterations=30, strategy="rand_distributed")
    assert model.x() == approx(-1)


def test_mindtpy():
    model = model_of(
        lambda x, k: (x - 2.6) ** 2 + (k - 2.4) ** 2,
        lambda x, k: x**2 <= k,
        x=var(1, 0, 5),
        k=var(1, 0, 5, domain=pyo.Integers),
    )
    with pyomo_alrel.as_ipopt():
        pyo.SolverFactory("mindtpy").solve(model, strategy="OA", nlp_solver="ipopt", mip_solver="appsi_highs")
    assert (model.x(), model.k()) == approx((math.sqrt(3), 3))


def test_parmest():
    import pandas

    hours = np.array([1, 2, 3, 4, 5, 7])
    data = pandas.DataFrame({"hour": hours, "y": 19 * (1 - np.exp(-0.5 * hours))})
    estimator = parmest.Estimator([RooneyBieglerExperiment(row) for _, row in data.iterrows()], obj_function="SSE")
    with pyomo_alrel.as_ipopt():
        _, theta = estimator.theta_est()
    assert (theta["asymptote"], theta["rate_constant"]) == approx((19, 0.5))


def test_the_name_ipopt_is_given_back():
    before = pyo.SolverFactory.get_class("ipopt")
    with pyomo_alrel.as_ipopt():
        assert type(pyo.SolverFactory("ipopt")) is type(pyo.SolverFactory("alrel"))
    assert pyo.SolverFactory.get_class("ipopt") is before


@pytest.mark.parametrize(("options", "is_explained"), [({}, True), ({"explain": "no"}, False)])
def test_mindtpy_gets_past_an_infeasible_subproblem(options, is_explained, solves):
    """The first guess, k = 0, leaves no feasible x."""
    model = model_of(
        lambda x, k: x + k, lambda x, k: (x - 3) ** 2 <= 4 * k, x=var(1, 0, 2), k=var(0, domain=pyo.Binary)
    )
    with pyomo_alrel.as_ipopt():
        pyo.SolverFactory("mindtpy").solve(
            model, strategy="OA", init_strategy="initial_binary", nlp_solver="ipopt", mip_solver="appsi_highs",
            nlp_solver_args={"options": options},
        )  # fmt: skip
        assert (model.x(), model.k()) == approx((1, 1), abs=1e-6)
        infeasible = [each for _, each in solves if each.status is Status.INFEASIBLE]
        assert infeasible and all(bool(each.repair) == is_explained for each in infeasible)


def twice_stated():
    return model_of(
        lambda x, y: x**2 + y**2, lambda x, y: x**2 + y == 1, lambda x, y: 2 * x**2 + 2 * y == 2, x=var(3), y=var(0)
    )


@pytest.mark.parametrize("name", ["alrel", "ipopt", "cyipopt", "appsi_ipopt"])
@pytest.mark.parametrize("module", ["pyomo.contrib.mindtpy.util", "pyomo.contrib.gdpopt.util", "idaes.core.util"])
def test_no_option_depends_on_who_calls(name, module, solves):
    with pyomo_alrel.as_ipopt():
        for caller in (module, "__main__"):
            exec("solver.solve(m)", {"__name__": caller, "solver": pyo.SolverFactory(name), "m": twice_stated()})
    (theirs, _), (users, _) = solves
    assert vars(theirs) == vars(users)


@pytest.mark.parametrize(
    ("name", "options", "count"),
    [("alrel", {}, 1), ("ipopt", {}, 0), ("ipopt_v2", {}, 0), ("ipopt", {"check_solution": "yes"}, 1)],
)
def test_a_loop_over_copies_is_warned_once_and_under_ipopts_names_only_on_request(name, options, count, caplog):
    with pyomo_alrel.as_ipopt():
        solver = pyo.SolverFactory(name)
        for _ in range(3):
            solver.solve(with_suffixes(twice_stated(), "dual"), options=options)
    assert [each.kind for each in solver.result.findings] == ["redundant"]
    assert sum("redundant" in record.getMessage() for record in caplog.records) == count
