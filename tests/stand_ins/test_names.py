"""The launcher named ipopt, Pyomo's other names for Ipopt, and that a comparison sees through them."""

import os
import shutil
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.contrib import appsi
from pyomo.contrib.solver.solvers.ipopt import Ipopt
from pytest import approx

import alrel
import pyomo_alrel
from alrel_compare import contenders
from models.hock_schittkowski import hs071
from tests.support import model_of, read_sol, run, run_python, var, with_suffixes, write

pytestmark = pytest.mark.slow

OPTIMUM = 17.014017


@pytest.fixture
def launcher(monkeypatch):
    folder = Path("my tools", "größer").absolute()
    done = run("alrel", "--ipopt-launcher", folder)
    assert done.returncode == 0, done.stderr
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    assert Path(shutil.which("ipopt")).parent == folder
    return shutil.which("ipopt")


def test_the_launcher_reads_ipopts_options_and_says_what_it_is(launcher):
    write(hs071())
    assert "alrel" in run(launcher, "-v").stdout
    done = run(launcher, "model", "-AMPL", ipopt_options="max_iter=1")
    assert "This is alrel" in done.stdout and read_sol().code == 400
    Path("ipopt.opt").write_text("max_iter 100\n")
    assert run(launcher, "model", "-AMPL", ipopt_options="max_iter=1").returncode == 0 and read_sol().code == 0
    os.remove("ipopt.opt")
    assert run("alrel", "model", "-AMPL", ipopt_options="max_iter=1").returncode == 0 and read_sol().code == 0


def test_the_launcher_overwrites_nothing(launcher):
    Path(launcher).write_text("mine")
    done = run("alrel", f"--ipopt-launcher={Path(launcher).parent}")
    assert done.returncode == 1 and "exists already" in done.stderr and Path(launcher).read_text() == "mine"
    done = run("alrel", "--ipopt-launcher", launcher)
    assert done.returncode == 1 and done.stderr.startswith("alrel: cannot write")


@pytest.mark.parametrize("interface", ["legacy", "new", "appsi"])
def test_pyomos_own_interfaces_run_the_launcher(launcher, interface):
    model = with_suffixes(hs071(), "dual")
    if interface == "appsi":
        solver = appsi.solvers.Ipopt()
        solver.config.executable = _Found(launcher)
        if not solver.available():
            pytest.skip("needs APPSI's compiled extension")
    else:
        solver = (
            pyo.SolverFactory("ipopt", executable=launcher) if interface == "legacy" else Ipopt(executable=launcher)
        )
    solver.solve(model)
    assert solver.version()[:2] == (3, 14) and next(model.component_data_objects(pyo.Objective))() == approx(OPTIMUM)


class _Found(str):
    def path(self):
        return self


def test_a_comparison_passes_over_both_stand_ins(launcher, monkeypatch):
    real = Path("real", "ipopt").absolute()
    real.parent.mkdir()
    real.write_text("#!/bin/sh\necho Ipopt 3.14.19\n")
    real.chmod(0o755)
    monkeypatch.setenv("PATH", os.pathsep.join([str(Path(launcher).parent), str(real.parent)]))
    if os.name != "nt":
        assert contenders.ipopt_route("auto") == contenders.ipopt_route("ipopt") == str(real)
    real.unlink()
    monkeypatch.setattr("sys.meta_path", [])  # so no real cyipopt is found
    with alrel.as_cyipopt():
        for wanted, words in (("auto", "is alrel"), (launcher, "is alrel"), ("cyipopt", "was not found")):
            with pytest.raises(alrel.AlrelError, match=words):
                contenders.ipopt_route(wanted)


def test_the_real_ipopt_is_compared_under_the_stand_in():
    pytest.importorskip("cyipopt")
    with alrel.as_cyipopt(), pyomo_alrel.as_ipopt():
        ours, theirs = pyomo_alrel.compare(hs071(), ipopt="cyipopt")
    assert theirs.solved and ours.history != theirs.history


