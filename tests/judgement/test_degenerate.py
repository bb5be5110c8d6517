"""Solutions without bounded multipliers are accepted, and points beside them or like them are not."""

import re

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import alrel
from alrel import Status
from alrel.judgement.optimality import Optimality, refined
from alrel.model.nl.problem import NlProblem
from alrel.options.declared import Options
from alrel.reformulation.layout import Layout
from alrel.result import Counts, Times
from alrel.scaling.meter import Meter
from alrel.scaling.scaled import ScaledProblem
from tests.judgement.disguises import DISGUISES, solve_disguised
from tests.optimality import failures_of
from tests.support import model_of, solved, var, write

disguises = pytest.mark.parametrize("disguise", DISGUISES)
seeds = pytest.mark.parametrize("seed", range(3))


def cone(wanted, slope):
    """The nearest point of a cone that is written with squares."""
    rows = lambda x: [(None, x[0] ** 2 + x[1] ** 2 - slope**2 * x[2] ** 2, 0)]  # noqa: E731
    return lambda x: sum((x - wanted) ** 2), rows, [-np.inf, -np.inf, 0]


def apex(random):
    side, slope = random.normal(size=2), random.uniform(0.3, 1.2)
    return *cone(np.r_[side, -2 * slope * np.hypot(*side) - 0.5], slope), np.zeros(3)


def cusp(random):
    pull = random.uniform(0.5, 2)
    return lambda x: sum(x**2) - pull * x[0], lambda x: [(None, x[1] + x[0] ** 3, 0)], [-np.inf, 0], np.zeros(2)


def touching_balls(random):
    pull, normal = random.normal(size=3), random.integers(1, 4, 3) / 2
    rows = lambda x: [(None, sum((x - side * normal) ** 2), normal @ normal) for side in (1, -1)]  # noqa: E731
    return lambda x: pull @ x + sum(x**2), rows, -np.inf, np.zeros(3)


def squared_equation(random):
    normal, answer = random.integers(1, 4, 3), random.integers(-8, 9, 3) / 4
    rows = lambda x: [(0, (normal @ (x - answer)) ** 2, 0)]  # noqa: E731
    return lambda x: normal @ x + sum((x - answer) ** 2), rows, -np.inf, answer


families = pytest.mark.parametrize("family", [apex, cusp, touching_balls, squared_equation])


@families
@disguises
@seeds
def test_a_solution_without_multipliers_is_accepted(family, disguise, seed):
    random = np.random.default_rng(seed)
    objective, rows, lower, answer = family(random)
    result, x = solve_disguised(disguise, seed, answer + random.random(len(answer)), objective, rows, lower)
    assert result.success and objective(x) <= objective(answer) + 1e-6
    # From a distant origin, rounding hides the cube of a distance of 0.001.
    assert x == approx(answer, abs=3e-3 if disguise == "origin" else 1e-4)


def plain(objective, rows, lower, start):
    model = pyo.ConcreteModel()
    least = np.broadcast_to(lower, len(start)).tolist()
    model.x = pyo.Var(range(len(start)), initialize=lambda _, j: start[j].item(), bounds=lambda _, j: (least[j], None))
    x = np.array(list(model.x.values()))
    model.objective, model.rows = pyo.Objective(expr=objective(x)), pyo.ConstraintList()
    for row in rows(x):
        model.rows.add(row)
    return model


def is_accepted(model, x, duals):
    """By the engine's test, or after its refinement. x and the duals are in the order of the model's .nl file."""
    problem = ScaledProblem(Layout(NlProblem.from_path(write(model))), Meter(Counts(), Times()))
    with np.errstate(all="ignore"):
        test = Optimality(problem, problem.differentiated(problem.clip(x)), problem.multipliers_of(duals), Options())
        return test.holds(), next((each.point.x for each in refined(test, 1e-8) if each.holds()), None)


@families
@seeds
def test_a_point_beside_it_is_not(family, seed):
    random = np.random.default_rng(seed)
    objective, rows, lower, answer = family(random)
    model = plain(objective, rows, lower, answer + random.random(len(answer)))
    result = alrel.solve(write(model))
    assert is_accepted(model, result.x, result.duals)[0]
    for distance in (1e-2, 1e-4):
        for factor in (1e-4, 1e-2, 1, 1e2):
            beside = result.x + distance * random.normal(size=len(answer))
            holds, instead = is_accepted(model, beside, factor * result.duals)
            assert not holds and (instead is None or instead == approx(result.x, abs=1e-5))


@pytest.mark.parametrize("multiplier", [1e7, 1e8, 1e10])
@pytest.mark.parametrize("height", [-0.9, -1.1])
def test_the_apex_from_outside_is_a_solution_only_if_nothing_within_the_cone_descends(multiplier, height):
    """Both points satisfy the KKT conditions of a cone that is widened by less than 1e-13."""
    model = plain(*cone(np.array([1, 0, height]), 1), np.ones(3))
    assert is_accepted(model, np.array([1 / (1 + multiplier), 0, 0]), np.array([-multiplier]))[0] == (height < -1)


@seeds
def test_the_message_names_the_constraint_and_bounds_the_objectives_error(seed):
    objective, rows, lower, answer = cusp(np.random.default_rng(seed))
    model = plain(objective, lambda x: [(None, x[0] + x[1], 5), *rows(x)], lower, answer + 0.5)
    result = solved(model)
    error = float(re.findall(r"\de-\d+", result.message)[0])
    assert result.status is Status.OPTIMAL and "rows[2]" in result.message and "rows[1]" not in result.message
    assert error / 10 < abs(result.objective) < 2 * error < 1e-5


def test_a_regular_solution_with_large_multipliers_is_not_called_degenerate():
    model = model_of(lambda x, y: -x, lambda x, y: y >= x**2, lambda x, y: y <= 1e-4 * x, x=var(1), y=var(1))
    result = solved(model)
    assert model.x() == approx(1e-4) and abs(result.duals).min() > 5e3 and not result.message


@pytest.mark.parametrize("far", [1e12, 1e16, 1e21])
def test_a_point_far_out_on_an_unbounded_model_never_passes(far):
    model = model_of(lambda x, y: (x - y) ** 2 - x, x=var(1, 0), y=var(0))
    x = np.array([far, far])
    assert not is_accepted(model, x, np.empty(0))[0]
    assert failures_of(NlProblem.from_path(write(model)), x, np.empty(0), 1e-8, 1.0)
