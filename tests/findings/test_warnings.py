"""Warnings on an optimum. Each is tested on a model that has the fault, and on its neighbour that has not."""

import logging

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import alrel
from tests.support import model_of, read_sol, run, solved, var, with_suffixes, write


def found(result, kind):
    return next((each for each in result.findings if each.kind == kind), None)


def saver(last_budget):
    m = pyo.ConcreteModel()
    m.spent, m.saved = pyo.Var(range(6), bounds=(0.1, None), initialize=1), pyo.Var(range(7), bounds=(0, None))
    m.saved[0].fix(10)
    m.budget = pyo.Constraint(range(5 + last_budget), rule=lambda m, t: m.saved[t + 1] == m.saved[t] - m.spent[t])
    m.utility = pyo.Objective(expr=sum(-(0.9**t) / m.spent[t] for t in range(6)), sense=pyo.maximize)
    return m


def test_a_variable_that_has_run_away_is_named():
    result = solved(saver(last_budget=False))
    assert result.success and found(result, "runaway").components == ["spent[5]"]
    assert not solved(saver(last_budget=True)).findings


def test_a_logistic_fit_to_separable_data_has_no_optimum():
    def loss(labels):
        return lambda a, b: sum(pyo.log(1 + pyo.exp(-y * (a * t + b))) for t, y in enumerate(labels))

    result = alrel.solve(write(model_of(loss([-1, -1, -1, 1, 1]), a=var(0), b=var(0))))
    assert found(result, "runaway").components == ["b", "a"]
    assert not alrel.solve(write(model_of(loss([-1, 1, -1, 1, 1]), a=var(0), b=var(0)))).findings


def test_a_solve_that_is_cut_short_far_from_its_start_has_not_run_away():
    result = alrel.solve(write(model_of(lambda x: 1e6 / x + 1e-6 * x, x=var(1, 0.1))), max_iter=5)
    assert result.x[0] > 10 and result.status is alrel.Status.ITERATION_LIMIT and not result.findings


def test_a_large_value_at_a_true_minimum_is_no_runaway():
    assert not solved(model_of(lambda x: 1e6 / x + 1e-6 * x, x=var(1, 0.1))).findings


def decay(amplitude):
    times = np.linspace(0, 4, 20).tolist()
    data = [3 * np.exp(-0.7 * t) + 0.02 * np.sin(9 * t) for t in times]

    def error(a, b, k):
        return sum((amplitude(a, b, t) * pyo.exp(-k * t) - y) ** 2 for t, y in zip(times, data))

    return model_of(error, a=var(1), b=var(1), k=var(1))


def test_constants_that_only_count_as_a_product_are_not_unique():
    model = decay(lambda a, b, t: a * pyo.exp(b))
    finding, product = found(solved(model), "not unique"), pyo.value(model.a * pyo.exp(model.b))
    move = dict(zip(finding.components, finding.numbers))
    assert set(move) == {"a", "b"} and abs(move["b"]) > 0.005
    assert (model.a() + move["a"]) * np.exp(model.b() + move["b"]) == approx(product, rel=1e-5)
    assert not solved(decay(lambda a, b, t: a + b * t)).findings


@pytest.mark.parametrize("seed", range(10))
def test_the_move_of_a_linear_program_leads_to_another_solution(seed):
    random = np.random.default_rng(seed)
    matrix, x0 = random.uniform(0.5, 2, (3, 6)), random.uniform(1, 2, 6)
    costs = random.normal(size=3) @ matrix + [0, 0, 0, 0, 1, 2]  # four variables may be basic, for three constraints

    def solve(costs):
        zero = lambda *_: np.zeros((6, 6))  # noqa: E731
        bounds = {"lower": 0, "constraint_lower": matrix @ x0, "constraint_upper": matrix @ x0}
        derivatives = {"gradient": lambda x: costs, "jacobian": lambda x: matrix, "hessian": zero}
        return alrel.solve(alrel.Functions(costs.dot, x0, constraints=matrix.dot, **bounds, **derivatives))

    x0[4:] = 0
    finding, move = found(solve(costs), "not unique"), np.zeros(6)
    move[[int(name.split()[-1]) for name in finding.components]] = finding.numbers
    assert np.r_[matrix @ move, costs @ move] == approx(0, abs=1e-4 * abs(move).max())
    assert not found(solve(costs + [1e-4, 0, 0, 0, 0, 0]), "not unique")


def test_code_that_fails_away_from_its_solution_keeps_its_result():
    def solve(reach):
        def objective(x):
            assert abs(x[0] - x[1]) < reach
            return (x.sum() - 2) ** 2

        gradient, hessian = lambda x: np.full(2, 2 * (x.sum() - 2)), lambda x, weight, _: np.full((2, 2), 2 * weight)
        problem = alrel.Functions(objective, [3, 3], gradient=gradient, hessian=hessian)
        return alrel.solve(problem, nlp_scaling_method="none")

    assert found(solve(np.inf), "not unique") and solve(0.15).success and not solve(0.15).findings


