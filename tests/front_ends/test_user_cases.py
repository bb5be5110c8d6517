"""Troubles that users of Ipopt and its peers report, each with an answer worked out by hand."""

import os
import re
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pytest import approx

import alrel
from models.control import chained_rosenbrock
from tests.support import model_of, read_sol, run, solved, var, with_suffixes, write


def test_more_equations_than_variables():
    rows = lambda x, y: x + y == 5, lambda x, y: x * y == 6, lambda x, y: 2 * x * y == 12
    model = model_of(lambda x, y: x, *rows, x=var(1), y=var(4))
    assert solved(model).status.name == "OPTIMAL" and (model.x(), model.y()) == approx((2, 3))


def test_no_multiplier_exists():
    model = model_of(lambda x: x, lambda x: x**2 <= 0, x=var(1))
    assert solved(model).success and abs(model.x()) < 1e-6


def test_no_start_and_an_infinite_derivative_at_the_bound():
    model = model_of(
        lambda x, y: x**0.3 * y**0.7, lambda x, y: x + y <= 10, sense=pyo.maximize, x=var(lower=0), y=var(lower=0)
    )
    assert solved(model).success and (model.x(), model.y()) == approx((3, 7))


@pytest.mark.parametrize("inner", ["newton", "asa", "lbfgsb"])
def test_nothing_is_evaluated_outside_the_bounds(inner):
    seen = []
    problem = alrel.Functions(lambda x: seen.append(x[0]) or x[0] ** 0.6, [0], lower=0.5, upper=1)
    assert alrel.solve(problem, inner=inner).x == approx([0.5])
    assert min(seen) >= 0.5 and max(seen) <= 1


@pytest.mark.parametrize("upper", [None, -0.5])
def test_undefined_at_the_start(upper):
    model = model_of(None, x=var(-1, upper=upper))
    model.e = pyo.Expression(expr=pyo.sqrt(model.x))
    model.c = pyo.Constraint(expr=model.e == 2)
    if upper is None:
        assert solved(model).success and model.x() == approx(4)
    else:
        with pytest.raises(ValueError, match="c is undefined: sqrt of -1, where x = -1"):
            solved(model)


def dual_through(front_end, model):
    if front_end == "path":
        return alrel.solve(write(model)).duals[0]
    if front_end == "executable":
        run("alrel", write(model), "-AMPL")
        return read_sol().duals[0]
    if front_end == "new":
        return NewFactory("alrel").solve(model).solution_loader.get_duals()[model.c1]
    pyo.SolverFactory(front_end).solve(with_suffixes(model, "dual"))
    return model.dual[model.c1]


@pytest.mark.parametrize("front_end", ["path", "executable", "new", "alrel", "alrel_persistent", "asl:alrel"])
@pytest.mark.parametrize(("sense", "sign"), [(pyo.maximize, 1), (pyo.minimize, -1)])
def test_dual_sign(front_end, sense, sign):
    model = model_of(lambda x, y: sign * (x + y), lambda x, y: x**2 + y**2 <= 2, sense=sense, x=var(), y=var())
    assert dual_through(front_end, model) == approx(sign * 0.5)


@pytest.mark.parametrize("solver", ["alrel", "asl:alrel"])
@pytest.mark.parametrize(("sense", "sign"), [(pyo.minimize, 1), (pyo.maximize, -1)])
def test_bound_multipliers(solver, sense, sign):
    model = model_of(lambda x, y: sign * ((x - 3) ** 2 + (y + 1) ** 2), sense=sense, x=var(upper=1), y=var(lower=0))
    pyo.SolverFactory(solver).solve(with_suffixes(model, "ipopt_zL_out", "ipopt_zU_out", "rc"))
    expected = approx((-4 * sign, 2 * sign))
    assert (model.ipopt_zU_out[model.x], model.ipopt_zL_out[model.y]) == expected
    assert (model.rc[model.x], model.rc[model.y]) == expected


def test_a_symmetric_start_does_not_end_at_the_saddle():
    model = model_of(lambda x, y: -(x**2) - y**2, lambda x, y: x + y <= 2, x=var(0.5, 0), y=var(0.5, 0))
    assert solved(model).objective == approx(-4)


def test_bounds_are_not_relaxed():
    model = model_of(lambda x: 1e12 * x, x=var(None, 2e-12, 5e-12))
    assert solved(model).success and 2e-12 <= model.x() <= 2e-12 * (1 + 1e-6)


def test_integers_are_not_quietly_relaxed():
    model = model_of(lambda b, x: (b - 0.4) ** 2 + (x - b) ** 2, b={"domain": pyo.Binary}, x=var())
    with pytest.raises(alrel.ModelError, match=r"integer variables \(b\)"):
        solved(model)
    assert "relaxation" in solved(model, relax_integrality=True).message and model.b() == approx(0.4)
    model.b.fix(1)
    assert solved(model).message == "" and model.x() == approx(1)


