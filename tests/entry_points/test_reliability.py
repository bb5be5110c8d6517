import gc
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyomo.environ as pyo
import pytest

import alrel
from models.hock_schittkowski import hs071
from models.power_flow import radial_feeder
from tests.support import model_of, read_sol, run, run_python, solved, var, write


def test_the_same_input_gives_the_same_iterates():
    """The second model goes through every retry, with its perturbed starts."""
    for model in (radial_feeder(), model_of(lambda x, y: x, lambda x, y: x**2 + y**4 <= -1, x=var(1), y=var(2))):
        path = write(model)
        with ThreadPoolExecutor(8) as pool:
            results = list(pool.map(alrel.solve, [path] * 8))
        assert all(result.history == results[0].history for result in results)
        run("alrel", path, "-AMPL")
        assert read_sol().x == results[0].x.tolist()


def growth_over_ten_thousand_solves():
    """In bytes, open files and objects."""

    def usage():
        gc.collect()
        sys._clear_type_cache()  # it keeps up to 4,096 attribute names alive, and fills slowly
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE"), len(os.listdir("/proc/self/fd")), sys.getallocatedblocks()

    model, solver = model_of(lambda x, y: x**2 + y**2, lambda x, y: x + y == 1, x={}, y={}), pyo.SolverFactory("alrel")
    path = write(model)

    def solve(count):
        for _ in range(count // 2):
            solver.solve(model)
            alrel.solve(path, output_file="log")

    solve(500)
    before = usage()
    solve(10_000)
    return [now - then for now, then in zip(usage(), before)]


@pytest.mark.skipif(not Path("/proc/self/statm").exists(), reason="reads Linux's counters")
@pytest.mark.slow
def test_ten_thousand_solves_leak_nothing():
    """In a new process: the heap that other tests leave behind would hide a leak, or feign one."""
    printed = run_python("import tests.entry_points.test_reliability as t; print(*t.growth_over_ten_thousand_solves())")
    memory, files, objects = map(int, printed.split())
    assert memory < 1_000_000 and files == 0 and objects < 500


@pytest.mark.parametrize("presses", [1, 2, 3])
def test_ctrl_c_in_process(presses):
    def press(x, line):
        for _ in range(presses * (line.number == 3)):
            signal.raise_signal(signal.SIGINT)

    result = alrel.solve(write(hs071()), callback=press)
    assert result.status is alrel.Status.INTERRUPTED and result.objective in [line.objective for line in result.history]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_dense_row_and_a_dense_column():
    """A dense factor would need 10 GB."""
    n, model = 25_000, pyo.ConcreteModel()
    model.x, model.top = pyo.Var(range(n), initialize=1), pyo.Var()
    model.total = pyo.Constraint(expr=pyo.quicksum(model.x.values()) == 2 * n)
    model.below = pyo.Constraint(range(n), rule=lambda m, j: m.x[j] ** 2 <= m.top)
    model.objective = pyo.Objective(expr=model.top)
    assert solved(model).objective == pytest.approx(4, rel=1e-6)
