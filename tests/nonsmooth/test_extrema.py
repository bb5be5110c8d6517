"""Pyomo's MaxExpression, MinExpression and Expr_if, by every route."""

import random
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import MaxExpression, MinExpression, RangedExpression
from pytest import approx

from pyomo_alrel.translation.routes import Request, Translator
from pyomo_alrel.translation.survey import Survey
from tests.support import model_of, run_python, var

ROUTES = {
    "walked": ("alrel", {}),
    "kept": ("alrel_persistent", {}),
    "written": ("alrel", {"solnfile": "model.sol"}),
    "presolved": ("alrel", {"linear_presolve": True}),
}


def solved_by(route, model):
    name, keywords = ROUTES[route]
    solver = pyo.SolverFactory(name)
    solver.solve(model, **keywords)
    return solver.result


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("is_named", [False, True])
@pytest.mark.parametrize(("extremum", "constant"), [(MaxExpression, 3), (MinExpression, -1)])
def test_an_extremum_that_has_no_variable_left_is_a_constant(extremum, constant, is_named, route):
    """x cancels, and presolve eliminates y."""
    model = model_of(lambda x, y, z: (x - 1) ** 2 + z**2, lambda x, y, z: y == 1, x=var(0), y=var(0), z=var(9))
    terms = [extremum((-1, (model.x + 1) - (model.x - 2))), extremum((0, 3 * model.y, -model.y)), extremum((model.y,))]
    model.named = pyo.Expression(range(3), initialize=dict(enumerate(terms)))
    model.row = pyo.Constraint(expr=model.z == sum(model.named.values() if is_named else terms))
    assert solved_by(route, model).success
    assert (model.x(), model.z()) == approx((1, 2 * constant + 1), abs=1e-6)


@pytest.mark.parametrize("route", ["walked", "kept"])
def test_the_walk_takes_extrema(route, monkeypatch):
    monkeypatch.delattr("pyomo.repn.plugins.nl_writer.NLWriter.write")
    model = model_of(
        lambda x, y: MaxExpression((-np.inf, x, 4 - x, y)),
        lambda x, y: MinExpression((y, np.inf, 5 - x)) >= 1,
        x=var(0),
        y=var(7),
    )
    assert solved_by(route, model).objective == approx(2)


@pytest.mark.parametrize("route", ["walked", "kept"])
@pytest.mark.parametrize("x", [0, 1, 1.5, 2, 3])
def test_the_walk_takes_each_comparison_to_the_letter(x, route, monkeypatch):
    monkeypatch.delattr("pyomo.repn.plugins.nl_writer.NLWriter.write")
    model = model_of(None, x=var(x))
    model.p = pyo.Param(initialize=x, mutable=True)
    conditions = [
        condition
        for a in (model.x, model.p)
        for condition in (a < 1, a <= 1, a > 1, a >= 1, a == 2, pyo.inequality(1, a, 2))
    ]
    conditions += [RangedExpression((1, 2 * model.x - x, 2), strict) for strict in ((True, False), (False, True))]
    terms = [pyo.Expr_if(each, 2**k * (model.x + 1), 0) for k, each in enumerate(conditions)]
    model.objective = pyo.Objective(expr=sum(terms))
    problem = Translator(keeps=route == "kept").translate(Survey(model), Request()).problem
    assert problem.values(problem.start)[0] == model.objective()


def linked_model(seed):
    """Named expressions that read earlier ones, through kinks and through smooth functions."""
    draw, model = random.Random(seed), pyo.ConcreteModel()
    model.x = pyo.Var(range(8), initialize=lambda *_: draw.uniform(-2, 2))
    model.link = pyo.Expression(range(20))
    known = list(model.x.values())
    for link in model.link.values():
        a, b, x = known[-1], draw.choice(known), draw.choice(known[:8])
        link.expr = draw.choice([
            MaxExpression((0.9 * a, b + 0.1, x**2 - 1)), MinExpression((a + x, 2 * b + 0.3)), abs(a - 0.7) - b / 3,
            pyo.Expr_if(a >= x + 0.2, b, pyo.sin(x)), pyo.Expr_if(pyo.inequality(-1, b, 1), x * x, -a), pyo.cos(a) + x,
        ])  # fmt: skip
        known.append(link)
    model.objective = pyo.Objective(expr=known[-1] + draw.choice(known) ** 2)
    model.row = pyo.Constraint(expr=draw.choice(known[8:]) + sum(model.x.values()) <= 0)
    return model


@pytest.mark.parametrize("needs_files", [False, True])
@pytest.mark.parametrize("seed", range(25))
def test_derivatives_through_links_are_the_differences_of_pyomos_values(seed, needs_files):
    model = linked_model(seed)
    translation = Translator().translate(Survey(model), Request(needs_files=needs_files))
    problem, step = translation.problem, 1e-6

    def lagrangian(x):
        for variable, value in zip(translation.variables, x):
            variable.value = value
        return model.objective() + 2 * model.row.body()

    def gradient(x):
        of_objective, jacobian = problem.derivatives(x)
        return of_objective + 2 * np.bincount(problem.jacobian_pattern[1], jacobian)

    def differences(function):
        return np.array([function(x + move) - function(x - move) for move in step * np.eye(len(x))]) / (2 * step)

    x, hessian = problem.start, np.zeros((8, 8))
    pattern = problem.hessian_pattern()
    hessian[pattern] = problem.hessian(x, 1.0, np.array([2.0]))
    assert gradient(x) == approx(differences(lagrangian), rel=1e-5, abs=1e-6)
    assert hessian == approx(np.tril(differences(gradient)), rel=1e-5, abs=1e-6)


RUNNING_MAXIMUM = """
import resource, pyomo.environ as pyo, pyomo_alrel
from pyomo.core.expr import MaxExpression
n, m = 10_000, pyo.ConcreteModel()
m.x, m.peak = pyo.Var(range(n), initialize=0), pyo.Expression(range(n))
m.peak[0] = m.x[0]
for k in range(1, n):
    a, b = m.peak[k - 1], m.x[k]
    m.peak[k] = {link}
m.cost = pyo.Objective(expr=sum((x - (k == 7)) ** 2 for k, x in m.x.items()) + {term})
before = resource.getrusage(0).ru_maxrss
pyo.assert_optimal_termination(pyo.SolverFactory("{name}").solve(m))
print(m.x[7].value, (resource.getrusage(0).ru_maxrss - before) / n)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="ru_maxrss has other units elsewhere")
@pytest.mark.parametrize(
    ("name", "link", "term"),
    [
        ("alrel", "MaxExpression((a, b))", "m.peak[n - 1]"),
        ("alrel_persistent", "pyo.Expr_if(a >= b, a, b)", "m.peak[n - 1]"),
        ("alrel", "MaxExpression((a, b))", "sum(m.peak[k] for k in range(7, n)) / (n - 7)"),
    ],
)
def test_a_running_maximum_takes_linear_memory(name, link, term):
    """A gradient for each link would take 100 kB for each variable."""
    printed = run_python(RUNNING_MAXIMUM.format(link=link, term=term, name=name))
    peak, kilobytes = map(float, printed.split()[-2:])
    assert peak == approx(0.5, abs=1e-4) and kilobytes < 15
