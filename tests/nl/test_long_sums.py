"""Functions of long sums, and models that are too large for the memory."""

import os

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.special import logsumexp

import alrel
from tests.support import run_python, solved, with_suffixes, write

N = 800
COSTS = np.cos(np.arange(N))


def with_vector(objective, **arguments):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(N), **arguments)
    model.objective = pyo.Objective(expr=objective(list(model.x.values())))
    return model


def test_log_sum_exp():
    """With a fixed sum, the exponents are all equal."""
    model = with_vector(lambda x: pyo.log(sum(pyo.exp(v + c) for v, c in zip(x, COSTS.tolist()))))
    model.total = pyo.Constraint(expr=sum(model.x.values()) == 0)
    seen = set()
    result = alrel.solve(write(model), callback=lambda x, _: seen.add(len(x)))
    assert result.x == approx(COSTS.mean() - COSTS, abs=1e-6) and seen == {N}
    assert result.objective == approx(logsumexp(result.x + COSTS)) and result.duals == approx([1 / N])


def test_the_square_of_a_sum_and_its_warm_start():
    """Sherman and Morrison give the minimum."""
    model = with_vector(lambda x: sum((v - c) ** 2 for v, c in zip(x, COSTS.tolist())))
    model.target = pyo.Param(initialize=3, mutable=True)
    model.objective.expr += (sum(model.x.values()) - model.target) ** 2
    solver = pyo.SolverFactory("alrel_persistent")
    for model.target in (3, 4):
        solver.solve(model)
        assert [v.value for v in model.x.values()] == approx(COSTS - (COSTS.sum() - model.target()) / (N + 1), abs=1e-8)
    assert solver.result.counts.iterations == 1 and solver.result.times.ordering == 0


def test_a_sum_does_not_give_way_in_a_conflict():
    model = with_suffixes(with_vector(lambda x: x[0], bounds=(1, 2)), "alrel_shift")
    model.small = pyo.Constraint(expr=sum(model.x.values()) ** 2 <= N**2 / 4)
    result = solved(model)
    assert result.shifts == approx([-0.75 * N**2]) and "long sum" not in result.message
    assert [(each.name, each.attainable) for each in result.repair.changes] == [("small", approx(N**2, rel=1e-4))]


LIMITED = """
import resource, alrel, pyomo.environ as pyo, pyomo_alrel, numpy as np
resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
m = pyo.ConcreteModel()
m.x = x = pyo.Var(range(20000), bounds=(0.1, 9), initialize=1)
{}
try:
    print(pyo.SolverFactory("alrel").solve(m).solver.termination_condition)
except alrel.ModelError as error:
    print(error)
"""
MODELS = {
    "optimal": "m.f = pyo.Objective(expr=pyo.log(sum(pyo.exp(v) for v in x.values())) - x[0] / 2)",
    "Jacobian is too large": "m.e = pyo.Expression(expr=sum(x.values()))\n"
    "m.c = pyo.Constraint(x.index_set(), rule=lambda m, k: x[k] / m.e <= 1e-3)",
    "Hessian is too large": "m.e = pyo.Expression(range(50), rule=lambda m, i: sum(list(x.values())[i::50]))\n"
    "m.f = pyo.Objective(expr=sum(a * b for a in m.e.values() for b in m.e.values()))",
    "Newton matrix are too large": "m.y = y = pyo.Var(range(60000))\n"
    "pairs = np.random.default_rng(0).integers(60000, size=(250000, 2)).tolist()\n"
    "m.f = pyo.Objective(expr=sum((y[i] - y[j]) ** 2 for i, j in pairs) + x[0])",
}


@pytest.mark.skipif(os.name == "nt", reason="needs a limit on the address space")
@pytest.mark.parametrize("expected", MODELS)
@pytest.mark.slow
def test_under_two_gigabytes(expected, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")  # each of its threads reserves address space
    assert expected in run_python(LIMITED.format(MODELS[expected]))
