"""The direct translation from Pyomo against Pyomo's own .nl writer."""

import pickle
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import MaxExpression
from pytest import approx
from scipy.sparse import coo_matrix

from alrel._native import Unsupported
from pyomo_alrel.translation import direct, written
from pyomo_alrel.translation.kept import CompiledModel
from pyomo_alrel.translation.routes import Request, translate
from pyomo_alrel.translation.survey import Survey
from pyomo_alrel.translation.written import PLAIN_WRITER, writer_config
from tests.support import model_of, solved, var, with_suffixes

FUNCTIONS = [pyo.sin, pyo.cos, pyo.tanh, pyo.atan, pyo.asinh, abs, pyo.log, pyo.sqrt, pyo.log10, pyo.exp]


def translate_directly(model, writer):
    return direct.translate_directly(Survey(model), writer)


def write_and_read(model, writer):
    return written.write_and_read(Survey(model), writer)


def random_model(seed):
    draw, model = random.Random(seed), pyo.ConcreteModel()
    model.part = pyo.Block()
    model.p = pyo.Param(range(4), initialize=[0, 1, -1.5, np.float64(0.7)], mutable=True)
    model.limit = pyo.Param(initialize=2.5)
    model.x = pyo.Var([3, 1, 2], initialize=lambda *_: draw.uniform(0.5, 2), bounds=(model.p[2], 4))
    model.part.y = pyo.Var(range(2), "ab", initialize=1.1, domain=pyo.NonNegativeReals, units=pyo.units.m)
    model.z, model.k = (
        pyo.Var(),
        pyo.Var(range(2), domain=pyo.Integers, bounds=lambda _, i: (0, 3 - 2 * i), initialize=1),
    )
    model.held = pyo.Var(range(3), initialize=[0, 1, 0.3])
    model.held.fix()
    draw.choice(list(model.part.y.values())).fix()
    leaves = [*model.component_data_objects(pyo.Var), *model.p.values(), model.limit, pyo.units.s, 2, -0.5]

    def expression(depth):
        if depth == 0 or draw.random() < 0.1:
            return draw.choice(leaves)
        a, b = expression(depth - 1), expression(depth - 1)
        return draw.choice([
            lambda: a + b, lambda: a - b, lambda: a + draw.choice(leaves) + 3 * b, lambda: a * b, lambda: -a,
            lambda: a / (2 + b**2), lambda: a ** draw.choice([2, 3, model.p[0], model.p[1]]),
            lambda: (1 + a**2) ** pyo.sin(b),
            lambda: draw.choice(FUNCTIONS)(1 + a**2 / (1 + a**2)), lambda: a / model.p[3],
        ])()  # fmt: skip

    model.named = pyo.Expression(pyo.Any)
    for k in range(5):
        model.named[k] = expression(draw.randrange(3))
        leaves += [model.named[k]] * 2
    model.rows, model.part.rows = pyo.ConstraintList(), pyo.ConstraintList()
    for _ in range(8):
        a, b = expression(3) + draw.choice([model.held[0], model.z, model.x[1]]), expression(2)
        draw.choice([model, model.part]).rows.add(
            draw.choice([a <= b, a >= b, a == b, (model.p[2], a, 7), (None, a, 1)])
        )
    if seed % 5:
        model.objective = pyo.Objective(expr=expression(3), sense=draw.choice([pyo.minimize, pyo.maximize]))
    with_suffixes(model, "dual", "ipopt_zL_in", "scaling_factor", direction=pyo.Suffix.EXPORT)
    model.dual[model.rows], model.ipopt_zL_in[model.x[1]], model.scaling_factor[model.x] = 0.5, 2.0, 10
    model.scaling_factor[model.x[2]] = 3
    return model


