"""The threads of NumPy's BLAS during a solve, and after it."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import alrel
from alrel.runtime.blas import THREADED_LENGTH
from tests.support import write

LARGE = THREADED_LENGTH + 1


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def two_threads():
    with threadpool_limits(2, "blas"):
        if 2 not in blas_threads():
            pytest.skip("the threads of this BLAS cannot be set")
        yield


def nl_file(size):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(size), initialize=0)
    model.objective = pyo.Objective(expr=sum((x - 1) ** 2 for x in model.x.values()))
    write(model, "model.nl")
    return Path("model.nl").resolve()


def most_threads_during(problem):
    seen = set()
    assert alrel.solve(problem, callback=lambda *_: seen.update(blas_threads())).success
    return max(seen)


def test_a_large_solve_has_one_thread_and_gives_the_others_back():
    before = blas_threads()
    assert most_threads_during(nl_file(LARGE)) == 1
    assert blas_threads() == before


def test_an_exception_gives_them_back_too():
    before = blas_threads()
    with pytest.raises(ZeroDivisionError):
        alrel.solve(nl_file(LARGE), callback=lambda *_: 1 / 0)
    assert blas_threads() == before


def test_a_small_solve_leaves_them_alone():
    assert most_threads_during(nl_file(10)) == 2


def test_a_solve_in_another_thread_leaves_them_alone():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(most_threads_during, nl_file(LARGE)).result() == 2


def test_python_code_keeps_them():
    bowl = alrel.Functions(objective=lambda x: x @ x, gradient=lambda x: 2 * x, x0=np.ones(LARGE))
    assert most_threads_during(bowl) == 2
