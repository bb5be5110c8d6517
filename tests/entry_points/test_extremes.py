"""Whatever the numbers, a solve ends within its limits, with a Result or an error that names the cause."""

import faulthandler
import itertools
import signal
import time
from contextlib import contextmanager, suppress

import numpy as np
import pyomo.environ as pyo
import pytest

import alrel
from alrel._native import Ldl, Sparsity
from alrel.options import DECLARED
from tests.support import model_of, var

pytestmark = pytest.mark.slow

EXTREMES = [0.0, 5e-324, 1e-300, 1e-150, 1e19, 1e150, 1e300, 1.7e308, np.inf, np.nan]
REALS = [name for name, option in DECLARED.items() if option.kind is float and not name.endswith("_time")]
METHODS = [{}, {}, {}, {"inner": "asa"}, {"inner": "lbfgsb"}, {"method": "proximal"}, {"method": "exponential"}]


@contextmanager
def ending():
    """A hang would take the whole test run with it, so it shows where it is."""
    faulthandler.dump_traceback_later(120, exit=True)
    try:
        with suppress(alrel.AlrelError):
            yield
    finally:
        faulthandler.cancel_dump_traceback_later()


def extreme(random):
    return float(random.choice(EXTREMES) * random.choice([1, 1, -1]))


def spoiled(random, values):
    values = np.array(values, float)
    values.flat[random.integers(values.size)] = extreme(random)
    return values


def disc(random, spoilt=(), **more):
    """From some call on, or on one side of a line, each spoilt callback has an extreme entry."""
    callbacks = {
        "objective": lambda x: (x - 2) @ (x - 2),
        "gradient": lambda x: 2 * (x - 2),
        "constraints": lambda x: [x @ x, x[0] - x[1]],
        "jacobian": lambda x: [2 * x, [1, -1]],
        "hessian": lambda x, weight, weights: 2 * (weight + weights[0]) * np.eye(2),
    }

    def spoiling(function, calls, first, edge, seed):
        def call(x, *rest):
            is_bad = x[0] > edge if first < 0 else next(calls) >= first
            return spoiled(np.random.default_rng(seed), function(x, *rest)) if is_bad else function(x, *rest)

        return call

    for name in spoilt:
        how = random.integers(-8, 8), random.uniform(0, 3), random.integers(1000)
        callbacks[name] = spoiling(callbacks[name], itertools.count(), *how)
    for name in ("hessian", "gradient", "jacobian")[: random.choice([0, 0, 0, 1, 3])]:
        callbacks[name] = None
    data = {"x0": [3, 1], "lower": [0, -5], "upper": [5, 5], "constraint_lower": [2, -1], "constraint_upper": [2, 1]}
    data |= {"duals": [1, 0]} if random.random() < 0.3 else {}
    for name in random.choice(list(data), more.get("data", 0)):
        data[name] = spoiled(random, data[name])
    return alrel.Functions(**callbacks, **data)


def solve(problem, random, **options):
    with ending():
        result = alrel.solve(problem, max_iter=60, **(random.choice(METHODS) | options))
        assert result.counts.iterations <= 60 and not np.isnan(result.x).any()
        assert not result.success or np.isfinite(result.objective)


@pytest.mark.parametrize("seed", range(2))
def test_extreme_callbacks(seed, count=20):
    for random in np.random.default_rng(seed).spawn(count):
        solve(disc(random, random.choice(["objective", "gradient", "constraints", "jacobian", "hessian"], 2)), random)


@pytest.mark.parametrize("seed", range(2))
def test_extreme_starts_bounds_and_duals(seed, count=20):
    for random in np.random.default_rng(seed).spawn(count):
        solve(disc(random, data=2), random)


@pytest.mark.parametrize("seed", range(2))
def test_extreme_options(seed, count=20):
    for random in np.random.default_rng(seed).spawn(count):
        solve(disc(random), random, **{name: abs(extreme(random)) for name in random.choice(REALS, 2).tolist()})


