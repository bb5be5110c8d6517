"""Derivatives and estimates, against central differences of re-solves and against closed forms."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import alrel
from alrel.linalg.symmetric import SymmetricSolver
from models.control import oscillator
from pyomo_alrel import sensitivities
from tests.convex import random_convex
from tests.support import model_of, solved, var, with_suffixes


def fixed(model, *names):
    for name in names:
        model.component(name).fix()
    return model


def random_model(seed, decades=0, is_redundant=False):
    """Parameters stand in the objective, in rows, in rows' limits and in bounds. Returns the units too."""
    random, n = np.random.default_rng(seed), 7
    units = 10 ** np.random.default_rng([seed, 1]).uniform(-decades, decades, (4, n))
    model, sense = pyo.ConcreteModel(), (1, -1)[seed % 2]
    model.p = pyo.Param(range(4), initialize=dict(enumerate(units[1, :4].tolist())), mutable=True)
    model.q = pyo.Var(initialize=units[1, 4])
    model.q.fix()
    p = [each / unit for each, unit in zip([*model.p.values(), model.q], units[1].tolist())]
    model.x = pyo.Var(range(n), initialize=lambda _, j: 0.3 * units[0, j])
    for j, unit in enumerate(units[0].tolist()):
        model.x[j].bounds = -0.6 * p[0] ** 2 * unit, 0.8 * p[1] * unit
    x = np.array([model.x[j] / units[0, j] for j in range(n)], object)
    a, target, weights = random.normal(size=(5, n)), 1.5 * random.normal(size=n), units[2].tolist()
    first, second = a[0] @ x + 0.1 * pyo.sin(p[2] * x[0]) - 0.2 * p[4], a[1] @ x - 0.1 * p[3]
    model.rows = pyo.ConstraintList()
    model.rows.add(weights[0] * first == 0)
    model.rows.add(weights[1] * second == 0)
    model.rows.add(weights[2] * (x @ x) <= weights[2] * 1.8 * pyo.sqrt(p[3]))
    model.rows.add((-0.3 * p[2] * weights[3], weights[3] * (a[2] @ x), 0.3 * p[1] * weights[3]))
    if is_redundant:
        model.rows.add(weights[4] * (first - 2 * second) == 0)
        model.rows.add(weights[5] * (pyo.exp(first) - 1) == 0)
    cost = sum((x - target * np.array(p[:1] * n, object)) ** 2) + pyo.exp(0.2 * p[4] * (a[3] @ x)) + p[2] ** 3
    model.objective = pyo.Objective(expr=sense * units[3, 0] * cost, sense=sense)
    return with_suffixes(model, "dual", "rc"), units


def central_differences(model, parameter):
    def at(value):
        parameter.set_value(value)
        assert solved(model, tol=1e-13, warm_start_init_point="no").success
        x = list(model.x.values())
        return np.array(
            [*(v() for v in x), model.objective(), *map(model.rc.get, x), *map(model.dual.get, model.rows.values())]
        )

    value = parameter.value
    slopes = (at(value * (1 + 1e-5)) - at(value * (1 - 1e-5))) / (2e-5 * value)
    parameter.set_value(value)
    return slopes


@pytest.mark.parametrize("is_redundant", [False, True])
@pytest.mark.parametrize("decades", [0, 4])
@pytest.mark.parametrize("seed", range(6))
def test_against_re_solves(seed, decades, is_redundant):
    model, units = random_model(seed, decades, is_redundant)
    answers, parameters = sensitivities(model), [*model.p.values(), model.q]
    table = answers.derivatives([model.x, model.objective, ("bound_dual", model.x), model.rows], parameters)
    expected = np.array([central_differences(model, each) for each in parameters]).T
    cost = units[3, 0]
    sizes = np.outer(np.r_[units[0], cost, cost / units[0], cost / units[2, : len(model.rows)]], 1 / units[1, :5])
    if is_redundant:
        expected[[15, 16, 19, 20]] = np.nan
        assert sorted(answers.dependent) == ["rows[1]", "rows[2]", "rows[5]", "rows[6]"]
    assert np.array(table) / sizes == approx(expected / sizes, rel=1e-5, abs=1e-6, nan_ok=True)
    assert bool(table.notes) == is_redundant and not answers.weakly_active and not answers.undetermined


