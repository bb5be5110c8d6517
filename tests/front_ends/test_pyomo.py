"""Scripts written for Ipopt, with only the solver's name changed."""

import logging
import re
from pathlib import Path

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.common.tempfiles import TempfileManager
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.contrib.solver.common.results import TerminationCondition as NewCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pytest import approx

import alrel
from models.hock_schittkowski import hs071
from tests.support import ROOT, model_of, read_sol, run, run_python, solved, var, with_suffixes

OPTIMUM = 17.0140173
CONDITION = pyo.TerminationCondition


@pytest.fixture(params=["alrel", "alrel_persistent"])
def solver(request):
    return pyo.SolverFactory(request.param)


def test_tee_shows_the_log(solver, capsys):
    solver.solve(hs071())
    assert capsys.readouterr().out == ""
    solver.solve(hs071(), tee=True)
    assert re.search(r"iter +objective.*Number of Iterations.*EXIT: Optimal", capsys.readouterr().out, re.DOTALL)


def test_options_of_a_call_do_not_leak(solver):
    solver.options["max_iter"] = 3
    for arguments, iterations in (({"options": {"max_iter": 1}}, 1), ({"options_string": "max_iter=2"}, 2), ({}, 3)):
        results = solver.solve(hs071(), **arguments)
        assert (results.solver.termination_condition, results.solver.status) == (CONDITION.maxIterations, "warning")
        assert solver.result.counts.iterations == iterations


def test_options_of_a_call_do_not_leak_in_the_new_interface():
    solver = NewFactory("alrel")
    with pytest.raises(NoOptimalSolutionError):
        solver.solve(hs071(), solver_options={"max_iter": 1})
    results = solver.solve(hs071())
    assert results.termination_condition == NewCondition.convergenceCriteriaSatisfied
    assert results.incumbent_objective == approx(OPTIMUM)


def test_ignored_options_warn_once(solver, caplog):
    with caplog.at_level(logging.WARNING, "pyomo"):
        for _ in range(2):
            solver.solve(hs071(), options={"linear_solver": "ma27", "OF_mu_strategy": "adaptive"})
    assert [record.message for record in caplog.records] == [
        "alrel ignores these options of Ipopt: linear_solver, mu_strategy"
    ]


def test_loading_later(solver):
    model = with_suffixes(hs071(), "dual")
    results = solver.solve(model, load_solutions=False, suffixes=["dual"])
    assert model.x[2].value == 5 and not model.dual
    model.solutions.load_from(results)
    assert model.objective() == approx(OPTIMUM) and model.dual[model.rows[1]] == approx(0.55229366)


def test_logfile_and_keepfiles(tmp_path, monkeypatch):
    monkeypatch.setitem(vars(TempfileManager), "tempdir", str(tmp_path))
    with pyo.SolverFactory("alrel") as solver:
        assert solver.available() and solver.version()[:2] == tuple(map(int, alrel.__version__.split(".")[:2]))
        solver.solve(hs071(), logfile="run.txt", keepfiles=True, symbolic_solver_labels=True)
    assert "EXIT: Optimal" in Path("run.txt").read_text()
    (kept,) = tmp_path.glob("*.nl")
    assert kept.with_suffix(".row").read_text().startswith("rows[1]\n")
    assert read_sol(kept.with_suffix(".sol")).x == alrel.solve(kept).x.tolist()


def test_the_executable_serves_without_the_import():
    script = """
import pyomo.environ as pyo
from models.hock_schittkowski import hs071
for solver in pyo.SolverFactory("alrel"), pyo.SolverFactory("ipopt", executable="alrel"):
    model = hs071()
    pyo.assert_optimal_termination(solver.solve(model, options={"tol": 1e-9, "output_file": "my log"}))
    print(type(solver).__name__, round(model.objective(), 5))
"""
    assert run_python(script) == "ASL 17.01402\nIPOPT 17.01402\n" and Path("my log").exists()


@pytest.mark.parametrize("first_line", ["", "import pyomo_alrel"])
def test_pyomo_solve(first_line):
    Path("case.py").write_text(f"{first_line}\nfrom models.hock_schittkowski import hs071\nmodel = hs071()\n")
    done = run("pyomo", "solve", "--solver=alrel", "--solver-suffix=dual", "case.py", PYTHONPATH=str(ROOT))
    assert "Function Value: 17.01401" in done.stdout, done.stdout + done.stderr
    assert re.search(r'Dual"?: 0\.55229', next(Path().glob("results.*")).read_text())


def test_a_failure_leaves_the_model_as_it_was(solver):
    model = model_of(lambda x: pyo.log(x), x=var(-2, upper=-1))
    assert solver.solve(model, load_solutions=False).solver.status == pyo.SolverStatus.error
    with pytest.raises(ValueError, match="the objective is undefined: log"):
        solver.solve(model)
    assert model.x.value == -2


def test_several_objectives_are_refused(solver):
    model = hs071()
    model.other = pyo.Objective(expr=model.x[1])
    with pytest.raises(alrel.ModelError, match="several active objectives"):
        solver.solve(model)


def test_a_block_on_its_own(solver):
    model = pyo.ConcreteModel()
    model.part = hs071()
    solver.solve(model.part)
    assert model.part.objective() == approx(OPTIMUM)


def test_a_kernel_model():
    model = pmo.block()
    model.x, model.dual = pmo.variable(), pmo.suffix(direction=pmo.suffix.IMPORT)
    model.c, model.objective = pmo.constraint(model.x >= 2), pmo.objective(model.x**2)
    pyo.SolverFactory("alrel").solve(model)
    assert (model.x.value, model.dual[model.c]) == approx((2, 4))


def test_fixed_variables_are_not_stale_or_moved():
    model = hs071()
    model.x[1].fix(1.5)
    model.unused = pyo.Var(initialize=3)
    solved(model)
    assert (model.x[1].value, model.x[2].stale, model.unused.stale) == (1.5, False, True)


def test_bad_input_is_named(solver):
    with pytest.raises(alrel.ModelError, match="x has a start that is not a"):
        solver.solve(model_of(lambda x: x**2, x=var(float("nan"))))
    with pytest.raises(OSError, match="'absent/log'"):
        solver.solve(hs071(), logfile="absent/log")
