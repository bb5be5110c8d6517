from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import alrel
from alrel import Status
from alrel.iteration import Candidate
from alrel.model.nl.problem import NlProblem
from alrel.options import Options
from alrel.reformulation.layout import Layout
from alrel.result import Counts, Times
from alrel.run.attempt import Outcome
from alrel.run.best import BestPoints
from alrel.run.checks import CheckSettings
from alrel.scaling.meter import Meter
from alrel.scaling.scaled import ScaledProblem
from alrel.schedule.acceptance import without_multipliers
from tests.support import model_of, solved, solved_with, var, with_suffixes, write

AS_WRITTEN = {"reformulate_nonsmooth": False}  # a kink then makes every attempt stall


def test_a_retry_does_not_settle_for_less_than_was_seen():
    """The start leads to a kink, where no test can pass. Perturbed starts find smooth minima, which are worse."""
    model = model_of(lambda x: -3 * pyo.exp(-20 * abs(x - 0.1)) + pyo.cos(9 * (x - 0.1)) ** 2, x=var(0.11))
    solver = pyo.SolverFactory("alrel")
    solver.solve(model, load_solutions=False, options=AS_WRITTEN)
    assert solver.result.objective == approx(-2) and solver.result.counts.attempts > 2


def test_retries_also_mend_a_start_where_the_model_is_undefined():
    model = model_of(lambda x, y: abs(x - 2) + y - pyo.log(y), x=var(0.3), y=var(-1))
    result = alrel.solve(write(model), **AS_WRITTEN)
    assert result.objective == approx(1, abs=1e-4)  # the best point of a stall
    assert sum(not line.trials for line in result.history) == result.counts.attempts > 2  # each has had a start


def test_a_warm_start_leaves_a_saddle():
    model = model_of(lambda x, y: x**2 - y**2, lambda x, y: x + y <= 5, x=var(0, -1, 1), y=var(0, -2, 2))
    with_suffixes(model, "dual", direction=pyo.Suffix.EXPORT).dual[model.c1] = 0
    assert solved(model, warm_start_init_point="yes").objective == approx(-4)


def test_a_warm_start_keeps_a_minimum_that_bounds_hold_against_the_curvature():
    model = model_of(lambda x, y: x**2 - y**2, x=var(0, -1, 1), y=var(2, -2, 2))
    assert solved(model, warm_start_init_point="yes").counts.iterations == 0


def test_without_retries_a_model_without_a_solution_still_gets_its_verdict():
    def slide(*constraints):
        return write(model_of(lambda x, y: (x - y) ** 2 - x, *constraints, x=var(1, 0), y=var(0)))

    assert alrel.solve(slide(), retry=False).status is Status.UNBOUNDED
    apart = slide(lambda x, y: x**2 + y**2 <= 1, lambda x, y: x + y >= 3)
    assert alrel.solve(apart, retry=False).status is Status.INFEASIBLE


def test_without_retries_a_stall_is_the_end():
    result = alrel.solve(write(model_of(lambda x: abs(x - 2), x=var(0.3))), retry=False, **AS_WRITTEN)
    assert not result.success and result.counts.attempts == 1


def test_linear_constraints_in_conflict_are_proved_so_among_hard_ones():
    linear = lambda x, y, z: x + y >= 2, lambda x, y, z: x - z <= 0, lambda x, y, z: y + z <= 1
    waves = lambda x, y, z: pyo.sin(30 * x * y) + pyo.cos(20 * z * x) == 3  # noqa: E731
    model = model_of(lambda x, y, z: x**2, waves, *linear, x=var(3), y=var(-2), z=var(1))
    result = alrel.solve(write(model), explain=False)
    assert result.status is Status.INFEASIBLE and result.counts.attempts == 2
    assert sorted(each.name for each in result.conflicts) == ["c2", "c3", "c4"]


@pytest.mark.parametrize("rate", [0.02, 0.1, 0.3])
def test_wealth_that_compounds_is_unbounded(rate):
    variables = {"t": var(1.5, 0), "w": var(1.5, 0), "k": var(1.5, 1, 4)}
    model = model_of(lambda t, w, k: t / 100 - w, lambda t, w, k: w == k * pyo.exp(rate * t), **variables)
    assert alrel.solve(write(model)).status is Status.UNBOUNDED