@pytest.mark.parametrize("curvature", [0.0, 1.0])
@pytest.mark.parametrize("seed", range(4))
def test_by_the_limits_of_functions(seed, curvature):
    """In a quadratic program the solution is piecewise linear, so the estimate is exact."""
    problem = random_convex(seed, curvature).problem
    answers = alrel.sensitivities(problem, tol=1e-10)
    by, of = [("row", 0), ("row", 1), ("row", 4), ("x", 0)], ["x", "dual", "bound_dual"]
    problem.constraint_lower[[0, 1, 4]] += [1e-3, -2e-3, 1e-3]
    problem.constraint_upper[[0, 1, 4]] += [1e-3, -2e-3, 1e-3]
    problem.lower[0] += 3e-3
    moved, old = alrel.solve(problem, tol=1e-11), answers.result
    expected = np.r_[moved.x, moved.duals, moved.lower_duals + moved.upper_duals]
    change = np.array(answers.derivatives(of, by)) @ [1e-3, -2e-3, 1e-3, 3e-3]
    assert np.r_[old.x, old.duals, old.lower_duals + old.upper_duals] + change == approx(expected, abs=1e-6)
    estimate = answers.estimate(of, by, [*problem.constraint_upper[[0, 1, 4]], problem.lower[0]])
    assert np.array(estimate) == approx(expected, abs=1e-7) and not estimate.crossings
    assert answers.derivatives("objective", "row")["objective"] == approx(old.duals, abs=1e-7)


def test_one_factorization_serves_every_question(monkeypatch):
    model, _ = random_model(0)
    answers = sensitivities(model)
    before, factor, count = answers.result.counts.factorizations, SymmetricSolver.factor, []
    monkeypatch.setattr(SymmetricSolver, "factor", lambda *given: count.append(1) or factor(*given))
    answers.derivatives(model.x, [model.p, model.q])
    answers.estimate(model.x, model.q, 1.1)
    answers.covariance(model.x, variance=1)
    assert len(count) == 1 and answers.result.counts.factorizations == before


def test_lookup():
    model = fixed(
        model_of(lambda x, y, p, q: (x - 2 * p) ** 2 + (y - p - 3 * q) ** 2, x=var(), y=var(), p=var(1), q=var(1)),
        "p",
        "q",
    )
    model.spare, model.idle = pyo.Var(), pyo.Param(initialize=1, mutable=True)
    table = sensitivities(model).derivatives(
        [model.x, model.y, model.spare, model.idle], [model.p, model.q, model.idle]
    )
    assert table[model.y, model.q] == approx(3) and table[model.y] == approx([1, 3, 0])
    assert table[[model.y, model.x], model.p] == approx([1, 2]) and table[model.idle] == approx([0, 0, 1])
    assert table.names == [["x", "y", "spare", "idle"], ["p", "q", "idle"]] and np.isnan(table[model.spare]).all()
    assert str(table).splitlines()[2].split() == ["y", "1", "3", "0"] and "spare is no part" in str(table)
    with pytest.raises(KeyError, match="objective is not among"):
        table[model.objective]


def test_an_estimate_tells_of_the_limits_on_its_way():
    model = model_of(lambda x, y, p: (x - p) ** 2 + (y - p) ** 2, x=var(0, None, 2), y=var(0, 1.5), p=var(1))
    estimate = sensitivities(fixed(model, "p")).estimate([model.x, model.y, model.p], model.p, 3)
    assert np.array(estimate) == approx([3, 1.5, 3]) and model.p.value == 1
    assert estimate.crossings == [("y", "lower", True, approx(0.25)), ("x", "upper", False, approx(0.5))]
    assert "y leaves its lower bound 25% of the way" in estimate.notes[0]


