import pyomo.environ as pyo
from pytest import approx

import alrel
from tests.support import model_of, solved, var, with_suffixes, write


def test_a_retry_does_not_settle_for_less_than_was_seen():
    """The start leads to a kink, where no test can pass. Perturbed starts find smooth minima, which are worse."""
    model = model_of(lambda x: -3 * pyo.exp(-20 * abs(x - 0.1)) + pyo.cos(9 * (x - 0.1)) ** 2, x=var(0.11))
    solver = pyo.SolverFactory("alrel")
    solver.solve(model, load_solutions=False)
    assert solver.result.objective == approx(-2) and solver.result.counts.attempts > 2


def test_retries_also_mend_a_start_where_the_model_is_undefined():
    """The kink at the solution makes every attempt fail."""
    result = alrel.solve(write(model_of(lambda x, y: abs(x - 2) + y - pyo.log(y), x=var(0.3), y=var(-1))))
    assert result.objective == approx(1, abs=1e-4)  # the best point of a stall
    assert sum(not line.trials for line in result.history) == result.counts.attempts > 2  # each has had a start


def test_a_warm_start_leaves_a_saddle():
    model = model_of(lambda x, y: x**2 - y**2, lambda x, y: x + y <= 5, x=var(0, -1, 1), y=var(0, -2, 2))
    with_suffixes(model, "dual", direction=pyo.Suffix.EXPORT).dual[model.c1] = 0
    assert solved(model, warm_start_init_point="yes").objective == approx(-4)


def test_a_warm_start_keeps_a_minimum_that_bounds_hold_against_the_curvature():
    model = model_of(lambda x, y: x**2 - y**2, x=var(0, -1, 1), y=var(2, -2, 2))
    assert solved(model, warm_start_init_point="yes").counts.iterations == 0