@pytest.mark.parametrize("end", [None, 1e9])
def test_a_curve_is_unbounded_only_if_it_has_no_end(end):
    model = model_of(lambda x, y: -x, lambda x, y: x <= pyo.sqrt(y), x=var(1), y=var(2, 1, end))
    result = alrel.solve(write(model))
    assert result.status is Status.UNBOUNDED if end is None else result.objective == approx(-(end**0.5))


def test_the_best_point_of_a_stall_is_no_worse_than_the_start():
    """The flow must be negative, and its power is then undefined."""
    rows = lambda q, h: h == 500 * q**1.852, lambda q, h: q == -0.02
    result = alrel.solve(write(model_of(lambda q, h: h, *rows, q=var(0.01), h=var(0))))
    assert not result.success and result.residuals.primal <= 500 * 0.01**1.852


def test_a_variable_that_costs_nothing_stays_near_its_start():
    model = model_of(
        lambda a, b, *_: 100 * (b - a**2) ** 2 + (1 - a) ** 2,
        lambda a, b, near, wide, far: near + wide + far >= a - 1e7,
        a=var(-1.2), b=var(1), near=var(1, 0), wide=var(2, 0, 1e9), far=var(5e4, 0),
    )  # fmt: skip
    assert solved(model).success and max(model.near(), model.wide()) < 30 and model.far() == approx(5e4, rel=0.1)


@pytest.mark.parametrize("constraints", [(), (lambda x, y: x**2 + y**2 <= 100,)])
def test_no_retry_repeats_the_first_attempt(constraints):
    """Here the other choice of scales is the same."""
    model = model_of(lambda x, y: abs(x - 2) + abs(y - 1), *constraints, x=var(1), y=var(-1))
    history = alrel.solve(write(model), **AS_WRITTEN).history
    firsts = [
        (line.objective, following.objective, line.penalty) for line, following in pairwise(history) if not line.trials
    ]
    assert len(firsts) == len(set(firsts)) > 3


@pytest.mark.parametrize("share", [0.5, 0.8])
def test_a_blend_without_capacities_is_unbounded(share):
    rows = (
        lambda q, y, a, b: a == q * y,
        lambda q, y, a, b: b == (1 - q) * y,
        lambda q, y, a, b: a <= share * y,
    )
    flows = {name: var(0, 0) for name in "yab"}
    model = model_of(lambda q, y, a, b: a + 3 * b - 2.9 * y, *rows, q=var(0, 0, 1), **flows)
    assert alrel.solve(write(model)).status is Status.UNBOUNDED


def test_an_attempt_goes_on_from_the_feasible_point_that_its_check_has_found():
    """Waechter and Biegler's example, on which interior steps jam. The check is made as soon as they do."""
    constraints = lambda x, s, t: x**2 - s == 1, lambda x, s, t: x - t == 2
    model = model_of(lambda x, s, t: x, *constraints, x=var(-2), s=var(3, 0), t=var(1, 0))
    result = solved_with(CheckSettings, {"idle": 0, "long_idle": 0}, model)
    starts = [line for line in result.history if not line.trials and not line.restoration]
    assert result.objective == approx(2) and len(starts) == 2
    assert starts[1].primal_infeasibility < 0.02 < 1 < starts[0].primal_infeasibility


@pytest.mark.parametrize(("best", "end", "status"), [(0, 1e-9, Status.OPTIMAL), (1e-3, 1e-3, None), (0, 2, None)])
def test_the_best_point_is_tested_without_the_multipliers_that_have_diverged(best, end, status):
    """The objective is stationary at 0. An attempt that ends lower may have left a saddle there."""
    model = model_of(lambda x, y: x**2 - x**4 + y**2, lambda x, y: x == y, x=var(), y=var())
    points = BestPoints(1.0, Options())
    problem = ScaledProblem(Layout(NlProblem.from_path(write(model))), Meter(Counts(), Times()))
    seen, last = (
        Candidate(problem, problem.differentiated(np.full(2, float(x))), np.full(1, 1e20)) for x in (best, end)
    )
    points.consider(seen)
    with np.errstate(all="ignore"):
        outcome = without_multipliers(Outcome(Status.STALLED, last), points)
    assert (outcome and outcome.status) is status and not (outcome and outcome.candidate.multipliers.any())