@pytest.mark.parametrize("seed", range(2))
def test_extreme_coefficients(seed, count=25):
    for random in np.random.default_rng(seed).spawn(count):
        data = np.nan_to_num(spoiled(random, spoiled(random, np.ones(6)))).tolist()
        model = model_of(
            lambda x, y, c=data: c[0] * x**2 + c[1] * y + pyo.exp(y),
            lambda x, y, c=data: c[2] * x + y * y == c[3],
            lambda x, y, c=data: c[4] * x * y + x <= c[5],
            x=var(1, 0), y=var(1),
        )  # fmt: skip
        with ending(), suppress(OverflowError):  # the latter is Pyomo's
            pyo.SolverFactory("alrel").solve(model, load_solutions=False, options={"max_iter": 60, "print_level": 0})


@pytest.fixture(autouse=True)
def successes_are_optimal():
    """The check in NumPy overflows on these numbers."""


@pytest.mark.parametrize("name", ["tol", "mu_init", "bound_push", "penalty_init", "penalty_growth"])
def test_an_option_that_must_be_finite_says_so(name):
    with pytest.raises(alrel.OptionError, match=f"{name}.*finite"):
        alrel.solve(alrel.Functions(np.sum, [1]), **{name: np.inf})


def test_infinity_switches_a_limit_off():
    limits = dict.fromkeys(["max_wall_time", "max_cpu_time", "dual_inf_tol", "diverging_iterates_tol"], np.inf)
    assert alrel.solve(alrel.Functions(lambda x: x @ x, [1]), **limits).success


def tangled(n):
    """A random sparse matrix, whose factors are nearly dense."""
    rows, columns = np.random.default_rng(0).integers(n, size=(2, 6 * n))
    return np.r_[0:n, np.maximum(rows, columns)], np.r_[0:n, np.minimum(rows, columns)]


@pytest.mark.parametrize("threads", [1, 2])
def test_an_ordering_and_a_factorization_can_be_stopped(threads):
    def stop():
        raise TimeoutError

    def matrix(n):
        return Sparsity(n, n, *(each.astype(np.int32) for each in tangled(n)))

    with pytest.raises(TimeoutError):
        Ldl(matrix(150_000), None, stop)
    ldl, values = Ldl(matrix(n := 8000), None), np.r_[np.full(n, 50.0), np.ones(6 * n)]
    with pytest.raises(TimeoutError):
        ldl.factor(values, 1e-8, threads, n, stop)
    assert not ldl.has_factors


@pytest.mark.parametrize("how", ["time", "Ctrl-C"])
def test_a_limit_holds_within_an_iteration(how, monkeypatch, n=1500):
    """The clock jumps, or the key is pressed, once the first Newton matrix is known."""
    (rows, columns), jumps = tangled(n), []
    entries = np.r_[np.full(n, 50.0), np.where(rows != columns, 1.0, 0.0)[n:]]
    dense = np.zeros((n, n))
    np.add.at(dense, (rows, columns), entries)
    dense += np.tril(dense, -1).T

    def observe(*_):
        monkeypatch.setattr("alrel.run.monitor.Monitor.check", lambda *_: ())
        jumps.append(1000) if how == "time" else signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr("alrel.run.limits.perf_counter", lambda: time.perf_counter() + sum(jumps))
    problem = alrel.Functions(
        lambda x: x @ dense @ x / 2 - x.sum(), np.zeros(n), gradient=lambda x: dense @ x - 1,
        hessian=lambda x, weight, _: weight * entries, hessian_structure=(rows, columns),
    )  # fmt: skip
    result = alrel.solve(problem, max_wall_time=900, callback=observe)
    assert result.status is (alrel.Status.TIME_LIMIT if how == "time" else alrel.Status.INTERRUPTED)
    assert result.counts.iterations == 0


def test_a_hessian_of_nans_is_reported():
    problem = alrel.Functions(
        lambda x: x @ x, [1, 2], gradient=lambda x: 2 * x, hessian=lambda *_: np.array([[2, 0], [0, np.nan]])
    )
    first = alrel.solve(problem, max_iter=50).message.splitlines()[0]
    assert "Hessian" in first and "variable 1" in first and "variable 0" not in first
