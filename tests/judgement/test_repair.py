"""The repair of an infeasible model, the user's weights, and the report."""

import re

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.mpec import Complementarity, complements
from pytest import approx
from scipy import sparse
from scipy.optimize import linprog

import alrel
import pyomo_alrel
from alrel import Status
from models.reactor import batch_reactor
from tests.support import model_of, read_sol, run, solved, var, with_suffixes, write

HARD = float("inf")


def weighted(model, suffix="alrel_weight", **weights):
    with_suffixes(model, suffix, direction=pyo.Suffix.EXPORT)
    for name, weight in weights.items():
        model.component(suffix)[model.component(name)] = weight
    return model


def named(result):
    return {change.name: change.attainable for change in result.repair.changes}


def apply_repair(model):
    for part, move in model.alrel_repair.items():
        lower, upper = part.lb, part.ub
        is_equation = lower == upper
        lower, upper = (
            lower + move if move < 0 or is_equation else lower,
            upper + move if move > 0 or is_equation else upper,
        )
        if part.is_variable_type():
            part.bounds = lower, upper
        else:
            part.set_value((lower, part.body, upper))


def planted(seed, conflicts=1, units=0):
    """Rows A x <= b that hold around one point, and one more for each conflict: it contradicts a sum of a few."""
    random, n, m = np.random.default_rng(seed), 60, 200
    matrix = sparse.random(m, n, 0.06, random_state=random, data_rvs=random.standard_normal).toarray()
    matrix[np.arange(m), random.integers(n, size=m)] += 1
    point = random.normal(size=n)
    upper, groups = matrix @ point + random.uniform(0.1, 2, m), []
    for members in random.permutation(m)[: 4 * conflicts].reshape(-1, 4):
        weights = random.uniform(0.5, 2, 4)
        upper[members] = matrix[members] @ point + 0.1
        matrix = np.r_[matrix, [-weights @ matrix[members]]]
        upper = np.r_[upper, -weights @ upper[members] - random.uniform(0.2, 5)]
        groups.append({*members.tolist(), len(upper) - 1})
    order, cost = random.permutation(len(upper)), random.normal(size=n)
    factors = 10 ** random.uniform(-units, units, len(upper))
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(n), bounds=(-10, 10))
    model.objective = pyo.Objective(expr=sum(cost[j] * x[j] + seed % 2 * x[j] ** 2 for j in range(n)))
    model.rows = pyo.Constraint(
        order.tolist(),
        rule=lambda _, i: (
            sum(factors[i] * matrix[i, j] * x[j] for j in matrix[i].nonzero()[0]) <= factors[i] * upper[i]
        ),
    )
    return with_suffixes(model, "alrel_repair"), groups, matrix, upper


