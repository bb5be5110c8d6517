"""Typos, other repairs, and the suffixes iis and dunbdd."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.solvers.plugins.solvers.ASL import ASL
from pytest import approx
from scipy.optimize import linprog

import alrel
from tests.findings.test_warnings import found
from tests.support import model_of, read_sol, run, solved, var, with_suffixes, write


def dispatch(loads):
    m, hours = pyo.ConcreteModel(), range(len(loads))
    m.made = pyo.Var("ab", hours, bounds=(0, None))
    m.demand = pyo.Constraint(hours, rule=lambda m, t: m.made["a", t] + m.made["b", t] == loads[t])
    m.ramp = pyo.Constraint("ab", hours[1:], rule=lambda m, g, t: (-20, m.made[g, t] - m.made[g, t - 1], 20))
    m.cost = pyo.Objective(expr=sum(each**2 for each in m.made.values()))
    return m


@pytest.mark.parametrize("typed", [1200, 120_000, 12, -120])
def test_a_mistyped_load_is_the_repair(typed):
    result = solved(dispatch([100, 110, 125, typed, 115, 105]))
    assert found(result, "typo")[1:3] == (["demand[3]"], [approx(120)])
    assert [each.name for each in result.repair.changes] == ["demand[3]"]


def test_a_load_that_is_merely_high_is_no_typo():
    result = solved(dispatch([100, 110, 125, 230, 115, 105]))
    assert not found(result, "typo") and result.repair is result.repairs[0]
    assert [[each.name for each in repair.changes] for repair in result.repairs][0] == ["demand[3]"]
    assert len(result.repairs[-1].changes) > 1  # the ramps come after the single bound


def test_a_typo_is_found_beside_hidden_constraints():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5), bounds=lambda m, k: (20 if k == 2 else 2, None))
    m.size = pyo.Constraint(expr=sum(abs(m.x[k] - m.x[k - 1]) + m.x[k] for k in range(1, 5)) <= 12)
    assert found(solved(m), "typo")[1:3] == (["x[2]"], [2])


def narrow():
    limits = lambda x, y: x + y >= 10, lambda x, y: x <= 4, lambda x, y: y <= 5, lambda x, y: x - y <= 100
    return model_of(lambda x, y: x**2 + y**2, *limits, x=var(0), y=var(0))


def test_the_caller_may_ask_for_more_repairs_and_each_one_works():
    assert len(solved(narrow()).repairs) == 1
    repairs = solved(narrow(), repairs=5).repairs
    changes = [change for each in repairs for change in each.changes]
    assert {each.name: each.attainable for each in changes} == approx({"c1": 9, "c2": 5, "c3": 6})
    for change in changes:
        model = narrow()
        row = model.component(change.name)
        row.set_value((row.lb and row.lb + change.move, row.body, row.ub and row.ub + change.move))
        assert solved(model).success


def is_feasible(matrix, upper, is_kept, bounds):
    return linprog(np.zeros(matrix.shape[1]), matrix[is_kept], upper[is_kept], bounds=bounds).status != 2


@pytest.mark.parametrize("seed", range(8))
def test_an_irreducible_set_is_infeasible_and_can_spare_no_member(seed):
    random, model = np.random.default_rng(seed), pyo.ConcreteModel()
    matrix, upper = random.normal(size=(14, 4)), random.normal(size=14) - 1
    matrix[-1], upper[-1] = -matrix[:5].sum(axis=0), -upper[:5].sum() - 1  # one conflict at least
    model.x = pyo.Var(range(4), bounds=(-1, None))
    model.c = pyo.Constraint(range(14), rule=lambda m, i: sum(matrix[i, j] * m.x[j] for j in range(4)) <= upper[i])
    result = alrel.solve(write(model), iisfind=True)
    members = np.r_[result.iis.constraints, result.iis.variables] > 0
    matrix, upper = np.r_[matrix, -np.eye(4)], np.r_[upper, np.ones(4)]
    assert result.iis.is_irreducible and not is_feasible(matrix, upper, members, (None, None))
    assert all(
        is_feasible(matrix, upper, members & (np.arange(18) != k), (None, None)) for k in np.flatnonzero(members)
    )

    weights = -result.dual_direction  # Farkas's: the combined constraint cannot be met within the bounds
    combined = weights @ matrix[:14]
    assert weights.min() >= 0 and combined.min() > -1e-5 and -combined.sum() > weights @ upper[:14]


def bounded():
    rows = lambda x, y, z: x + y >= 10, lambda x, y, z: z >= x
    return model_of(lambda x, y, z: z**2, *rows, x=var(0, 0, 4), y=var(0, None, 5), z=var(0))


@pytest.mark.parametrize(("option", "words"), [("iisfind=1", ["upp", "mem"]), ("iisfind=0", ["pupp", "pmem"])])
def test_the_sol_file_calls_members_certain_only_if_they_were_checked(option, words):
    write(bounded())
    run("alrel", "model", "-AMPL", option, version="AMPL Version 20250101")
    sol = read_sol()
    names = {int(line.split()[0]): line.split()[1] for line in sol.tables["iis"].strip().splitlines()}
    assert ("irreducible" in sol.message) == (option == "iisfind=1") and names[0] == "non"
    assert {names[each] for each in sol.suffixes["iis"].values()} <= set(words) and "dunbdd" in sol.suffixes


@pytest.mark.parametrize("route", ["legacy", "new", "executable"])
def test_pyomo_imports_the_suffixes(route):
    model = with_suffixes(bounded(), "iis", "dunbdd")
    if route == "new":
        SolverFactory("alrel").solve(model, raise_exception_on_nonoptimal_result=False)
    else:
        solver = pyo.SolverFactory("alrel") if route == "legacy" else ASL(solver="alrel", options={"iisfind": 1})
        solver.options.update({"solver": "alrel"} if route == "executable" else {})
        solver.solve(model)
    assert {each.name: code for each, code in model.iis.items()} == {"x": 3, "y": 3, "c1": 4}
    assert (model.dunbdd[model.c1], model.dunbdd.get(model.c2, 0)) == approx((1, 0), abs=1e-6)
