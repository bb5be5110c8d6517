"""What Pyomo and its tools get from Ipopt, and so expect of alrel, beyond a solution."""

import logging
import math
import signal
import threading
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.contrib.solver.solvers.ipopt import Ipopt
from pytest import approx

import alrel
import pyomo_alrel
from pyomo_alrel.translation import direct, kept
from tests.support import model_of, read_sol, run, run_python, var, with_suffixes, write

names = pytest.mark.parametrize("name", ["alrel", "alrel_persistent"])


def nearest():
    """The solution is (2, 1), and the row's dual -2."""
    return model_of(lambda x, y: (x - 3) ** 2 + (y - 2) ** 2, lambda x, y: x + y <= 3, x=var(0, -9, 9), y=var(0))


@names
@pytest.mark.parametrize("moment", ["reading", "loading"])
def test_ctrl_c_ends_the_solve_or_else_the_program(name, moment):
    class Late(pyo.Suffix):
        def update(self, *pairs):
            super().update(*pairs)
            if pairs and moment == "loading":
                signal.raise_signal(signal.SIGINT)

    model, solver, is_armed = nearest(), pyo.SolverFactory(name), []
    model.dual, model.p = Late(direction=pyo.Suffix.IMPORT), pyo.Param(initialize=8, mutable=True)
    model.f = pyo.ExternalFunction(lambda p: (is_armed and is_armed.pop() and signal.raise_signal(signal.SIGINT)) or p)
    model.cap = pyo.Constraint(expr=model.y <= model.f(model.p))
    if moment == "reading":
        is_armed.append(True)
        assert solver.solve(model).solver.termination_condition == pyo.TerminationCondition.userInterrupt
    else:
        with pytest.raises(KeyboardInterrupt):
            solver.solve(model)
        assert (model.x(), model.dual[model.c1]) == approx((2, -2))
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@names
def test_model_solutions_is_a_snapshot_with_the_fixed_variables(name):
    model, solver = with_suffixes(nearest(), "dual"), pyo.SolverFactory(name)
    model.part = with_suffixes(pyo.Block(concrete=True), "dual")
    model.part.f, model.part.dual[model.c1] = pyo.Var(initialize=3), 77
    model.part.f.fix()
    solver.solve(model, select=None)
    assert (model.x(), len(model.dual), len(model.solutions)) == (0, 0, 1)
    model.part.f.unfix()
    model.part.f.value, solver.result.x[:], solver.result.duals[:] = 9, 50, 50
    model.solutions.select(0)
    assert (model.x(), model.part.f(), model.dual[model.c1]) == approx((2, 3, -2))
    solver.solve(model, use_signal_handling=False)
    assert model.part.dual[model.c1] == 77


@names
def test_suffixes_are_patterns_and_huge_bounds_have_no_multipliers(name):
    model, solver = nearest(), pyo.SolverFactory(name)
    model.y.setlb(-1e20), model.y.setub(10**400), solver.set_executable("anywhere", validate=False)
    solution = solver.solve(model, load_solutions=False, suffixes=["ipopt_z._out", "du"]).solution(0)
    assert sorted(map(len, solution.variable.values())) == [1, 3]
    assert [row["Dual"] for row in solution.constraint.values()] == approx([-2])


def test_a_sol_file_has_no_multiplier_for_a_huge_bound_and_only_the_tail_that_was_asked_for():
    model = nearest()
    model.y.setlb(-1e20)
    lines = write(model).read_text().splitlines()
    assert run("alrel", "-s", "model.nl").returncode == 0 and list(read_sol().suffixes["ipopt_zL_out"]) == [0]
    Path("bare.nl").write_text("\n".join([*lines[:5], "0 0 0 0", *lines[6:], ""]))  # as CasADi writes it
    assert run("alrel", "-oout.sol", "bare.nl").returncode == 0
    assert list(map(float, Path("out.sol").read_text().split()[-3:])) == approx([-2, 2, 1])
    assert run("alrel", "bare.nl", "-AMPL").returncode == 0 and read_sol("bare.sol").code == 0


def test_the_loader_passes_over_what_has_no_dual():
    model = nearest()
    model.unused, model.off = pyo.Var(), pyo.Constraint(expr=model.x <= 0)
    model.off.deactivate()
    loader = NewFactory("alrel").solve(model).solution_loader
    assert [each.name for each in loader.get_reduced_costs([model.unused, model.y])] == ["y"]
    assert loader.get_duals([model.off, model.c1]) == approx({model.c1: -2})


@pytest.mark.parametrize("name", ["7 o'clock", " 2nd"])
def test_pyomos_parser_takes_no_line_of_a_report_for_an_iteration(name):
    model = nearest()
    model.add_component(name, pyo.Constraint(expr=model.x + model.y >= 4))
    results = NewFactory("alrel").solve(model, raise_exception_on_nonoptimal_result=False)
    parsed = Ipopt()._parse_ipopt_output(results.solver_log)
    assert name.strip() in results.solver_log and len(parsed["iteration_log"]) == parsed["iters"] + 1


@names
@pytest.mark.filterwarnings("ignore")
def test_a_complex_param_is_refused(name):
    model = nearest()
    model.p = pyo.Param(mutable=True, initialize=np.complex128(1 + 2j), within=pyo.Any)
    model.c1.set_value(model.p * model.x <= 1)
    with pytest.raises(ValueError):
        pyo.SolverFactory(name).solve(model)


