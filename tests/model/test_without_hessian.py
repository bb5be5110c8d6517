"""The gate to the user's functions, the quasi-Newton matrix, and the verdicts that rest on it."""

import time
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import alrel
from alrel.linalg.conjugate_gradients import conjugate_gradients
from alrel.secants.bfgs import bfgs_matrix
from alrel.secants.elements import Elements


def recorded(problem):
    """With it, the points at which each function is called."""
    points = defaultdict(list)

    def recording(name, function):
        return function and (lambda x: points[name].append(x.tobytes()) or function(x))

    names = "objective", "gradient", "constraints", "jacobian"
    return replace(problem, **{name: recording(name, getattr(problem, name)) for name in names}), points


def projection(n):
    """Onto a ball, in a weighted norm."""
    weights = np.linspace(1, 4, n)
    return alrel.Functions(
        lambda x: weights @ (x - 2) ** 2, np.full(n, 0.5), gradient=lambda x: 2 * weights * (x - 2), lower=0,
        constraints=lambda x: [x @ x], jacobian=lambda x: 2 * x[None], constraint_upper=n,
    )  # fmt: skip


@pytest.mark.parametrize("missing", [{}, {"gradient": None, "jacobian": None}], ids=["gradients", "values"])
def test_every_call_is_counted_and_none_is_repeated(missing):
    problem, points = recorded(replace(projection(8), **missing))
    result = alrel.solve(problem)
    assert result.success and all(len(each) == len(set(each)) for each in points.values())
    assert result.counts.function_evaluations == max(len(points["objective"]), len(points["constraints"]))
    assert missing or result.counts.gradient_evaluations == len(points["gradient"])


@pytest.mark.parametrize("n", [5, 90, 3000])
def test_the_calls_beside_the_steps_do_not_grow_with_the_size(n):
    result = alrel.solve(projection(n))
    assert result.success and result.counts.iterations <= 25
    assert result.counts.gradient_evaluations <= result.counts.iterations + 20


def test_a_time_limit_holds_between_two_calls(monkeypatch):
    calls = []
    monkeypatch.setattr("alrel.run.limits.perf_counter", lambda: time.perf_counter() + 1000 * (len(calls) >= 7))
    result = alrel.solve(alrel.Functions(lambda x: calls.append(x) or x @ x, np.ones(500)), max_wall_time=900)
    assert result.status is alrel.Status.TIME_LIMIT and len(calls) <= 9


def test_the_newest_pair_is_reproduced():
    random = np.random.default_rng(0)
    factor, steps = random.normal(size=(20, 20)), random.normal(size=(6, 20))
    changes = steps @ (factor @ factor.T + np.eye(20))
    diagonal, vectors, signs = bfgs_matrix(steps, changes, np.zeros(20), np.ones(20, bool))
    matrix = np.diag(diagonal) + (vectors.T * signs) @ vectors
    assert matrix @ steps[-1] == approx(changes[-1]) and np.linalg.eigvalsh(matrix).min() > 0


def test_a_few_steps_show_all_of_many_small_hessians(m=50):
    """Function i is x[i] x[i + 1] + x[i]^2, which is indefinite."""
    functions, variables = np.repeat(np.arange(m), 2), (np.arange(2 * m) + 1) // 2
    elements = Elements(np.arange(2 * m), functions, variables, m + 1)
    for step in np.random.default_rng(0).normal(size=(8, m + 1)):
        elements.update(step, np.column_stack((step[1:] + 2 * step[:-1], step[:-1])).ravel())
    rows, columns = elements.pattern
    assert elements.assembled(np.ones(m)) == approx(np.where(rows == columns, 2.0 * (rows < m), 1.0), abs=1e-3)


def test_conjugate_gradients_find_what_the_preconditioner_overrates():
    curvatures = np.r_[1e-5, np.ones(29)]
    found = conjugate_gradients(lambda r: r, lambda v: (curvatures - 1) * v, np.ones(30), 5, 1e6)
    assert found.step == approx(1 / curvatures) and found.mode is None


@pytest.mark.parametrize("n", [2, 40, 400])
def test_a_saddle_that_no_step_has_seen_is_left(n):
    """The first variable starts at its maximum, where its slope is zero."""
    problem = alrel.Functions(
        lambda x: (x[0] ** 2 - 1) ** 2 + (x[1:] - 1) @ (x[1:] - 1), np.zeros(n),
        gradient=lambda x: np.r_[4 * x[0] * (x[0] ** 2 - 1), 2 * (x[1:] - 1)],
    )  # fmt: skip
    result = alrel.solve(problem)
    assert result.success and result.objective == approx(0, abs=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_no_success_half_way_along_a_flat_valley(seed, n=30):
    valley = np.random.default_rng(seed).normal(size=n)
    valley /= np.linalg.norm(valley)
    hessian = np.eye(n) - (1 - 1e-9) * np.outer(valley, valley)
    best = 1 + valley
    problem = alrel.Functions(
        lambda x: (x - best) @ hessian @ (x - best) / 2, np.ones(n) / 2, gradient=lambda x: hessian @ (x - best)
    )
    result = alrel.solve(problem)
    assert result.success and result.x == approx(best, abs=1e-3)


def test_the_history_has_the_length_that_is_asked_for(monkeypatch):
    lengths = []
    monkeypatch.setattr(
        "alrel.secants.hessian.bfgs_matrix",
        lambda steps, *rest: lengths.append(len(steps)) or bfgs_matrix(steps, *rest),
    )
    assert alrel.solve(projection(20), limited_memory_max_history=3).success and max(lengths) == 3
