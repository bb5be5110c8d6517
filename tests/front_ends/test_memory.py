"""Memory is linear in the model, also where a sum is long or stands in many places."""

import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_alrel.translation.routes import Request, translate
from tests.support import run_python

pytestmark = pytest.mark.slow

START = """
import resource, pyomo.environ as pyo, pyomo_alrel
n, m, name = 20000, pyo.ConcreteModel(), "alrel"
m.x = pyo.Var(range(n), initialize=1)
m.cost = pyo.Objective(expr=sum((x - 1) ** 2 for x in m.x.values()))
"""
END = """
before = resource.getrusage(0).ru_maxrss
pyo.assert_optimal_termination(pyo.SolverFactory(name).solve(m))
print((resource.getrusage(0).ru_maxrss - before) / n)
"""
MODELS = {
    "norm": """
m.cost.expr = sum(m.x.values())
m.ball = pyo.Constraint(expr=pyo.sqrt(sum(x**2 for x in m.x.values())) <= 1)
""",
    "running sum": """
m.stock = pyo.Expression(range(n))
for i in range(n):
    m.stock[i] = m.x[i] + m.x[i] ** 2 / 10 + (m.stock[i - 1] if i else 0)
m.end = pyo.Constraint(expr=m.stock[n - 1] <= n / 2)
""",
    "sum of Params": """
m.p, name = pyo.Param(range(n), initialize=2.0, mutable=True), "alrel_persistent"
m.total = pyo.Expression(expr=sum(m.p.values()))
m.share = pyo.Constraint(range(n), rule=lambda m, i: m.x[i] ** 2 <= n * m.p[i] / m.total / 2)
""",
}


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak in kilobytes")
@pytest.mark.parametrize("name", MODELS)
def test_a_few_kilobytes_for_each_variable(name):
    """A dense triangle would take 80."""
    assert float(run_python(START + MODELS[name] + END)) < 10


@pytest.mark.parametrize("needs_files", [False, True], ids=["walked", "written"])
@pytest.mark.parametrize("seed", range(4))
def test_merged_sums_keep_their_derivatives(seed, needs_files, n=90):
    """Each link adds earlier ones. Some are used again, in a sum or within a function."""
    random, model = np.random.default_rng(seed), pyo.ConcreteModel()
    model.x = pyo.Var(range(n), initialize=dict(enumerate(random.uniform(1, 2, n).tolist())))
    model.link = pyo.Expression(range(n))
    plain = []  # the same, with NumPy's gradients
    for i, x in model.x.items():
        is_curved, weight, back = int(random.random() < 0.3), random.uniform(0.8, 1.1), int(random.integers(2, 5))
        model.link[i], gradient = 1 + x + is_curved * x**3, np.eye(n)[i] * (1 + 3 * is_curved * x.value**2)
        for k, factor in ((i - 1, weight), (i - back, 0.1 * (i > n - 6))):
            if k >= 0 and factor:
                model.link[i], gradient = model.link[i].expr + factor * model.link[k], gradient + factor * plain[k]
        plain.append(gradient)
    j, k = random.integers(70, n, 2).tolist()
    model.cost = pyo.Objective(expr=model.link[n - 1] - 2 * model.link[j])
    model.limit = pyo.Constraint(expr=pyo.log(model.link[k]) + model.link[5] <= 0)
    translation = translate(model, Request(needs_files=needs_files))
    problem, order = translation.problem, [each.index() for each in translation.variables]
    gradient, jacobian = problem.derivatives(problem.start)
    assert problem.values(problem.start)[0] == approx(pyo.value(model.cost))
    assert gradient == approx((plain[n - 1] - 2 * plain[j])[order])
    expected = (plain[k] / pyo.value(model.link[k]) + plain[5])[order]
    assert np.bincount(problem.jacobian_pattern[1], jacobian, n) == approx(expected)