@pytest.mark.parametrize("how", ["alrel", "alrel_persistent", "writer"])
@pytest.mark.parametrize(("error", "status"), [(0, "OPTIMAL"), (0.1, "INFEASIBLE")])
def test_a_row_of_fixed_variables_is_judged_by_its_terms(how, error, status):
    """One unit in the last place puts it off by about 1e-4."""
    model, solver = nearest(), pyo.SolverFactory("alrel" if how == "writer" else how)
    model.t = pyo.Var(range(2), initialize=[300000.3, math.nextafter(300000.1, 0)])
    model.t.fix()
    model.balance = pyo.Constraint(expr=4184e3 * model.t[0] == 4184e3 * model.t[1] + 836.8e3 + error)
    assert abs(pyo.value(model.balance.body)) > 1e-5
    solver.solve(model, solnfile="model.sol" if how == "writer" else None)
    assert solver.result.status.name == status


def test_set_instance_names_the_model():
    model, solver = nearest(), pyo.SolverFactory("alrel_persistent")
    with pytest.raises(alrel.ModelError):
        solver.solve()
    solver.set_instance(model, symbolic_solver_labels=True)
    assert pyo.check_optimal_termination(solver.solve(tee=False)) and model.x() == approx(2)


def test_a_model_that_cannot_be_kept_is_not_compiled_at_every_call(monkeypatch):
    tries = []

    def refuse(*_):
        tries.append(1)
        raise kept.Unsupported("no")

    monkeypatch.setattr(kept, "parametric", refuse)
    model, solver = nearest(), pyo.SolverFactory("alrel_persistent")
    for _ in range(3):
        assert pyo.check_optimal_termination(solver.solve(model))
    model.c1.set_value(model.x <= 1)
    solver.solve(model)
    assert len(tries) == 2 and model.x() == approx(1)


@pytest.mark.parametrize("fault", [IndexError, AttributeError, ImportError])
@pytest.mark.parametrize(("name", "route"), [("alrel", direct), ("alrel_persistent", kept)])
def test_a_fault_in_a_fast_route_is_not_hidden(name, route, fault, monkeypatch):
    def faulty(_):
        raise fault("ours")

    monkeypatch.setattr(route, "columns_of", faulty)
    with pytest.raises(fault, match="ours"):
        pyo.SolverFactory(name).solve(nearest())


def test_a_deep_expression_needs_no_deep_stack():
    assert "optimal" in run_python("""
import threading, pyomo.environ as pyo, pyomo_alrel
m = pyo.ConcreteModel(); m.x = nested = pyo.Var(initialize=0.5)
for _ in range(2000): nested = pyo.cos(nested)
m.o = pyo.Objective(expr=m.x ** 2 + nested)
threading.stack_size(128 * 1024)
threading.Thread(target=lambda: print(pyo.SolverFactory("alrel").solve(m).solver.termination_condition)).start()
""")


def alarmed(_):
    signal.alarm(20)
    return nearest()


@pytest.mark.skipif(not hasattr(signal, "alarm"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_batch_starts_while_another_thread_translates():
    inside, other = threading.Event(), nearest()
    other.p = pyo.Param(initialize=8, mutable=True)
    other.f = pyo.ExternalFunction(lambda p: inside.set() or threading.Event().wait(0.2) or p)
    other.cap = pyo.Constraint(expr=other.y <= other.f(other.p))
    inside.clear()
    thread = threading.Thread(target=pyo.SolverFactory("alrel").solve, args=(other,))
    thread.start()
    inside.wait()
    assert all(result.success for result in pyomo_alrel.solve_many([0, 1], alarmed, workers=2))
    thread.join()


@pytest.mark.slow
def test_idaess_options_outlast_as_ipopt_whichever_comes_first():
    pytest.importorskip("idaes")
    run_python("""
import pyomo.environ as pyo, pyomo_alrel
from idaes.core.solvers import use_idaes_solver_configuration_defaults
def ipopt():
    solver = pyo.SolverFactory("ipopt")
    return "alrel" in type(solver).__module__, solver.options.get("max_iter")
with pyomo_alrel.as_ipopt():
    use_idaes_solver_configuration_defaults()
    assert ipopt() == (True, 200)
assert ipopt() == (False, 200)
with pyomo_alrel.as_ipopt():
    assert ipopt() == (True, 200)
assert ipopt() == (False, 200)
""")


def test_sensitivities_warn_of_ignored_options_as_the_solvers_do(caplog):
    with caplog.at_level(logging.WARNING):
        pyomo_alrel.sensitivities(nearest(), linear_solver="ma57")
    assert "ignores these options of Ipopt: linear_solver" in caplog.text


def test_every_value_in_an_option_file_is_checked():
    Path("ipopt.opt").write_text("max_iter 0\nmax_iter 50\n")
    solver = pyo.SolverFactory("alrel")
    assert solver.solve(nearest()).solver.termination_condition == pyo.TerminationCondition.maxIterations
    Path("ipopt.opt").write_text("max_iter 50\nmaxit many\n")
    with pytest.raises(alrel.OptionError, match="many"):
        solver.solve(nearest())