@pytest.mark.parametrize("seed", range(8))
def test_a_planted_conflict_is_repaired_by_one_of_its_rows(seed):
    model, (conflict,), matrix, upper = planted(seed)
    result = solved(model)
    (row,) = model.alrel_repair
    assert row.index() in conflict and result.repair.is_optimal
    others = np.arange(len(upper)) != row.index()
    least = linprog(matrix[row.index()], matrix[others], upper[others], bounds=(-10, 10)).fun
    assert named(result) == approx({row.name: least}, abs=1e-6)
    apply_repair(model)
    assert solved(model).objective == approx(result.repair.objective, rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_choice_does_not_depend_on_the_units_of_the_rows(seed):
    assert named(solved(planted(seed)[0])).keys() == named(solved(planted(seed, units=4)[0])).keys()


@pytest.mark.parametrize("seed", range(2))
def test_separate_conflicts_get_one_change_each(seed):
    model, conflicts, *_ = planted(seed, conflicts=3)
    solved(model)
    moved = {row.index() for row in model.alrel_repair}
    assert len(moved) == 3 and all(moved & conflict for conflict in conflicts)


@pytest.fixture(scope="module")
def most_yield():
    model = batch_reactor(100)
    model.least_yield.deactivate()
    model.heat.set_value(-model.b[100])
    return -solved(model).objective


def test_a_dynamic_model_names_its_specification(most_yield):
    model = with_suffixes(batch_reactor(100), "alrel_repair", "alrel_repair_x")
    result = solved(model)
    assert named(result) == approx({"least_yield": most_yield}, rel=1e-6)
    shown = re.match(r"least_yield .*0.65.* (\S+)\n", result.message)[1]
    assert 0 <= most_yield - float(shown) < 1e-5
    assert "b_balance[*]" in result.message and "b_balance[100]" in result.message
    assert len(result.conflicts) == 201 and len(result.message.splitlines()) < 10

    for variable, value in model.alrel_repair_x.items():
        variable.value = value
    assert max(abs(row.slack()) for row in [*model.a_balance.values(), *model.b_balance.values()]) < 1e-8
    assert model.heat() == approx(result.repair.objective) and model.b[100]() == approx(most_yield, rel=1e-4)
    assert solved(batch_reactor(100, float(shown))).success


def test_a_specification_may_be_a_bound_or_an_equation(most_yield):
    model = batch_reactor(100)
    model.least_yield.set_value(model.b[100] == 0.65)
    (change,) = solved(model).repair.changes
    assert (change.name, change.side, 0.65 + change.move) == ("least_yield", "both", approx(most_yield, rel=1e-6))
    model = batch_reactor(100)
    model.least_yield.deactivate()
    model.b[100].setlb(0.65)
    (change,) = solved(model).repair.changes
    assert change[2:6] == ("b[100]", "lower", 0.65, approx(most_yield, rel=1e-5))


def test_equations_hold_while_anything_else_can_give_way():
    """The equation would have to move by a thousandth, and the bounds by half."""
    model = model_of(None, lambda x, y: x + y == 1000, lambda x, y: x == 1001, x=var(), y=var(None, 0))
    assert named(solved(model)) == approx({"y": -1})


def test_equations_move_if_they_must():
    model = model_of(
        lambda x, y: y, lambda x, y: x + y == 1, lambda x, y: x - y == 0, lambda x, y: 3 * x == 5, x=var(), y=var()
    )
    result = solved(with_suffixes(model, "alrel_repair"))
    assert result.repair.changes[0][2:6] == ("c3", "both", 5, approx(1.5))
    apply_repair(model)
    assert solved(model).x == approx([0.5, 0.5])


def test_a_row_is_told_as_it_was_written():
    """The writer moves the constant into the bound."""
    model = weighted(model_of(None, lambda x: x + 273 >= 400, x=var(None, 0, 100)), x=HARD)
    assert solved(model).repair.changes[0][2:6] == ("c1", "lower", 400, approx(373))


def two_demands():
    return model_of(lambda x, y: (x - y) ** 2, lambda x, y: x <= 1, lambda x, y: x >= 6, x=var(), y=var())


@pytest.mark.parametrize("name", ["alrel", "alrel_persistent", "ipopt_v2"])
def test_weights_steer_the_repair_and_the_shift(name):
    model = weighted(with_suffixes(two_demands(), "alrel_shift", "alrel_repair"), c1=1, c2=2)
    with pyomo_alrel.as_ipopt():
        solver = pyo.SolverFactory(name)
    for weights, x, moved in (((1, 2), 5, "c1"), ((3, 1), 1.5, "c2"), ((HARD, 9), 1, "c2"), ((9, 1e20), 6, "c1")):
        model.alrel_weight[model.c1], model.alrel_weight[model.c2] = weights
        solver.solve(model)
        assert (model.x(), model.y()) == approx((x, x))
        assert (model.alrel_shift[model.c1], model.alrel_shift[model.c2]) == approx((1 - x, 6 - x))
        assert [row.name for row in model.alrel_repair] == [moved]


def test_hard_dynamics_leave_the_whole_shift_to_the_specification(most_yield):
    model = weighted(batch_reactor(100), a_balance=HARD, b_balance=HARD)
    result = solved(model)
    assert {each.name: each.shift for each in result.conflicts} == approx({"least_yield": 0.65 - most_yield}, rel=1e-5)
    assert np.count_nonzero(result.shifts) == 1
    assert max(abs(row.slack()) for row in model.b_balance.values()) < 1e-8


def test_a_weight_lets_one_side_of_a_bound_move():
    model = model_of(None, lambda x, y: x - y >= 5, x=var(None, 0, 1), y=var(None, 0, 1))
    weighted(weighted(with_suffixes(model, "alrel_shift"), c1=HARD), "alrel_weight_ub", x=1, y=1)
    result = solved(weighted(model, "alrel_weight_lb", y=HARD))
    assert (model.x(), model.y()) == approx((5, 0), abs=1e-6) and model.alrel_shift[model.x] == approx(-4)
    assert named(result) == approx({"x": 5}) and result.bound_shifts[0] == approx(-4) and not result.conflicts


def test_a_weight_offers_an_equation():
    model = model_of(None, lambda x: x == 3, lambda x: x <= 1, x=var())
    assert named(solved(model)) == approx({"c2": 3})
    assert named(solved(weighted(model, c1=0.5))) == approx({"c1": 1})


def test_hard_limits_in_conflict_are_named_and_stay():
    model = model_of(None, lambda x: x <= 1, lambda x: x >= 2, lambda x: x >= 9, x=var())
    result = solved(weighted(model, c1=HARD, c2=HARD))
    assert result.status is Status.INFEASIBLE and result.repair is None and result.shifts is None
    assert {each.name for each in result.conflicts} == {"c1", "c2"}


@pytest.mark.parametrize("weight", [-1, float("nan"), "hard"])
def test_a_bad_weight_is_refused_by_name(weight):
    with pytest.raises(alrel.ModelError, match="alrel_weight of c2"):
        solved(weighted(two_demands(), c2=weight))


def test_the_executable_takes_weights_and_returns_the_repair():
    path = write(weighted(two_demands(), c2=HARD))
    path.write_text(path.read_text().replace(" inf\n", " Infinity\n"))  # as AMPL spells it
    run("alrel", "model", "-AMPL")
    solution = read_sol()
    assert re.search(r"\nc1 .* 1\b.* 6\n", solution.message)
    assert solution.suffixes["alrel_repair"] == approx({0: 5}, rel=1e-4)
    assert solution.suffixes["alrel_repair_x"] == approx({0: 6, 1: 6}, rel=1e-4) and solution.x == approx([6, 6])


def test_the_new_interface_returns_the_repair_and_then_forgets_it():
    model, solver = with_suffixes(two_demands(), "alrel_repair"), NewFactory("alrel")
    solver.solve(model, raise_exception_on_nonoptimal_result=False)
    apply_repair(model)
    solver.solve(model)
    assert not model.alrel_repair


def test_a_complementarity_does_not_give_way():
    model = model_of(None, lambda x, y: x >= 1, lambda x, y: y >= 3, x=var(1, 0), y=var(1, 0))
    model.pair = Complementarity(expr=complements(model.x >= 0, model.y >= 0))
    result = solved(model)
    assert result.repair.changes[0].name in ("c1", "c2") and len(result.repair.x) == len(result.x)


def test_functions_are_never_called_outside_their_bounds():
    def rows(x):
        assert 0 <= x[0] <= 1
        return 1e3 + x

    seen = []
    problem = alrel.Functions(lambda x: x[0], [0.5], lower=0, upper=1, constraints=rows, constraint_lower=1002)
    result = alrel.solve(problem, callback=lambda x, line: seen.append(len(x)))
    assert named(result) == approx({"row 0": 1001}) and set(seen) == {1} and len(seen) == len(result.history)


def test_a_conflict_in_small_units_is_not_hidden_by_one_in_large_units():
    rows = lambda x, y: x <= 0, lambda x, y: x >= 1e3, lambda x, y: 1e-9 * y <= 1e-9, lambda x, y: 1e-9 * y >= 2e-9
    result = solved(model_of(None, *rows, lambda x, y: x + y <= 1e4, x=var(), y=var()))
    names = {each.name for each in result.conflicts}
    assert len(result.repair.changes) == 2 and names & {"c3", "c4"} and "c5" not in names


def test_shifts_that_are_noise_are_left_out():
    model = model_of(
        lambda x, y: x * y, lambda x, y: x <= 0, lambda x, y: x >= 2, lambda x, y: y**3 + x == 9, x=var(), y=var(1)
    )
    result = solved(model)
    assert [each.name for each in result.conflicts] == ["c1", "c2"] and np.count_nonzero(result.shifts) == 2


def test_the_repair_can_be_turned_off():
    full, brief = solved(two_demands()), solved(two_demands(), repair=False)
    assert brief.repair is None and brief.shifts == approx(full.shifts)
    assert brief.counts.iterations < full.counts.iterations


def test_a_limit_keeps_the_verdict_once_it_is_reached():
    limit = solved(two_demands()).counts.iterations - 2
    result = solved(two_demands(), max_iter=limit)
    assert result.status is Status.INFEASIBLE and result.counts.iterations == limit and result.repair
    assert "max_iter" in result.message and result.shifts == approx([-2.5, 2.5])


def test_a_local_minimum_of_the_violation_is_no_verdict():
    """The start lies at one, and the row is met elsewhere."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(60), initialize=1)
    model.same = pyo.Constraint(range(59), rule=lambda m, k: m.x[k] == m.x[k + 1])
    model.row = pyo.Constraint(expr=model.x[0] ** 3 - 3 * model.x[0] <= -4)
    model.objective = pyo.Objective(expr=model.x[0] ** 2)
    assert (result := alrel.solve(write(model))).x == approx(-2.1958233) and result.counts.attempts > 2
