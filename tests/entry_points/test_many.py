import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pytest
from pytest import approx

import alrel
import pyomo_alrel
from alrel import Status
from tests.front_ends.test_nothing_is_lost import is_running, on_linux, wait_until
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


def test_a_batch_leaves_no_process_and_no_thread():
    run_python("""
import multiprocessing, threading, pyomo_alrel
from tests.entry_points.test_many import parabola
from tests.front_ends.test_nothing_is_lost import wait_until
if __name__ == "__main__":
    results = pyomo_alrel.solve_many([0, "kill", 2, 3, 4, 5, 6, 7], parabola, workers=2, progress=True)
    assert "terminated" in results[1].message and not multiprocessing.active_children()
    wait_until(lambda: threading.active_count() == 1)
""")


def noted(center):
    with open("begun", "a") as file:
        file.write(f"{center}\n")
    return parabola(center)


def test_no_case_runs_twice_beside_one_that_kills_its_worker():
    pyomo_alrel.solve_many([0, "kill", 2, 3, 4], noted, workers=3)
    assert sorted(Path("begun").read_text().split()) == ["0", "2", "3", "4", "kill"]


def solved_twice(center):
    (inner,) = pyomo_alrel.solve_many([center], parabola, workers=1)
    return parabola(inner.x[0] + 1)


def test_a_batch_within_a_batch():
    assert pyomo_alrel.solve_many([2], solved_twice, workers=1)[0].x == approx([3])


PRICES = """
import functools
import pyomo.environ as pyo
from pyomo.environ import units
units.load_definitions_from_strings(["coin = [money]"])
price = 1
class Market:
    price = 1
@functools.cache
def cached_price():
    return price
def nearest(target):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(units=units.coin)
    m.cost = pyo.Objective(expr=(m.x - target) ** 2)
    return m
def at_the_price():
    return nearest(price)
"""
SWEEP = """
import multiprocessing, sys, prices, pyomo_alrel
from concurrent.futures import ProcessPoolExecutor
target = 1
def by_global():
    return prices.nearest(target)
def by_class():
    return prices.nearest(prices.Market.price)
def by_cache():
    return prices.nearest(prices.cached_price())
def by_assignment():
    prices.price = 6
    return prices.at_the_price()
def sweep(**how):
    cases = [by_global, prices.at_the_price, by_class, by_cache, by_assignment]
    print([round(each.x[0]) if each.success else each.message for each in pyomo_alrel.solve_many(cases, **how)])
if __name__ == "__main__":
    multiprocessing.set_start_method(METHOD, force=True)
    with ProcessPoolExecutor(1) as pool:
        sweep(executor=pool)
        target, prices.price, prices.Market.price = 2, 3, 4
        sweep(executor=pool)
    sweep(workers=1)
"""


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
def test_workers_have_the_globals_of_the_call(method):
    pytest.importorskip("pint")
    Path("prices.py").write_text(PRICES)
    printed = run_python(SWEEP.replace("METHOD", repr(method)))
    assert printed.splitlines() == ["[1, 1, 1, 1, 6]", "[2, 3, 4, 3, 6]", "[2, 3, 4, 3, 6]"]


def test_a_kept_pool_has_a_module_as_it_was_reloaded():
    printed = run_python("""
import importlib, pathlib, alrel
from concurrent.futures import ProcessPoolExecutor
if __name__ == "__main__":
    with ProcessPoolExecutor(1) as pool:
        for target in (1, 25):
            source = f"import alrel\\ndef build(): return alrel.Functions(lambda x: (x[0] - {target}) ** 2, [0.0])"
            pathlib.Path("edited.py").write_text(source)
            importlib.invalidate_caches()
            edited = importlib.reload(importlib.import_module("edited"))
            print(round(alrel.solve_many([edited.build], executor=pool)[0].x[0]))
""")
    assert printed.split() == ["1", "25"]


def test_a_kept_pool_reads_the_files_of_the_present_folder(monkeypatch):
    with ProcessPoolExecutor(1) as pool:
        for center in (1, 2):
            os.mkdir("below")
            monkeypatch.chdir("below")
            write(parabola(center))
            assert alrel.solve_many(["model.nl"], executor=pool)[0].x == approx([center])


@on_linux
@pytest.mark.parametrize("is_stopped", [False, True])
def test_ctrl_c_ends_a_batch_and_its_workers(is_stopped):
    Path("batch.py").write_text("""
import os, pathlib, time, alrel
def build(case):
    pathlib.Path(f"{os.getpid()}.pid").touch()
    time.sleep(100)
if __name__ == "__main__":
    alrel.solve_many(range(9), build, workers=2)
""")
    with subprocess.Popen([sys.executable, "batch.py"], stderr=subprocess.PIPE, start_new_session=True) as batch:
        wait_until(lambda: len(list(Path().glob("*.pid"))) == 2)
        workers = [int(path.stem) for path in Path().glob("*.pid")]
        if is_stopped:
            os.kill(workers[0], signal.SIGSTOP)
        os.killpg(batch.pid, signal.SIGINT)
        assert batch.communicate(timeout=30)[1].count(b"KeyboardInterrupt") == 1
    assert not any(map(is_running, workers))


def test_a_task_that_cannot_be_sent_is_one_error():
    results = pyomo_alrel.solve_many([1, threading.Lock(), 3], parabola, workers=1)
    assert [each.success for each in results] == [True, False, True] and "cannot pickle" in results[1].message