def test_contradictory_rows():
    model = model_of(lambda x, y: x**2 + (y - x) ** 2, lambda x, y: (-1, x, 0), lambda x, y: (2, x, 3), x={}, y={})
    results = pyo.SolverFactory("alrel").solve(with_suffixes(model, "alrel_shift"))
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible
    assert (model.x(), model.y(), model.alrel_shift[model.c1], model.alrel_shift[model.c2]) == approx((1, 1, -1, 1))
    assert "c1: shift -1\n" in results.solver.message and "c2: shift +1\n" in results.solver.message


@pytest.mark.parametrize("name", ["alrel", "alrel_persistent", "asl:alrel"])
def test_a_warm_start_is_not_wasted(name):
    model = model_of(lambda x, y: (x + 1) ** 2 + (y - 2) ** 2, x=var(lower=0), y=var(lower=0))
    model.p = pyo.Param(initialize=1, mutable=True)
    model.c = pyo.Constraint(expr=model.x + model.y == model.p)
    with_suffixes(model, "dual", direction=pyo.Suffix.IMPORT_EXPORT)
    solver = pyo.SolverFactory(name)
    solver.solve(model)
    assert (model.x(), model.y(), model.dual[model.c]) == approx((0, 1, -2), abs=1e-7)
    assert " 0 iterations" in solver.solve(model).solver.message
    model.p = 1.01
    assert re.search(" [12] iterations", solver.solve(model).solver.message)
    assert model.y() == approx(1.01)


@pytest.mark.parametrize("name", ["alrel", "alrel_persistent"])
def test_a_variable_with_a_zero_coefficient(name):
    model = model_of(lambda x, y: (y - 1) ** 2, x=var(None, 1, 2), y=var())
    model.k = pyo.Param(initialize=0, mutable=True)
    model.c = pyo.Constraint(expr=model.k * model.x + model.y <= 3)
    pyo.SolverFactory(name).solve(model)
    assert model.y() == approx(1) and (model.x.stale or 1 <= model.x.value <= 2)


@pytest.fixture(scope="module")
def long_valley():
    return chained_rosenbrock(20_000)


def test_a_time_limit_loads_the_last_iterate(long_valley):
    model, solver = long_valley.clone(), pyo.SolverFactory("alrel")
    first = model.objective()
    assert solver.solve(model, timelimit=1).solver.termination_condition == pyo.TerminationCondition.maxTimeLimit
    assert model.objective() == approx(solver.result.objective) and model.objective() < first / 100


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
def test_ctrl_c_twice_keeps_the_work(long_valley):
    with subprocess.Popen(["alrel", write(long_valley), "-AMPL"], stdout=subprocess.PIPE, text=True) as process:
        objective = float(next(line for line in process.stdout if line.startswith("  20")).split()[1])
        for _ in range(2):
            process.send_signal(signal.SIGINT)
            time.sleep(0.001)
        process.communicate()
    solution = read_sol()
    assert process.returncode == 0 and 400 <= solution.code <= 499
    x = solution.x
    assert sum(100 * (b - a**2) ** 2 + (1 - a) ** 2 for a, b in zip(x, x[1:])) <= objective * (1 + 1e-7)


@pytest.mark.parametrize("factory", [pyo.SolverFactory, NewFactory])
def test_eight_threads(factory):
    def solve(k):
        model = model_of(lambda x: (x - k) ** 2, x=var())
        factory("alrel").solve(model)
        return model.x()

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(solve, range(200))) == approx(range(200), abs=1e-9)


def test_spaces_and_accents():
    folder, model = Path("tmp ü"), chained_rosenbrock(5)
    folder.mkdir()
    model.name = "my modèle"
    (folder / "é o.opt").write_text("max_iter 2\n")
    assert solved(model, option_file_name=folder / "é o.opt").counts.iterations == 2
    run("alrel", write(model, folder / "my modèle.nl"), "-AMPL", "option_file_name=tmp ü/é o.opt")
    assert "; 2 iterations" in read_sol(folder / "my modèle.sol").message


@pytest.mark.parametrize("locale", ["C", "de_DE.UTF-8"])
def test_numbers_in_the_sol_round_trip(locale):
    path = write(model_of(lambda x, y: (x - 1 / 3) ** 2 + (y - 1e-20) ** 2, x=var(), y=var()))
    run("alrel", path, "-AMPL", LC_ALL=locale)
    assert read_sol().x == alrel.solve(path).x.tolist() == [1 / 3, 1e-20]