@pytest.mark.parametrize("objective", [lambda x, y: x**4 + y**2, lambda x, y: 1e-9 * (x - 1) ** 2 + y**2])
def test_a_flat_minimum_is_still_unique(objective):
    assert not solved(model_of(objective, x=var(2), y=var(1))).findings


def test_a_root_at_zero_does_not_make_the_rest_look_flat():
    def cost(a, b, c):
        return a**0.6 + 5 * b**0.6 + c**0.6

    model = model_of(cost, lambda a, b, c: (a + 0.1 * b) * c == 4, a=var(1, 0), b=var(1, 0), c=var(1, 0))
    assert not solved(model).findings and model.b() < 1e-8


def mixer(*more):
    balances = lambda a, b, f, g: a == 0.7 * f + 0.1 * g, lambda a, b, f, g: b == 0.3 * f + 0.9 * g
    variables = {name: var(1) for name in "abfg"}
    return model_of(lambda a, b, f, g: (a - 3) ** 2 + (b - 4) ** 2 + f * f, *balances, *more, **variables)


def total(a, b, f, g):
    return a + b == f + g


def test_a_total_balance_beside_all_component_balances_is_redundant():
    finding = found(solved(mixer(lambda a, b, f, g: f * g == 9, total)), "redundant")
    assert sorted(finding.components) == ["c1", "c2", "c4"] and np.abs(finding.numbers) == approx(1)
    assert not solved(mixer(lambda a, b, f, g: a + b == f + 1.001 * g)).findings


def test_a_limit_that_is_stated_twice_in_other_units_is_redundant():
    def shares(second):
        limits = lambda x, y: x + y <= 1, lambda x, y: 100 * x + 100 * y <= second
        return model_of(lambda x, y: -pyo.log(x) - 2 * pyo.log(y), *limits, x=var(None, 0), y=var(None, 0))

    assert sorted(found(solved(shares(100)), "redundant").components) == ["c1", "c2"]
    assert not solved(shares(101)).findings


def test_an_ill_conditioned_chain_is_not_redundant():
    m, n = pyo.ConcreteModel(), 3000
    m.u = pyo.Var(range(n + 1), initialize=0)
    m.u[0].fix(), m.u[n].fix()
    m.heat = pyo.Constraint(
        range(1, n), rule=lambda m, k: m.u[k - 1] - 2 * m.u[k] + m.u[k + 1] == -pyo.exp(m.u[k]) / n**2
    )
    assert not solved(m).findings


def test_the_check_changes_nothing_but_the_findings():
    loud, quiet = solved(mixer(total)), solved(mixer(total), check_solution=False)
    assert loud.findings and not (quiet.findings or quiet.message)
    assert loud.counts.factorizations == quiet.counts.factorizations and (loud.x == quiet.x).all()


def test_a_finding_stands_in_the_log_the_sol_file_and_the_notebook():
    result = alrel.solve(write(mixer(total)), check_solution=True)
    printed = run("alrel", "model", "-AMPL", "check_solution=yes").stdout
    (finding,) = result.findings
    assert finding.text in result.message and finding.text in printed and finding.text in read_sol().message
    assert read_sol().code == 0 and "redundant" in result._repr_html_()


def test_names_stay_text():
    model = mixer()
    model.add_component("<b>{0}%s", pyo.Constraint(expr=total(model.a, model.b, model.f, model.g)))
    result = solved(with_suffixes(model, "dual"))
    assert "<b>{0}%s" in result.message and "<b>" not in result._repr_html_()


def test_pyomo_warns_once_of_each_model(caplog):
    model = with_suffixes(mixer(total), "dual")
    with caplog.at_level(logging.WARNING):
        solved(model), solved(model), solved(with_suffixes(mixer(total), "dual"))
    assert sum("redundant" in record.getMessage() for record in caplog.records) == 2


@pytest.mark.parametrize("function", [lambda q: q**1.852, pyo.sqrt, pyo.log])
def test_a_function_whose_argument_wants_to_go_negative_is_named(function):
    model = model_of(lambda q, h: h, lambda q, h: h == 5 * function(q), lambda q, h: q == -0.02, q=var(1), h=var(0))
    result = alrel.solve(write(model))
    assert not result.success and found(result, "domain").components == ["c1", "q"]


def test_steps_that_are_cut_on_the_way_to_a_solution_are_no_finding():
    assert not solved(model_of(lambda x: 1e4 * x - pyo.log(x), x=var(50))).findings


def test_a_ray_names_what_grows_and_not_what_is_large():
    rows = lambda big, x, y: big == 1e9, lambda big, x, y: y == 3 * x
    result = alrel.solve(write(model_of(lambda big, x, y: big - x, *rows, big=var(1e9), x=var(1, 0), y=var(1))))
    finding = found(result, "ray")
    assert finding.components == ["y", "x"] and finding.numbers == approx([1, 1 / 3])
