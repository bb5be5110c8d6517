"""Pyomo's MaxExpression and MinExpression, by every route."""

import pyomo.environ as pyo
import pytest
from pyomo.core.expr import MaxExpression, MinExpression
from pytest import approx

from tests.support import model_of, var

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
        lambda x, y: MaxExpression((x, 4 - x, y)), lambda x, y: MinExpression((y, 5 - x)) >= 1, x=var(0), y=var(7)
    )
    assert solved_by(route, model).objective == approx(2)
