from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pytest import approx

import alrel
from tests.nl_writer import nl_file
from tests.support import model_of, var


def bard():
    """Bard's bilevel example, with the lower level's optimality conditions. The optimum is 17, at (1, 0)."""
    model = model_of(lambda x, y: (x - 5) ** 2 + (2 * y + 1) ** 2, x=var(lower=0), y=var(lower=0))
    model.price = pyo.Var(range(3))
    x, y, price = model.x, model.y, model.price
    model.stationary = pyo.Constraint(expr=2 * (y - 1) - 1.5 * x + price[0] - 0.5 * price[1] + price[2] == 0)
    slacks = 3 * x - y - 3, -x + 0.5 * y + 4, -x - y + 7
    model.pairs = Complementarity(range(3), rule=lambda _, k: complements(slacks[k] >= 0, price[k] >= 0))
    return model


@pytest.mark.parametrize("name", ["alrel", "alrel_persistent", "asl:alrel", "mpec_nlp"])
def test_a_bilevel_program(name):
    model, solver = bard(), pyo.SolverFactory(name)
    if name == "mpec_nlp":
        solver.options.solver = "alrel"
    solver.solve(model)
    assert (model.x(), model.y()) == approx((1, 0), abs=1e-6)


@pytest.mark.parametrize(("root", "expected"), [(-1, 0), (1, 1), (3, 2)])
def test_a_variable_with_two_bounds(root, expected):
    model = model_of(None, x=var(0.5))
    model.pair = Complementarity(expr=complements(model.x**3 - root**3, pyo.inequality(0, model.x, 2)))
    pyo.assert_optimal_termination(pyo.SolverFactory("alrel").solve(model))
    assert model.x() == approx(expected, abs=1e-8)

    content = nl_file(0, [(1, (5, "v0", 3), root**3)], n=1, start=[0.5], bounds=(0, 2))
    Path("model.nl").write_bytes(content.replace(b"r\n2 0.0\n", b"r\n5 3 1\n"))  # as AMPL writes it
    assert alrel.solve("model.nl").x == approx([expected], abs=1e-8)


def test_a_degenerate_pair_is_met_exactly():
    model = model_of(lambda x, y: x**2 + y**2, x=var(1), y=var(1))
    model.pair = Complementarity(expr=complements(model.x >= 0, model.y <= 0))
    pyo.SolverFactory("alrel").solve(model)
    assert min(abs(model.x()), abs(model.y())) <= 1e-8


def test_the_model_is_left_as_it_was():
    def outline():
        return sorted((each.name, each.ctype.__name__, each.active) for each in model.component_objects())

    model = bard()
    before = outline()
    pyo.SolverFactory("alrel").solve(model)
    assert outline() == before