@pytest.mark.parametrize("options", [{}, {"warm_start_init_point": "no"}])
@pytest.mark.parametrize("unit", [1e-5, 1, 1e5])
def test_a_weakly_active_bound_blanks_what_it_touches(unit, options):
    def objective(x, y, z, p, q):
        return (x / unit - p) ** 2 + (y - x / unit) ** 2 + (z - p - q) ** 2

    model = fixed(model_of(objective, x=var(2 * unit, unit), y=var(3), z=var(3), p=var(1), q=var(1)), "p", "q")
    answers = sensitivities(model, **options)
    table = answers.derivatives([model.x, model.y, model.z, model.objective], [model.p, model.q])
    assert answers.weakly_active == ["x"] and table.notes == [
        "By p: x is weakly active, so some derivatives differ by side."
    ]
    assert np.array(table) == approx(np.array([[np.nan, 0], [np.nan, 0], [1, 1], [0, 0]]), nan_ok=True, abs=1e-8)
    for value, expected in ((1.5, 1.5), (0.5, 1)):
        estimate = answers.estimate(model.y, model.p, value)
        assert estimate[model.y] == approx(expected) and not estimate.crossings


@pytest.mark.parametrize("gap", [1e-6, -1e-6, 1e-4, -1e-4])
def test_a_bound_that_the_barrier_blurs_is_still_decided(gap):
    model = fixed(model_of(lambda x, p: (x - p) ** 2 + 1, x=var(2, 1), p=var(1 + gap)), "p")
    answers = sensitivities(model, warm_start_init_point="no")
    assert (
        answers.derivatives(model.x, model.p)[model.x, model.p] == approx(float(gap > 0)) and not answers.weakly_active
    )


@pytest.mark.parametrize(
    ("objective", "rows", "words"),
    [
        (
            lambda x, y, p: x**2 + y**2,
            [lambda x, y, p: x + y == p, lambda x, y, p: 2 * x + 2 * y == 2],
            "c1, c2 depend",
        ),
        (
            lambda x, y, p: x**2 + y**2,
            [lambda x, y, p: x + y == p, lambda x, y, p: x + y + (x + y - 1) ** 2 == p],
            "depend",
        ),
        (lambda x, y, p: p * x + y, [lambda x, y, p: x + y >= 1], "jumps"),
        (lambda x, y, p: (x - 1) ** 4 - (p - 1) * x + (y - 1) ** 2, [], "does not determine x"),
        (lambda x, y, p: (x - 1) ** 2 + (y - 1) ** 2, [lambda x, y, p: p**2 <= 1], "c1 would be violated"),
        (lambda x, y, p: (x - 1 - pyo.sqrt(p - 1)) ** 2 + (y - 1) ** 2, [], "no derivative by p"),
        (None, [lambda x, y, p: x == p - 1, lambda x, y, p: y == 1 + x], "x"),
    ],
)
def test_no_number_where_there_is_no_derivative(objective, rows, words):
    model = fixed(model_of(objective, *rows, x=var(0.7, 0, 5), y=var(0.2, 0, 5), p=var(1)), "p")
    table = sensitivities(model).derivatives([model.x, model.y], model.p)
    assert np.isnan(table).all() and words in table.notes[0]


def test_a_bound_that_ties_with_its_domain_is_a_kink():
    model = pyo.ConcreteModel()
    model.p = pyo.Param(range(3), initialize={0: -1, 1: 0, 2: 1}, mutable=True)
    model.x = pyo.Var(range(3), domain=pyo.NonNegativeReals, bounds=lambda m, k: (2 * m.p[k], None))
    model.objective = pyo.Objective(expr=sum(model.x.values()))
    assert np.diagonal(sensitivities(model).derivatives(model.x, model.p)) == approx([0, np.nan, 2], nan_ok=True)


