"""Models that take hundreds of iterations unless the scales, the barrier and the penalty suit them."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import alrel
from alrel import Status
from alrel.inner.newton.barrier import BarrierSettings
from alrel.inner.newton.damping import DampingSettings
from alrel.inner.newton.softening import SofteningSettings
from alrel.iteration import Candidate
from alrel.model.nl.problem import NlProblem
from alrel.options import Options
from alrel.reformulation.layout import Layout
from alrel.result import Counts, Times
from alrel.run.best import STALE, BestPoints
from alrel.scaling.meter import Meter
from alrel.scaling.scaled import ScaledProblem
from alrel.scaling.scales import with_function_scales, with_scales_for
from tests.support import model_of, solved, solved_with, var, write


def unscaled(model):
    return ScaledProblem(Layout(NlProblem.from_path(write(model))), Meter(Counts(), Times(), lambda: None))


def mean_of_squares(nodes, factor=1.0):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(nodes), bounds=(0, 2), initialize=1)
    model.mean = pyo.Objective(expr=factor * sum(x**2 for x in model.x.values()) / nodes)
    return model


@pytest.mark.parametrize(("factor", "scale"), [(1, 1), (2**-21, 2**20)])
def test_a_mean_over_many_nodes_is_scaled_as_one_node_would_be(factor, scale):
    problem = unscaled(mean_of_squares(2048, factor))
    point = problem.differentiated(np.ones(2048))
    assert with_function_scales(problem, point, Options()).scales.objective == scale


def test_a_free_variable_at_zero_gets_its_scale_from_its_equation():
    rows = lambda flow, power: power == 5000 + flow**2, lambda flow, power: power <= 1e5
    problem = unscaled(model_of(lambda flow, power: flow - power, *rows, flow=var(0.3, 0, 1), power=var(0)))
    scales = with_scales_for(problem, problem.original.start, Options()).variable_scales
    assert dict(zip(problem.original.variable_names, scales)) == {"flow": 1, "power": 2**-12}


def test_units_that_match_the_starts_are_kept_though_the_slopes_are_uneven():
    """A discretized derivative has slopes of 1 / h beside 1, whatever the units."""
    nodes = 1000
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(nodes + 1), initialize=lambda _, k: 1 + k / nodes)
    model.v, model.u = (pyo.Var(range(nodes + 1), bounds=(-2, 2), initialize=1) for _ in range(2))
    model.moves = pyo.Constraint(range(nodes), rule=lambda m, k: nodes * (m.x[k + 1] - m.x[k]) == m.v[k] * m.u[k])
    model.end = pyo.Objective(expr=model.x[nodes])
    problem = unscaled(model)
    assert (with_scales_for(problem, problem.original.start, Options()).variable_scales == 1).all()


def far_corner(distance):
    rows = (lambda x, y, z: x + y**2 == distance + z,)
    return model_of(lambda x, y, z: x * y + z, *rows, x=var(0, 0), y=var(0, 0, 1), z=var(0, 0, 1))


def test_each_step_that_the_bounds_cut_doubles_the_barrier():
    def rises(result):
        pairs = zip(result.history, result.history[1:])
        return [new.barrier / old.barrier for old, new in pairs if new.barrier > old.barrier and not new.restoration]

    result = solved(far_corner(50))
    assert result.success and rises(result) and rises(result)[0] == approx(2)
    assert not rises(solved_with(BarrierSettings, {"cut_step": 0.0}, far_corner(50)))


def market(hours, followers=8):
    """A leader among Cournot followers with capacities, whose complementarity is written as products."""
    random, model = np.random.default_rng(3), pyo.ConcreteModel()
    times, others = range(hours), range(followers)
    top, costs, caps = (random.uniform(*each) for each in ((55, 145, hours), (15, 70, followers), (20, 120, followers)))
    model.lead = pyo.Var(times, bounds=(0, 400), initialize=50)
    model.made, model.rent, model.gap = (pyo.Var(times, others, bounds=(0, None), initialize=1) for _ in range(3))
    model.price = pyo.Var(times, initialize=50)
    model.rows = pyo.ConstraintList()
    for t in times:
        model.rows.add(model.price[t] == top[t] - 0.15 * (model.lead[t] + sum(model.made[t, :])))
        for k in others:
            made, rent, gap = model.made[t, k], model.rent[t, k], model.gap[t, k]
            model.rows.add(gap == costs[k] + 0.17 * made + rent - model.price[t])
            model.rows.add(made <= caps[k])
            model.rows.add(made * gap <= 0)
            model.rows.add(rent * (caps[k] - made) <= 0)
    model.ramps = pyo.Constraint(times[1:], rule=lambda m, t: (-25, m.lead[t] - m.lead[t - 1], 25))
    model.profit = pyo.Objective(expr=sum((model.price[t] - 20) * model.lead[t] for t in times), sense=pyo.maximize)
    return model


def test_products_without_an_interior_get_a_soft_penalty_and_the_updates_meet_them():
    soft, hard = (solved_with(SofteningSettings, {"is_on": is_on}, market(100)) for is_on in (True, False))
    penalties = [line.penalty for line in soft.history if not line.restoration]
    assert soft.success and soft.residuals.primal < 1e-6 and soft.objective > 0.99 * hard.objective
    assert min(penalties) == SofteningSettings.default.penalty and penalties[-1] > 1e3
    assert soft.counts.iterations < 0.7 * hard.counts.iterations


@pytest.mark.parametrize("options", [{"penalty_init": 1e12}, {"penalty_rule": "fixed"}], ids=str)
def test_a_penalty_that_the_user_controls_is_not_softened(options):
    history = solved(market(100), max_iter=120, **options).history
    assert min(line.penalty for line in history if not line.restoration) > 1e4


def test_damping_ends_the_halving_of_nearly_singular_steps():
    """Far from the points, the sum of distances to them has next to no curvature toward them."""
    points = np.random.default_rng(0).normal(size=(20, 2)).tolist()

    def distances(x, y):
        return sum(pyo.sqrt(1e-4 + (x - a) ** 2) + pyo.sqrt(1e-4 + (y - b) ** 2) for a, b in points)

    results = [
        solved_with(DampingSettings, {"halvings": halvings}, model_of(distances, x=var(30), y=var(-3)))
        for halvings in (3, np.inf)
    ]
    assert results[0].status is Status.OPTIMAL and results[0].objective == approx(results[1].objective)
    assert results[0].counts.function_evaluations < 0.7 * results[1].counts.function_evaluations


@pytest.mark.parametrize(
    ("age", "last", "returned"), [(STALE, -1.01, -1.01), (STALE - 1, -1.01, 0.5), (STALE, -3.0, 0.5)]
)
def test_a_limit_returns_the_latest_point_if_the_feasible_one_is_old_and_worse(age, last, returned):
    """The least x on the unit disk is -1, with a multiplier of 0.5."""
    problem = unscaled(model_of(lambda x: x, lambda x: x**2 <= 1, x=var(0)))
    best = BestPoints(1.0, Options())
    for x in [0.5] + [last] * age:
        best.consider(Candidate(problem, problem.differentiated(np.array([x])), np.array([0.5])))
    assert best.overall.x == approx([0.5]) and best.to_go_on_from().x == approx([returned])


def test_a_feasible_point_is_the_first_thing_that_a_failed_solve_goes_on_from(capsys):
    """At the start all points coincide, which is a stationary point of the violation."""
    model = pyo.ConcreteModel()
    points, axes = range(12), range(3)
    model.x, model.least = pyo.Var(points, axes, initialize=0), pyo.Var(initialize=0)
    model.rows = pyo.ConstraintList()
    for i in points:
        model.rows.add(sum(model.x[i, k] ** 2 for k in axes) == 4)
        for j in range(i):
            model.rows.add(sum((model.x[i, k] - model.x[j, k]) ** 2 for k in axes) >= 4 * model.least)
    model.spread = pyo.Objective(expr=model.least, sense=pyo.maximize)
    result = alrel.solve(write(model), print_level=5)
    assert result.objective == approx(2 - 2 / np.sqrt(5))  # the icosahedron
    assert "other scales" not in capsys.readouterr().out and result.counts.iterations < 150


def test_a_reactor_seldom_ends_shut_down():
    """Without flow, any amount of by-product is a local optimum. A barrier that falls too fast ends there."""
    balances = (
        lambda flow, feed, a, b, c, d: feed == 1e4,
        lambda flow, feed, a, b, c, d: flow * (feed - a) == 5 / 6 * a + a**2 / 3000,
        lambda flow, feed, a, b, c, d: flow * b == 5 / 6 * a - 5 / 3 * b,
        lambda flow, feed, a, b, c, d: flow * c == 5 / 3 * b,
        lambda flow, feed, a, b, c, d: flow * d == a**2 / 6000,
    )
    products = []
    for starts in 10 ** np.random.default_rng(0).uniform(-1, 1, (20, 6)):
        variables = {name: var(start, 0) for name, start in zip(("flow", "feed", "a", "b", "c", "d"), starts)}
        model = model_of(lambda flow, feed, a, b, c, d: -b, *balances, **variables)
        products.append(-alrel.solve(write(model)).objective)
    assert sum(each == approx(1072.437, abs=1e-3) for each in products) >= 17
