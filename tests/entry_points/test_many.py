import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from pytest import approx

import alrel
import pyomo_alrel
from alrel import Status
from tests.support import model_of, run_python, var, write

pytestmark = pytest.mark.slow


def parabola(center):
    if center == "kill":
        os.kill(os.getpid(), signal.SIGKILL if hasattr(signal, "SIGKILL") else signal.SIGTERM)
    return model_of(lambda x: (x - float(center)) ** 2, x=var())


def two_valleys():
    return model_of(lambda x: (x**2 - 1) ** 2 + (x + 1) ** 2 / 10, x=var(1, -2, 2))


def check_sweep(cases, **how):
    results = pyomo_alrel.solve_many(cases, parabola, **how)
    assert [each.status is Status.ERROR for each in results] == [isinstance(case, str) for case in cases]
    assert [each.values["x"] for each in results if each.success] == approx(
        [c for c in cases if not isinstance(c, str)]
    )
    return results


def test_a_failure_or_a_killed_worker_costs_one_result():
    results = check_sweep([0, 1, "text", 3, "kill", 5, 6, "kill", 8], workers=2)
    assert "ValueError" in results[2].message


def test_a_users_own_executor():
    with ThreadPoolExecutor(3) as pool:
        check_sweep([0, "text", 2, 3], executor=pool)
    with ProcessPoolExecutor(2) as pool:
        check_sweep([0, "kill", 2, 3, 4], executor=pool)


def test_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "scheduler_port": 0}
    no_dashboard = {"dashboard_address": None, "scheduler_kwargs": {"allowed_failures": 0}}
    with distributed.LocalCluster(**settings, **no_dashboard) as cluster, distributed.Client(cluster) as client:
        check_sweep([0, 1, 1, "text", 4], executor=client)
        check_sweep([0, "kill", 2, 3, 4, 5], executor=client)


def test_files_and_models():
    paths = [write(parabola(k), f"{k}.nl") for k in range(3)]
    results = alrel.solve_many([*paths, "absent.nl"], tol=1e-9)
    assert [each.x[0] for each in results[:3]] == approx([0, 1, 2]) and "cannot read" in results[3].message
    assert pyomo_alrel.solve_many([parabola(7)])[0].values == approx({"x": 7})
    with pytest.raises(alrel.OptionError):
        alrel.solve_many(paths, tole=1)


def test_multistart_depends_only_on_its_seed():
    def ends(results):
        return [each.history[0].objective for each in results], {round(each.x[0]) for each in results}

    model = two_valleys()
    first = ends(alrel.multistart(write(model), 8, seed=1, workers=1))
    assert first[1] == {-1, 1} and first == ends(pyomo_alrel.multistart(model, 8, seed=1, workers=2))
    assert first != ends(pyomo_alrel.multistart(two_valleys, 8, seed=2)) and model.x.value == 1


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
def test_workers_have_the_stand_ins_of_their_parent(method):
    printed = run_python(f"""
import multiprocessing, pyomo.environ as pyo, pyomo_alrel
def build(center):
    m = pyo.ConcreteModel(); m.x = pyo.Var(); m.o = pyo.Objective(expr=(m.x - center) ** 2)
    m.x.setub(center - ("alrel" in type(pyo.SolverFactory("ipopt")).__module__))
    return m
if __name__ == "__main__":
    multiprocessing.set_start_method("{method}", force=True)
    with pyomo_alrel.as_ipopt():
        print([round(each.values["x"]) for each in pyomo_alrel.solve_many([2, 3, 4], build, workers=2)])
    print([round(each.values["x"]) for each in pyomo_alrel.solve_many([2], build)])
""")
    assert printed.split("\n")[:2] == ["[1, 2, 3]", "[2]"]


def test_a_batch_forks_without_threads_and_leaves_no_process():
    if not hasattr(os, "register_at_fork"):
        pytest.skip("needs fork")
    run_python("""
import multiprocessing, os, threading, pyomo_alrel
from tests.entry_points.test_many import parabola
if __name__ == "__main__":
    multiprocessing.set_start_method("fork", force=True)
    threads = []
    os.register_at_fork(before=lambda: threads.append(threading.active_count()))
    results = pyomo_alrel.solve_many([0, "kill", 2, 3, 4, 5, 6, 7], parabola, workers=2)
    assert "exit code -9" in results[1].message and len(threads) >= 2 and set(threads) == {1}
    assert not multiprocessing.active_children()
""")


def test_a_task_that_cannot_be_sent_is_one_error():
    results = pyomo_alrel.solve_many([1, threading.Lock(), 3], parabola, workers=1)
    assert [each.success for each in results] == [True, False, True] and "cannot pickle" in results[1].message
