"""Infeasible and unbounded models."""

import re

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.contrib.solver.common.results import TerminationCondition
from pytest import approx
from scipy.optimize import lsq_linear

import alrel
from alrel import Status
from models.hock_schittkowski import hs071
from tests.support import model_of, read_sol, run, solved, var, with_suffixes, write


def pyomo_program(hessian, cost, matrix, lower, upper, bounds=(None, None)):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(cost)), bounds=bounds)
    x = np.array(list(model.x.values()))
    model.objective = pyo.Objective(expr=x @ hessian @ x / 2 + cost @ x)
    model.rows = pyo.Constraint(range(len(matrix)), rule=lambda _, i: (lower[i], matrix[i] @ x, upper[i]))
    return model


@pytest.mark.parametrize("seed", range(20))
def test_the_closest_feasible_quadratic_program(seed):
    """The rows differ in scale, and span only some of the directions, so the objective still has a say."""
    random = np.random.default_rng(seed)
    scales = 10 ** random.uniform(-1, 2.5, 9)
    matrix, factor = random.normal(size=(9, 3)) @ random.normal(size=(3, 6)), random.normal(size=(6, 6))
    matrix *= scales[:, None]
    lower = scales * random.normal(size=9) * 3
    upper = lower + scales * random.choice([0, 0.5], 9)
    bound = random.choice([1, np.inf])
    data = factor @ factor.T + np.eye(6), random.normal(size=6), matrix
    model = pyomo_program(*data, lower, upper, (-bound, bound))
    result = solved(model)
    assert result.status is Status.INFEASIBLE

    # The unknowns are x, and how far above its lower bound each range lies.
    is_range = lower < upper
    limits = np.r_[np.full(6, -bound), 0 * lower[is_range]], np.r_[np.full(6, bound), (upper - lower)[is_range]]
    least_squares = lsq_linear(np.c_[-matrix, np.eye(9)[:, is_range]], -lower, limits, method="bvls", tol=1e-14)
    assert result.shifts == approx(least_squares.fun, abs=1e-6)
    assert [each.index for each in result.conflicts[:2]] == np.argsort(-abs(least_squares.fun))[:2].tolist()

    repaired = solved(pyomo_program(*data, lower - result.shifts, upper - result.shifts, (-bound, bound)))
    assert repaired.success and repaired.x == approx(result.x, abs=1e-5)


def test_a_nonlinear_verdict_names_the_bounds():
    model = model_of(
        lambda x, y, z: (z - x) ** 2, lambda x, y, z: x**2 + y**2 >= 9, x=var(1, 0, 1), y=var(1, 0, 2), z=var()
    )
    result = solved(model)
    assert result.x == approx([1, 2, 1], abs=1e-6)
    ((_, name, shift, held_by),) = result.conflicts
    assert (name, shift) == ("c1", approx(4)) and [each[1:] for each in held_by] == [
        ("x", "upper", 1),
        ("y", "upper", 2),
    ]


def test_the_executable_returns_the_shifts():
    write(model_of(lambda x: x**2, lambda x: x <= 0, lambda x: 2 * x >= 5, x=var()))
    log = run("alrel", "model", "-AMPL").stdout
    solution = read_sol()
    assert solution.code == 200 and solution.suffixes["alrel_shift"] == approx({0: -2, 1: 1})
    assert solution.message.partition("\n")[2] in log and "c1" in solution.message and "c2" in solution.message


def test_the_new_interface_returns_the_shifts():
    model = with_suffixes(model_of(lambda x: x**2, lambda x: x <= 0, lambda x: 2 * x >= 5, x=var()), "alrel_shift")
    results = NewFactory("alrel").solve(model, raise_exception_on_nonoptimal_result=False)
    assert results.termination_condition == TerminationCondition.locallyInfeasible
    assert (model.x(), model.alrel_shift[model.c1]) == approx((2, -2))


def test_crossed_bounds_are_named():
    result = solved(model_of(lambda x, y: x + y, x=var(None, 0, 1), y=var(None, 2, 1)))
    assert result.status is Status.INFEASIBLE and re.search(r"\by\b.* 2\b.* 1\b", result.message)