@pytest.mark.parametrize("is_imported_first", [False, True])
def test_the_name_cyipopt_means_alrel_only_within_the_block(is_imported_first):
    first = "import pyomo.contrib.pynumero.interfaces.cyipopt_interface" * is_imported_first
    printed = run_python(f"""
import pyomo.environ as pyo, pyomo_alrel
from models.hock_schittkowski import hs071
{first}
with pyomo_alrel.as_ipopt():
    assert pyo.check_optimal_termination(pyo.SolverFactory("cyipopt").solve(hs071(), tee=True))
from pyomo.contrib.pynumero.interfaces.cyipopt_interface import CyIpoptNLP
assert not any("alrel" in each.__module__ for each in (*CyIpoptNLP.__mro__, type(pyo.SolverFactory("cyipopt"))))
""")
    assert "This is alrel" in printed


def test_appsi_ipopt_under_both_factories():
    model = with_suffixes(model_of(lambda x, y: x**2 + y, x=var(1), y=var(1, 0)), "dual", "rc")
    model.p = pyo.Param(initialize=2, mutable=True)
    model.row = pyo.Constraint(expr=model.x >= model.p)
    with pyomo_alrel.as_ipopt():
        legacy, native = pyo.SolverFactory("appsi_ipopt"), appsi.base.SolverFactory("ipopt")
    assert "alrel" not in type(pyo.SolverFactory("appsi_ipopt")).__module__
    results = legacy.solve(model, load_solutions=False, options={"tol": 1e-9})
    assert model.x() == 1
    model.solutions.load_from(results)
    assert (model.x(), model.dual[model.row]) == approx((2, 4))
    legacy.solve(model)
    assert model.rc[model.y] == approx(1)
    native.set_instance(model)
    for model.p in (3, 4):
        native.update_params()
        assert native.solve(model).best_feasible_objective == approx(model.p() ** 2)
    assert native.get_duals() == approx({model.row: 8})
    model.x.setub(0)
    with pytest.raises(RuntimeError, match="feasible solution was not found"):
        native.solve(model)
    native.config.load_solution = False
    assert native.solve(model).termination_condition == appsi.base.TerminationCondition.infeasible


@pytest.mark.parametrize("name", ["ipopt", "cyipopt", "appsi_ipopt"])
def test_mindtpy_sees_which_rows_are_active(name):
    """It cycles if an active row ends over 1e-8 from its limit."""
    pytest.importorskip("highspy")
    model = model_of(
        lambda x, n: x - n / 4.5, lambda x, n: x**2 / 20 + n <= 20, lambda x, n: x + n >= 5,
        lambda x, n: n - 10 * pyo.sqrt(x + 0.1) <= 0,
        lambda x, n: (x - 1) ** 2 / 40 - n <= -4, x=var(1, 0, 20), n=var(4, 0, 20, domain=pyo.Integers),
    )  # fmt: skip
    with pyomo_alrel.as_ipopt():
        settings = {"strategy": "OA", "init_strategy": "max_binary", "equality_relaxation": True}
        pyo.SolverFactory("mindtpy").solve(model, mip_solver="appsi_highs", nlp_solver=name, **settings)
    assert (model.x(), model.n()) == approx((1.11, 11))


@pytest.mark.parametrize("name", ["ipopt", "cyipopt", "appsi_ipopt"])
def test_the_limit_that_mindtpy_gets_forgives_rounding(name, solves):
    pytest.importorskip("highspy")
    model = model_of(
        lambda x, y, n: 1e7 * ((x - 2.6) ** 2 + (n - 2.4) ** 2 + pyo.exp(y) - 3 * y * (x + 1) ** 0.1),
        lambda x, y, n: x**2 + y**2 / 7 <= n + 0.5,
        x=var(1, 0, 5), y=var(1, 0, 5), n=var(1, 0, 5, domain=pyo.Integers),
    )  # fmt: skip
    with pyomo_alrel.as_ipopt():
        pyo.SolverFactory("mindtpy").solve(model, strategy="OA", mip_solver="appsi_highs", nlp_solver=name)
        assert {(options.compl_inf_tol, result.status) for options, result in solves} == {(1e-10, alrel.Status.OPTIMAL)}
        model.n.fix(2)
        pyo.SolverFactory(name).solve(model)
    assert solves[-1][0].compl_inf_tol == 1e-4
