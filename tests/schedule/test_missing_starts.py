"""Variables without a start get one from the equations that define them."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import alrel
from alrel import Status
from alrel.model.nl.definitions import first_start, second_start
from alrel.model.nl.problem import NlProblem
from tests.support import model_of, solved, var, write

PUSH = 1e-2


def starts(model, start=first_start):
    problem = NlProblem.from_path(write(model))
    x = start(problem, PUSH)
    return None if x is None else dict(zip(problem.variable_names, x))


def growth(periods, saving=None):
    """Capital makes output, and what is saved of that is the next capital. The equations stand in reverse order."""
    model = pyo.ConcreteModel()
    times = range(periods)
    model.saving = pyo.Var(times, bounds=(0.1, 0.6), initialize=saving)
    model.output, model.capital = pyo.Var(times, bounds=(0, None)), pyo.Var(range(periods + 1), bounds=(0, None))
    model.capital[0].fix(200)
    model.made = pyo.Expression(times, rule=lambda m, t: 20 * 1.03 ** min(t, 150) * m.capital[t] ** 0.3)
    model.rows = pyo.ConstraintList()
    for t in reversed(times):
        model.rows.add(model.capital[t + 1] == 0.6 * model.capital[t] + 5 * model.saving[t] * model.output[t])
        model.rows.add(model.output[t] == model.made[t])
    welfare = sum(0.95**t * pyo.log((1 - model.saving[t]) * model.made[t]) for t in times)
    model.welfare = pyo.Objective(expr=welfare, sense=pyo.maximize)
    return model


def simulated_capital(periods, saving):
    capital = 200.0
    for t in range(periods):
        capital = 0.6 * capital + 5 * saving * 20 * 1.03 ** min(t, 150) * capital**0.3
    return capital


@pytest.mark.parametrize(("given", "used"), [(0.3, 0.3), (None, 0.105)])
def test_the_start_is_a_simulation_and_leaves_the_other_variables_alone(given, used):
    found = starts(growth(40, given))
    assert found["capital[40]"] == approx(simulated_capital(40, used), rel=1e-9)
    assert found["saving[7]"] == (given or 0)


@pytest.mark.parametrize("name", ["alrel", "alrel_persistent", "file"])
def test_every_route_tells_which_starts_are_missing(name):
    model = growth(30, 0.3)
    if name == "file":
        result = alrel.solve(write(model))
    else:
        solver = pyo.SolverFactory(name)
        solver.solve(model)
        result = solver.result
    assert result.status is Status.OPTIMAL and result.history[0].primal_infeasibility < 1e-6


def test_a_given_zero_is_a_start():
    rows = lambda x, y, z: y == 3 * x + 5, lambda x, y, z: z == 2 * y + 1000
    assert starts(model_of(lambda x, y, z: x**2, *rows, x=var(1), y=var(0), z=var())) == approx(
        {"x": 1, "y": 0, "z": 1000}
    )


def test_an_equation_that_a_variable_cannot_meet_within_its_bounds_does_not_define_it():
    model = model_of(lambda x, y: x**2, lambda x, y: y == 11 * x, x=var(1), y=var(None, 0, 10))
    assert starts(model) is None


def test_a_start_that_violates_the_constraints_more_is_not_taken():
    rows = lambda x, y: y == 3 * x, lambda x, y: y**4 <= 1
    assert starts(model_of(lambda x, y: x, *rows, x=var(1), y=var())) is None


def test_an_unstable_recurrence_does_not_overflow_the_start():
    model = pyo.ConcreteModel()
    model.x, model.u = pyo.Var(range(40)), pyo.Var(range(39), bounds=(-9, 9))
    model.x[0].fix(2)
    model.moves = pyo.Constraint(range(39), rule=lambda m, t: m.x[t + 1] == m.x[t] ** 2 + m.u[t])
    model.cost = pyo.Objective(expr=sum(x**2 for x in model.x.values()))
    result = solved(model)
    assert result.status is Status.OPTIMAL and result.objective == approx(4, abs=1e-6)


def test_where_zero_is_undefined_the_others_start_at_one_and_any_equation_defines():
    rows = lambda flow, part, share: part * flow == 6, lambda flow, part, share: share == part / flow
    model = model_of(lambda flow, part, share: share, *rows, flow=var(), part=var(), share=var())
    found = starts(model)
    assert found == starts(model, second_start)
    assert found["part"] * found["flow"] == approx(6) and found["share"] == approx(found["part"] / found["flow"])


def test_the_paper_and_a_warm_start_begin_at_zero():
    path = write(model_of(lambda x, y: x**2 + y**2, lambda x, y: y == x + 100, x=var(0), y=var()))
    for options, violation in (({}, 0), ({"preset": "paper"}, 100), ({"warm_start_init_point": "yes"}, 100)):
        assert alrel.solve(path, **options).history[0].primal_infeasibility == approx(violation, abs=1e-9)


def test_a_long_chain_is_simulated():
    found = starts(growth(5000, 0.3))
    assert found["capital[5000]"] == approx(simulated_capital(5000, 0.3), rel=1e-9)


def test_linear_slopes_are_those_of_variables_that_stand_in_no_nonlinear_part():
    model = model_of(lambda x, y, z: x, lambda x, y, z: 2 * x + x * y + 7 * z == 1, x=var(1), y=var(1), z=var(1))
    problem = NlProblem.from_path(write(model))
    names = np.array(problem.variable_names)[problem.jacobian_pattern[1]]
    assert dict(zip(names, problem.file.linear_slopes())) == {"x": 0, "y": 0, "z": 7}