def numbers(problem, x, weights):
    """Each row's value is taken from its limits, since a constant may stand on either side."""
    n, m = len(x), len(weights)
    (objective, rows), (gradient, jacobian) = problem.values(x), problem.derivatives(x)
    hessian = coo_matrix((problem.hessian(x, 0.7, weights), problem.hessian_pattern()), (n, n)).toarray()
    hessian += np.tril(hessian, -1).T
    matrix = coo_matrix((jacobian, problem.jacobian_pattern), (m, n)).toarray()
    return objective, problem.constraint_lower - rows, problem.constraint_upper - rows, gradient, matrix, hessian


def assert_close(ours, theirs):
    for mine, reference in zip(ours, theirs, strict=True):
        assert mine == approx(reference, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("seed", range(120))
def test_both_routes_give_one_model(seed):
    """Other seeds can differ in two ways. The writer drops x - x within a function, which changes its order. And
    Pyomo 6.11's loses the factor of some named monomials; the next test is against Pyomo's own values.
    """
    model = random_model(seed)
    direct, written = translate_directly(model, PLAIN_WRITER), write_and_read(model, PLAIN_WRITER)
    for part in ("variables", "constraints"):
        assert [each.name for each in getattr(direct, part)] == [each.name for each in getattr(written, part)]
    ours, theirs = direct.problem, written.problem
    for part in (
        "lower",
        "upper",
        "start",
        "constraint_lower",
        "constraint_upper",
        "start_duals",
        "start_bound_duals",
        "maximize",
    ):
        assert getattr(ours, part) == approx(getattr(theirs, part)), part
    assert sorted(ours.integer_variables) == sorted(theirs.integer_variables)
    assert_close(ours.user_scales(), theirs.user_scales())
    x, weights = (
        np.random.default_rng(seed).uniform(0.2, 1.5, len(each)) for each in (ours.lower, ours.constraint_lower)
    )
    assert_close(numbers(ours, x, weights), numbers(theirs, x, weights))


@pytest.mark.parametrize("seed", [*range(20), 183, 548])
def test_the_rows_have_the_values_that_pyomo_computes(seed):
    model = random_model(seed)
    model.z.value = 0.3
    direct = translate_directly(model, PLAIN_WRITER)
    rows = direct.problem.values(direct.problem.start)[1]
    assert direct.problem.constraint_upper - rows == approx([row.uslack() for row in direct.constraints])


@pytest.mark.parametrize("seed", range(30))
def test_the_persistent_form_has_the_same_functions(seed):
    model = random_model(seed)
    compiled = CompiledModel(Survey(model), PLAIN_WRITER)
    model.p[3], model.p[1], model.held[2].value, model.z.value = 0.9, 2, 0.4, 0.8
    ours, theirs = compiled.refresh(), write_and_read(model, PLAIN_WRITER)
    columns = [[id(each) for each in ours.variables].index(id(variable)) for variable in theirs.variables]
    rows = [ours.constraints.index(row) for row in theirs.constraints]
    objective, below, above, gradient, matrix, hessian = numbers(ours.problem, ours.problem.start, np.ones(len(rows)))
    chosen = objective, below[rows], above[rows], gradient[columns], matrix[np.ix_(rows, columns)]
    assert_close(
        (*chosen, hessian[np.ix_(columns, columns)]), numbers(theirs.problem, theirs.problem.start, np.ones(len(rows)))
    )


def unfixed_bound(model):
    model.y.fix(1)
    model.c1.set_value(pyo.inequality(model.y, model.x, 5))
    model.y.unfix()


EDITS = {
    "fixed outside its bounds": lambda m: m.y.fix(5),
    "fixed without a value": lambda m: m.y.fix(None),
    "a start that is no number": lambda m: m.x.set_value(float("nan"), skip_validation=True),
    "a bound that is no number": lambda m: m.x.setub(m.p * float("nan")),
    "an infinite limit": lambda m: m.c1.set_value(m.x >= m.p * float("inf")),
    "a division by zero": lambda m: m.c1.set_value(m.x / (m.p - 1) >= 1),
    "a logarithm of zero": lambda m: m.c1.set_value(m.x + pyo.log(m.p - 1) >= 1),
    "a complex constant": lambda m: m.c1.set_value(m.x + (m.p - 2) ** 0.5 >= 1),
    "a Param without a value": lambda m: m.c1.set_value(m.x * m.unset >= 1),
    "an empty Expression": lambda m: m.c1.set_value(m.x * m.empty >= 1),
    "a variable limit": unfixed_bound,
    "a domain that is no interval": lambda m: setattr(m.x, "domain", pyo.Set(initialize=[1, 4])),
    "a failing constant row": lambda m: (m.x.fix(0), m.y.fix(0)),
    "two objectives": lambda m: m.add_component("other", pyo.Objective(expr=m.x)),
}


@pytest.mark.parametrize("edit", EDITS)
def test_both_routes_give_the_same_errors(edit):
    model = model_of(lambda x, y: x**2 + y, lambda x, y: x + y >= 1, x=var(1), y=var(1, 0, 2))
    model.p, model.unset, model.empty = pyo.Param(initialize=1, mutable=True), pyo.Param(mutable=True), pyo.Expression()
    EDITS[edit](model)
    outcomes = []
    for route in (lambda model, writer: translate(model, Request(writer)), write_and_read):
        try:
            outcomes.append(route(model, writer_config()).files[".nl"])  # the writer lets some of these pass
        except Exception as error:
            outcomes.append((type(error), str(error)))
    assert outcomes[0] == outcomes[1]


def test_the_writer_takes_what_the_walk_does_not_know():
    model = model_of(None, x=var(0.5))
    model.floor = pyo.Param(initialize=-np.inf, mutable=True)
    model.objective = pyo.Objective(expr=(model.x - 1) ** 2 + MaxExpression((model.x, 2, model.floor)))
    with pytest.raises(Unsupported):
        translate_directly(model, PLAIN_WRITER)
    assert solved(model).x == approx([1], abs=1e-6)


def test_the_walk_has_no_limit_of_depth():
    model, expected = model_of(None, x=var(0.5)), 0.5
    nested = model.x
    for _ in range(30_000):
        nested, expected = pyo.sin(nested), np.sin(expected)
    model.objective = pyo.Objective(expr=nested)
    assert translate_directly(model, PLAIN_WRITER).problem.values(np.array([0.5]))[0] == approx(expected)


def test_an_expression_that_contains_itself_is_refused():
    model = model_of(None, x=var(0.5))
    model.loop = pyo.Expression(expr=model.x)
    model.objective = pyo.Objective(expr=model.loop)
    model.loop.set_value(pyo.sin(model.loop))
    with pytest.raises(ValueError, match="contains itself"):
        solved(model)


def test_a_long_chain_of_named_expressions_is_no_deep_nesting():
    model = model_of(None, x=var(0.5))
    model.link, model.rows = pyo.Expression(pyo.Any), pyo.ConstraintList()
    model.link[0] = model.x
    for k in range(1, 3000):
        model.link[k] = pyo.sin(model.link[k - 1])
        model.rows.add(model.link[k] <= 1)
    expected = 0.5
    for _ in range(2999):
        expected = np.sin(expected)
    assert translate_directly(model, PLAIN_WRITER).problem.values(np.array([0.5]))[1][-1] == approx(expected)


def test_model_solutions_holds_the_solution_as_it_was_loaded():
    model = pyo.ConcreteModel()
    model.x, model.rows = pyo.Var([1]), pyo.ConstraintList()
    model.rows.add(model.x[1] >= 1)
    model.objective, model.dual = pyo.Objective(expr=model.x[1] ** 2), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = pyo.SolverFactory("alrel").solve(model)
    x, dual = model.x[1].value, model.dual[model.rows[1]]
    for each in (model.clone(), pickle.loads(pickle.dumps(model)), model):
        each.x[1].value = 3
        each.dual.clear()
        each.solutions.select(0)
        assert (each.x[1].value, each.dual[each.rows[1]]) == (x, dual)
    model.solutions.store_to(results)
    assert results.solution(0).constraint["rows[1]"] == {"Dual": dual}