def test_what_is_determined_beside_what_is_not():
    model = model_of(lambda x, y, z, p: (x * y - p) ** 2 + (z - 3 * p) ** 2, x=var(1), y=var(3), z=var(0), p=var(2))
    answers = sensitivities(fixed(model, "p"))
    table = answers.derivatives([model.x, model.z, model.objective], model.p)
    assert np.ravel(table) == approx([np.nan, 3, 0], nan_ok=True, abs=1e-8) and answers.undetermined == ["x", "y"]


def test_a_long_sum():
    model, n = pyo.ConcreteModel(), 3000
    model.p, model.x = pyo.Param(initialize=1, mutable=True), pyo.Var(range(n))
    model.first = pyo.Constraint(expr=model.x[0] == 2 * model.p)
    model.objective = pyo.Objective(expr=sum(x**2 for x in model.x.values()) + (sum(model.x.values()) - model.p) ** 2)
    table = sensitivities(model).derivatives([model.x[0], model.x[7], model.first], model.p)
    assert np.ravel(table) == approx([2, -1 / n, 4 + 2 / n])


def test_a_fine_discretization():
    model = oscillator(3000)
    start = model.start["x"]
    free = [each for each in model.component_data_objects(pyo.Var) if not each.fixed][100::700]
    found, ends = np.ravel(sensitivities(model).derivatives([model.objective, *free], start)), []
    for step in (1e-5, -2e-5):
        start.set_value(start.value + step)
        ends.append(np.array([solved(model, tol=1e-13).objective, *(each.value for each in free)]))
    assert found == approx((ends[0] - ends[1]) / 2e-5, rel=1e-3, abs=1e-4)


def test_a_solved_model_stays_at_its_optimum():
    model = fixed(
        model_of(lambda x, p: -((x - p) ** 2), lambda x, p: x**2 <= 4, x=var(1e-3, 0), p=var(1e-3 + 1e-4)), "p"
    )
    model.x.set_value(0)
    assert sensitivities(model).derivatives(model.objective, model.p)[model.objective, model.p] == approx(-2.2e-3)
    assert model.x.value == approx(0)


def test_bad_questions():
    model = fixed(model_of(lambda x, p: (x - p) ** 2, x=var(0), p=var(1)), "p")
    model.constant, other = pyo.Param(initialize=1), model.clone()
    answers = sensitivities(model)
    for ask, words in (
        (lambda: answers.derivatives(model.x, model.x), "x is no parameter"),
        (lambda: answers.derivatives(model.x, model.constant), "constant is not mutable"),
        (lambda: answers.derivatives(other.x, model.p), "another model"),
        (lambda: answers.derivatives("x", model.p), "expected a Var"),
        (lambda: answers.derivatives(2 * model.x, model.p), "expected a Var"),
        (lambda: answers.estimate(model.x, model.p, [1, 2]), "expected 1 finite number"),
        (lambda: answers.estimate(model.x, [model.p, model.p], [1, 2]), "twice"),
        (lambda: answers.covariance(model.p), "p is no free variable"),
        (lambda: answers.covariance(model.x, variance=-1), "negative"),
        (lambda: alrel.sensitivities(random_convex(0).problem).derivatives("x", ("row", 9)), "has no"),
        (
            lambda: alrel.sensitivities(alrel.Functions(lambda x: x @ x, [1.0])).derivatives("x", []),
            "second derivatives",
        ),
    ):
        with pytest.raises(alrel.ModelError, match=words):
            ask()


def test_an_infeasible_model_is_left_as_it_was():
    model = model_of(lambda x: x, lambda x: x**2 <= -1, x=var(3))
    with pytest.raises(alrel.ModelError, match="need a solution.*Infeasible"):
        sensitivities(model)
    assert model.x.value == 3


def test_a_missing_value_is_named():
    with pytest.raises(Exception, match="'p' evaluated to a nonnumeric value"):
        sensitivities(fixed(model_of(lambda x, p: x**2 + p, x=var(3), p=var()), "p"))
