"""What a solve does when its steps jam or its rows are in conflict, and what that costs."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import alrel
from alrel import Status
from alrel.iteration.record import Record
from alrel.judgement.unbounded import falls_along
from alrel.model.nl.problem import NlProblem
from alrel.reformulation.layout import Layout
from alrel.result import Counts, Times
from alrel.scaling.meter import Meter
from alrel.scaling.scaled import ScaledProblem
from benchmarks import ablation
from tests.support import model_of, solved, var, write

seeds = pytest.mark.parametrize("seed", range(4))


def jammed(seed):
    """Waechter and Biegler (2000): no step that meets the linearized rows can leave x < 0. The answer is x = b."""
    start, b = np.random.default_rng(seed).uniform([-4, 1.1], [-2, 2]).tolist()
    rows = (lambda x, s, t: x**2 - s == 1, lambda x, s, t: x - t == b)
    return model_of(lambda x, s, t: x, *rows, x=var(start), s=var(1, 0), t=var(1, 0)), b


def waves(seed):
    """The row asks for more than any crest gives, so each start leads to a local certificate."""
    start = float(np.random.default_rng(seed).uniform(-3, 3))
    return model_of(lambda x, y: x**2 + y**2, lambda x, y: pyo.sin(x) + pyo.cos(y) >= 3, x=var(start), y=var(1))


@seeds
def test_a_jam_is_resolved_within_the_attempt(seed):
    model, answer = jammed(seed)
    result = solved(model, retry=False, penalty_init=1e14)
    assert model.x() == approx(answer) and result.counts.iterations < 40
    assert any(line.restoration for line in result.history) and not result.history[-1].restoration


@seeds
def test_a_local_verdict_costs_a_few_attempts_on_a_small_model(seed):
    result = alrel.solve(write(waves(seed)), explain=False)
    assert result.status is Status.INFEASIBLE
    assert result.counts.attempts > 2 and result.counts.iterations < 100


def test_rows_that_seem_convex_get_no_other_start():
    model = model_of(lambda x: x, lambda x: pyo.exp(x) + pyo.exp(-x) <= 1, x=var(3))
    result = alrel.solve(write(model))
    assert result.status is Status.INFEASIBLE and result.shifts == approx([-1])
    assert alrel.solve(write(model), explain=False).counts.attempts == 2


def test_the_verdict_alone():
    path = write(
        model_of(lambda x, y: x * y, lambda x, y: x**2 + y**2 <= 1, lambda x, y: x + y >= 3, x=var(1), y=var(0))
    )
    full, bare = alrel.solve(path), alrel.solve(path, explain=False)
    assert full.status is bare.status is Status.INFEASIBLE
    assert full.repair and full.shifts is not None and bare.repair is None and bare.shifts is None
    assert {each.name for each in bare.conflicts} == {each.name for each in full.conflicts} == {"c1", "c2"}
    assert "shift" not in bare.message and 0 < bare.counts.iterations < 0.6 * full.counts.iterations


def test_the_verdict_alone_still_needs_the_evidence():
    """The start lies at a local minimum of the violation, and the row is met elsewhere."""
    model = model_of(lambda x: x**2, lambda x: x**3 - 3 * x <= -4, x=var(1))
    assert solved(model, explain=False).x == approx([-2.1958233])


def test_a_record_counts_what_fails_to_beat_it():
    record = Record(0.5)
    assert [record.beats(value) for value in (8, 5, 4.5, 3, 2)] == [True, False, False, True, False]
    assert (record.least, record.idle) == (3, 1)


def test_the_ablation_names_the_model_that_a_mechanism_saves():
    path = write(model_of(lambda x, y: x**2 - y**2, x=var(1, -2, 2), y=var(0, -2, 2)))
    before = ablation.run(path, 10.0)
    assert before.rank and ablation.run(path, 10.0, "restoration") == before
    assert (at_saddle := ablation.run(path, 10.0, "saddle escape")).iterates != before.iterates
    effect = ablation.effect(
        dict.fromkeys("abc", before), {"a": at_saddle._replace(rank=0), "b": before._replace(iterates=0), "c": before}
    )
    assert effect == (2, ["a"], [], 1.0)


def test_rows_that_barely_miss_each_other_get_a_verdict():
    """They pass for feasible on the way, and `constr_viol_tol` then bars an acceptable ending."""
    rows = (lambda x, y: x == 2 + 1e-6, lambda x, y: y == x + 1)
    path = write(model_of(lambda x, y: x**2 + y**2, *rows, x=var(0, None, 2), y=var(0)))
    result = alrel.solve(path, acceptable_constr_viol_tol=1e-8)
    assert result.status is Status.INFEASIBLE and result.x[0] == approx(2, abs=2e-6)


def test_a_move_that_is_short_beside_x_is_no_ray():
    layout = Layout(NlProblem.from_path(write(model_of(lambda x: 1 / x, x=var(1, 1)))))
    problem = ScaledProblem(layout, Meter(Counts(), Times()))
    assert falls_along(problem, np.array([1e40]), np.array([1e30])) is None


def test_newtons_step_moves_a_variable_that_starts_at_zero_and_ends_huge():
    rows = (lambda q, t, u: 1e-12 * q == t - u, lambda q, t, u: t**2 == 4, lambda q, t, u: u + 1e-13 * q == 1)
    result = solved(model_of(lambda q, t, u: 0, *rows, q=var(0), t=var(3), u=var(1)), nlp_scaling_method="none")
    assert max(result.x) == approx(1e12 / 0.9) and result.counts.iterations <= 6 and result.counts.attempts == 1


def test_a_square_system_leaves_a_vanishing_variable_inside_its_bound():
    model = model_of(lambda x, y: 0, lambda x, y: x * y == 0, lambda x, y: y == 3, x=var(0, None, 0), y=var(3))
    assert solved(model).success and -1e-14 < model.x() < 0
