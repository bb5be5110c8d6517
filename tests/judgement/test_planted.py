"""Seeded models whose verdict is known by construction, each in disguises that must not change it."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import alrel
import pyomo_alrel
from alrel import Status
from models.control import fastest_car, oscillator
from tests.judgement.disguises import DISGUISES, solve_disguised
from tests.optimality import failures
from tests.support import model_of, solved, var

disguises = pytest.mark.parametrize("disguise", DISGUISES)
seeds = pytest.mark.parametrize("seed", range(3))


@disguises
@seeds
def test_the_floor_of_a_valley_is_not_its_end(disguise, seed):
    """The start lies on the floor, where every slope is tiny beside the curvature."""
    random = np.random.default_rng(seed)
    axes, answer = np.linalg.qr(random.normal(size=(4, 4)))[0], random.normal(size=4)
    weights = np.geomspace(1, 1e9, 4)
    result, x = solve_disguised(disguise, seed, answer + axes[0], lambda x: weights @ (axes @ (x - answer)) ** 2)
    assert result.success and x == approx(answer, abs=1e-4)


@disguises
@seeds
def test_a_warm_start_at_the_wrong_vertex_moves_on(disguise, seed):
    costs = np.random.default_rng(seed).uniform(1, 2, 3) + [2, 0, 1]
    result, x = solve_disguised(
        disguise, seed, [1, 0, 0], lambda x: costs @ x, lambda x: [(1, sum(x), 1)], 0, warm_start_init_point="yes"
    )
    assert result.success and x == approx([0, 1, 0], abs=1e-5)


@disguises
@seeds
@pytest.mark.parametrize("fall", [lambda s: -s, lambda s: -pyo.sqrt(s)], ids=["linear", "root"])
def test_a_ray_is_found_as_the_iterates_run_away(disguise, seed, fall):
    a, b = np.random.default_rng(seed).integers(1, 5, 2).tolist()
    result, _ = solve_disguised(
        disguise, seed, [1, 2, 3], lambda x: (a * x[0] - x[1]) ** 2 + fall(x[0]),
        lambda x: [(None, x[2] - b * x[0], 1), (-5, x[2] - b * x[0], None)], 0.5,
    )  # fmt: skip
    assert result.status is Status.UNBOUNDED and result.counts.iterations <= 100


@disguises
@pytest.mark.parametrize("end", [1e4, 1e7, 1e10])
def test_a_long_way_down_is_no_ray(disguise, end):
    result, x = solve_disguised(disguise, 0, [1, 1], lambda x: x[0] / end - pyo.log(x[0]) + (x[1] - 2) ** 2, lower=0.5)
    assert result.success and x == approx([end, 2], rel=1e-3)


@pytest.mark.parametrize("power", [10, 20, 30])
def test_a_thin_wedge_is_no_ray(power):
    thin = 2.0**-power
    rows = lambda x, y: x - y <= 1, lambda x, y: y <= (1 - thin) * x
    solver = pyo.SolverFactory("alrel")
    solver.solve(model_of(lambda x, y: -x, *rows, x=var(0, 0), y=var(0, 0)), load_solutions=False)
    assert solver.result.status is not Status.UNBOUNDED
    assert not solver.result.success or solver.result.objective == approx(-1 / thin, rel=1e-5)


@disguises
@seeds
@pytest.mark.parametrize("gap", [1e-3, -1e-3])
def test_two_discs_meet_or_miss_by_a_little(disguise, seed, gap):
    angle = np.random.default_rng(seed).uniform(0, 6)
    centres = np.outer([0, 3 + gap], [math.cos(angle), math.sin(angle)])
    result, _ = solve_disguised(
        disguise, seed, [0, 0], sum, lambda x: [(None, sum((x - c) ** 2), r**2) for c, r in zip(centres, (1, 2))]
    )
    assert result.status is Status.INFEASIBLE if gap > 0 else result.success


@disguises
@seeds
def test_equations_that_disagree_are_not_met_far_out(disguise, seed):
    matrix = np.random.default_rng(seed).integers(1, 9, (2, 4)) / 8
    matrix, sides = np.r_[matrix, [matrix.sum(axis=0)]], [1.0, 2.0, 3.01]
    result, _ = solve_disguised(disguise, seed, [9] * 4, lambda x: 0, lambda x: zip(sides, matrix @ x, sides))
    assert result.status is Status.INFEASIBLE


@pytest.mark.parametrize("unit", [1e-30, 1e-14, 1e14])
def test_extreme_units_let_no_start_pass(unit):
    model = model_of(lambda x, y: (x / unit - 3) ** 2 + y, lambda x, y: y == x / unit, x=var(unit), y=var(1))
    assert solved(model, warm_start_init_point="yes").success and model.x() / unit == approx(2.5)


@seeds
def test_a_mean_at_zero_over_zero_excuses_no_row(seed):
    """The logarithmic mean of two equal differences has huge, meaningless slopes."""
    area = 3 + 4 * np.random.default_rng(seed).random()
    model = model_of(
        None,
        lambda q, a, b: q == 4 * (100 - a),
        lambda q, a, b: q == 4 * (100 - b),
        lambda q, a, b: 1e3 * q == 1e3 * area * (a - b) / pyo.log(a / b),
        q=var(0), a=var(50), b=var(60),
    )  # fmt: skip
    solver = pyo.SolverFactory("alrel")
    solver.solve(model, load_solutions=False, options={"max_iter": 150})
    result, heat = solver.result, 400 * area / (4 + area)
    assert not result.success or (max(result.x) == approx(heat) and result.residuals.primal <= 1e-6 * 1e3 * heat)


@pytest.mark.parametrize("start", [None, 0, 1e-8, 1e-30])
@pytest.mark.parametrize("elements", [8, 20])
def test_a_missing_or_a_leftover_start_is_no_size(elements, start):
    def counted(**options):
        model = fastest_car(elements)
        for variable in model.component_data_objects(pyo.Var):
            if not variable.fixed:
                variable.set_value(1 if variable is model.duration else start)
        result = solved(model, **options)
        assert result.status is Status.OPTIMAL and result.objective == approx(math.sqrt(800 / 3))
        return result.counts.iterations

    assert counted() <= 1.5 * counted(nlp_scaling_method="none")


@pytest.mark.parametrize("distance", [1e-3, 1e-8, 1e-15, 0])
def test_a_control_problem_near_its_setpoint_stays_cheap(distance):
    model = oscillator(20)
    model.start["x"] = distance
    result = solved(model)
    assert result.status is Status.OPTIMAL and result.counts.iterations <= 20


@pytest.mark.parametrize("date", [0, 656, 2.46e6])
def test_a_narrow_peak_without_derivatives(date):
    times = date + np.linspace(-3, 3, 30)

    def curve(b):
        return b[0] * np.exp(-((times - b[1]) ** 2) / b[2] ** 2)

    data = curve([2, date, 0.7])
    result = alrel.solve(alrel.Functions(lambda b: np.sum((curve(b) - data) ** 2), [1.5, date + 0.3, 1]))
    assert result.success and result.x == approx([2, date, 0.7], abs=1e-5, rel=0)


@seeds
def test_no_success_short_of_the_end_of_a_valley_without_derivatives(seed):
    times, answer = np.linspace(0, 1.2, 20), np.array([1, 1, 1, 3]) * np.random.default_rng(seed).uniform(0.9, 1.1, 4)

    def curve(b):
        return b[0] * np.exp(-b[1] * times) + b[2] * np.exp(-b[3] * times)

    result = alrel.solve(alrel.Functions(lambda b: np.sum((curve(b) - curve(answer)) ** 2), [0.5, 0.7, 2, 4]))
    assert result.success and result.x == approx(answer, abs=1e-4)


@pytest.mark.parametrize("first", [1e3, 1e6, 1e9])
def test_sensitivities_end_at_the_line_through_timestamps(first):
    times = first + np.linspace(0, 600, 12)
    data = list(zip(times.tolist(), (20 + 0.005 * (times - first) + 0.1 * np.cos(np.arange(12) ** 2)).tolist()))
    model = model_of(lambda a, b: sum((a * t + b - y) ** 2 for t, y in data), a=var(0), b=var(0))
    pyomo_alrel.sensitivities(model)
    assert model.a() == approx(np.polyfit(times - first, [y for _, y in data], 1)[0], rel=1e-4)


@pytest.mark.parametrize("scale", [1e-12, 1.0])
@pytest.mark.parametrize(
    ("x", "dual", "failing"),
    [([1, 0], 1, None), ([0.999, 0.001], 1, "step"), ([0, 1], 0.5, "step"), ([0.999, 0], 1, "feasibility")],
)
def test_the_documented_test_tells_right_from_wrong(scale, x, dual, failing):
    """Minimize x + 2 y with x + y = 1. On the small scale, Ipopt's tolerances alone would pass every point."""
    x, costs, slopes = np.array(x, float), scale * np.array([1.0, 2.0]), np.full((1, 2), scale)
    bounds, row_bounds = (np.zeros(2), np.full(2, np.inf)), np.full((2, 1), scale)
    found = failures(
        x, np.array([dual]), costs @ x, costs, slopes @ x, slopes, np.zeros((2, 2)), bounds, row_bounds, 1e-8
    )
    assert failing in found if failing else not found
