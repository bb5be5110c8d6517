"""alrel answers what Ipopt's callers ask: its options, Pyomo's classes for it, and cyipopt's helpers."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.appsi.base import SolverFactory as AppsiFactory
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pytest import approx

import alrel
import alrel.cyipopt
import pyomo_alrel
from alrel.options import DECLARED, Options
from alrel.options.ipopt import IPOPT_OPTIONS, REFUSED
from models import hock_schittkowski
from tests.support import run, write

FACTORIES = {"legacy": pyo.SolverFactory, "new": NewFactory, "appsi": AppsiFactory}
NAMES = [("legacy", "ipopt"), ("legacy", "ipopt_v2"), ("legacy", "appsi_ipopt"), ("new", "ipopt"), ("appsi", "ipopt")]


@pytest.mark.parametrize(("factory", "name"), NAMES)
def test_a_stand_in_has_all_that_pyomos_class_has(factory, name):
    theirs = FACTORIES[factory](name)
    with pyomo_alrel.as_ipopt():
        ours = FACTORIES[factory](name)
    assert "alrel" not in type(theirs).__module__ and "alrel" in type(ours).__module__
    assert not {each for each in dir(theirs) if each[0] != "_"} - set(dir(ours))
    assert not set(getattr(theirs, "config", ())) - set(ours.config)
    assert ours.has_linear_solver("ma57") and not ours.has_linear_solver("ma58")
    assert ours.version() == tuple(map(int, re.findall(r"\d+", launcher_version())[:3]))


def launcher_version():
    run("alrel", "--ipopt-launcher", "bin")
    return run(str(next(Path("bin").iterdir())), "-v").stdout


def test_its_command_line_runs_and_its_output_is_read():
    write(hock_schittkowski.hs007())
    solver = pyo.SolverFactory("alrel", options={"max_iter": 1})
    command = solver.create_command_line(solver.executable(), ["model.nl"])
    results = solver.process_output(subprocess.run(command.cmd, env=command.env, capture_output=True).returncode)
    assert results.solver.termination_condition == pyo.TerminationCondition.maxIterations


def test_the_extra_info_is_what_pyomo_reads_from_the_log():
    results, theirs = NewFactory("alrel").solve(hock_schittkowski.hs007()), NewFactory("ipopt")
    if not hasattr(theirs, "_parse_ipopt_output"):
        pytest.skip("this release of Pyomo reads the log elsewhere")
    read, info = theirs._parse_ipopt_output(results.solver_log), results.extra_info
    assert set(read) - {"iters", "cpu_seconds"} <= set(info)
    assert info.constraint_violation == approx(read["constraint_violation"])
    assert [line["objective"] for line in info.iteration_log] == approx([e["objective"] for e in read["iteration_log"]])


def test_blocks_that_overlap_hold_until_the_last_ends():
    before = pyo.SolverFactory.get_class("ipopt")
    first, second = pyomo_alrel.as_ipopt(), pyomo_alrel.as_ipopt()
    first.__exit__()
    try:
        assert pyo.SolverFactory.get_class("ipopt") is not before
    finally:
        second.__exit__()
    assert pyo.SolverFactory.get_class("ipopt") is before


def test_each_option_is_in_one_class():
    assert not IPOPT_OPTIONS & set(DECLARED) and set(REFUSED) <= IPOPT_OPTIONS
    assert Options({"mu_target": "0.0", "magic_steps": "yes"}).ignored == ["mu_target", "magic_steps"]
    with pytest.raises(alrel.OptionError, match="mu_target"):
        Options({"mu_target": 1e-4})


def test_all_options_that_the_real_ipopt_documents_are_known():
    cyipopt = pytest.importorskip("cyipopt")

    class Bowl:
        objective, gradient = staticmethod(lambda x: x @ x), staticmethod(lambda x: 2 * x)

    problem = cyipopt.Problem(1, 0, Bowl())
    for name, value in (
        ("print_options_documentation", "yes"),
        ("print_advanced_options", "yes"),
        ("output_file", "o"),
    ):
        problem.add_option(name, value)
    problem.solve([1.0])
    problem.close()
    names = re.findall(r'^([a-z]\w+) *(?:\("|\S+ <=? +\()', Path("o").read_text(), re.MULTILINE)
    assert len(names) > 200 and all(map(alrel.options.declared.is_known, names))


def logged(**options):
    write(hock_schittkowski.hs007())
    result = alrel.solve("model.nl", output_file="log", **options)
    return result, [int(each) for each in re.findall(r"^ *(\d+)r? ", Path("log").read_text(), re.MULTILINE)]


def test_the_options_for_output():
    result, numbers = logged(print_frequency_iter=2)
    assert numbers == list(range(0, result.counts.iterations + 1, 2))
    assert logged(print_frequency_time=1e9, file_append=True)[1] == [*numbers, 0]
    assert logged(suppress_all_output=True)[1] == []


def test_a_missing_option_file_is_passed_over_with_a_warning():
    write(hock_schittkowski.hs007())
    done = run("alrel", "model", "-AMPL", "option_file_name=none.opt")
    assert done.returncode == 0 and "no file none.opt" in done.stdout


@pytest.mark.parametrize(
    ("x0", "keywords", "expected"),
    [
        (0.0, {}, [1]),
        (0.0, {"bounds": [(0, 2), (2, 3)]}, [1, 2]),
        ([0.0, 0.0], {"bounds": [(np.nan, 0.5), (0, np.nan)], "tol": np.array(1e-7)}, [0.5, 1]),
        ([0.0] * 2, {"bounds": (0, 0.5), "method": "SLSQP"}, [0.5] * 2),
        ([0.0], {"options": {"print_level": False}}, [1]),
    ],
)
def test_minimize_ipopt_takes_what_cyipopts_takes(x0, keywords, expected):
    found = alrel.cyipopt.minimize_ipopt(lambda x: (x - 1) @ (x - 1), x0, **keywords)
    assert found.x.tolist() == approx(expected, abs=1e-5)


@pytest.mark.parametrize("has_hessian", [False, True])
def test_the_wrapper_makes_a_problem(has_hessian):
    ball = {"fun": lambda x, radius: radius**2 - x @ x, "args": (2**0.5,)}
    curvatures = {"hess": lambda x, _: 2 * np.eye(2)} if has_hessian else {}
    ball |= {"hess": lambda x, weights, _: -2 * weights[0] * np.eye(2)} if has_hessian else {}
    wrapper = alrel.cyipopt.IpoptProblemWrapper(
        lambda x, a: ((x - a) @ (x - a), 2 * (x - a)), 3, jac=True, constraints=ball, con_dims=[1],
        sparse_jacs=[False], jac_nnz_row=[0, 0], jac_nnz_col=[0, 1], **curvatures,
    )  # fmt: skip
    x, info = alrel.cyipopt.Problem(2, 1, wrapper, cl=[0]).solve([0.0, 0.5])
    assert x == approx([1, 1], abs=1e-6) and wrapper.nit == info.alrel.counts.iterations
    assert bool(info.alrel.counts.hessian_evaluations) == has_hessian