@pytest.mark.parametrize("seed", range(12))
def test_the_direction_of_an_unbounded_program_satisfies_1_16(seed):
    random = np.random.default_rng(seed)
    ray, matrix = random.normal(size=6), random.normal(size=(5, 6))
    across = np.eye(6) - np.outer(ray, ray) / (ray @ ray)
    factor = across @ random.normal(size=(6, 3)) * (seed % 2)
    matrix[:2] = matrix[:2] @ across
    matrix[2:] *= np.sign(matrix[2:] @ ray)[:, None]
    hessian, cost = factor @ factor.T, across @ random.normal(size=6) - ray
    model = pyomo_program(hessian, cost, matrix, [1, 0, 1, 1, 1], [1, 2, None, None, None])
    result = solved(with_suffixes(model, "unbdd"))
    assert result.status is Status.UNBOUNDED and result.feasible and "x[" in result.message
    direction = np.array([model.unbdd[x] for x in model.x.values()])
    assert cost @ direction < -1e-3 and abs(np.r_[hessian @ direction, matrix[:2] @ direction]).max() < 1e-8
    assert (matrix[2:] @ direction > -1e-8).all()


def test_a_nonlinear_unbounded_model_gives_a_feasible_point_far_out():
    model = model_of(lambda x, y: -x - y, lambda x, y: y >= x**2, x=var(1), y=var(2))
    result = solved(model)
    assert result.status is Status.UNBOUNDED and model.y() >= max(1e12, model.x() ** 2)
    assert result.findings[0][:2] == ("ray", ["y"])


def test_infeasible_and_unbounded():
    write(model_of(lambda x, y: x**2 - y, lambda x, y: x <= 0, lambda x, y: x >= 2, x=var(), y=var()))
    run("alrel", "model", "-AMPL")
    solution = read_sol()
    assert solution.code == 210 and solution.suffixes["alrel_shift"] == approx({0: -1, 1: 1})
    assert solution.suffixes["unbdd"] == approx({0: 0, 1: 1}, abs=1e-8)


def test_a_failure_names_the_worst_rows_and_a_remedy():
    message = solved(hs071(), max_iter=1).message
    assert "max_iter" in message and "rows[2]" in message


def test_a_steep_start_does_not_make_a_far_point_optimal():
    """Scaling by the first gradient would hide every later one."""
    model = model_of(lambda x, y: pyo.exp(20 * (x - y)) + (x - 3) ** 2 / 1e4 - x + y, x=var(0), y=var(-2))
    assert solved(model).x == approx([3, 3 + np.log(20) / 20], abs=1e-4)


def test_other_means_are_tried():
    """The start lies at a local minimum of the violation."""
    problem = write(model_of(lambda x: x**2, lambda x: x**3 - 3 * x == -4, x=var(1)))
    assert alrel.solve(problem, retry=False).status is Status.STALLED
    assert (result := alrel.solve(problem)).x == approx([-2.1958233]) and result.counts.attempts > 1


@pytest.mark.parametrize("n", [5, 10, 20, 50])
def test_ripples_far_out_hide_no_slope(n):
    """Every slope is at least 0.3, however large the curvature is beside it."""
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(n), initialize=lambda _, i: (i + 1) / (n + 1))
    ripples = sum(pyo.cos(2 * x[i] - x[n - 1] - x[0]) for i in range(1, n - 1))
    model.objective = pyo.Objective(expr=sum(x.values()) + 0.7 * ripples)
    assert solved(model).status is Status.UNBOUNDED


@pytest.mark.parametrize(
    "row",
    [lambda x, y: x * y >= 1, lambda x, y: x * y == 1, lambda x, y: y * pyo.sqrt(x) >= 1],
    ids=["hyperbola", "on it", "root"],
)
def test_a_cost_that_levels_off_along_a_constraint_is_not_unbounded(row):
    result = solved(model_of(lambda x, y: y, row, x=var(2, 1), y=var(2)), max_iter=400)
    assert result.status is not Status.UNBOUNDED and 0 <= result.objective < 1e-4


@pytest.mark.parametrize("curve", [pyo.log, pyo.sqrt, pyo.exp])
def test_a_cost_that_goes_on_falling_along_a_constraint_is_unbounded(curve):
    result = solved(model_of(lambda x, y: -y, lambda x, y: y == curve(x), x=var(1, 0.1), y=var(1)))
    assert result.status is Status.UNBOUNDED and result.feasible
