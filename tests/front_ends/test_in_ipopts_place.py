"""What IDAES and its relatives ask of Ipopt and of PyNumero."""

import ast
import logging
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.parmest.utils.ipopt_solver_wrapper import ipopt_solve_with_stats
from pyomo.contrib.pynumero.asl import AmplInterface
from pyomo.contrib.pynumero.exceptions import PyNumeroEvaluationError
from pyomo.contrib.pynumero.interfaces.pyomo_nlp import PyomoNLP
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.contrib.solver.solvers.ipopt import Ipopt
from pytest import approx

import alrel
import pyomo_alrel
from models.hock_schittkowski import hs071
from tests.support import model_of, run, run_python, solved, var, with_suffixes


@pytest.fixture
def alias(monkeypatch):
    monkeypatch.setattr(AmplInterface, "libname", None)
    with pyomo_alrel.as_ipopt():
        yield


def with_factors():
    """The factor makes a loose tolerance tight."""
    model = model_of(None, lambda x, y: (x - 1) ** 3 + x == 1000 * y, lambda x, y: y == 1, x=var(100), y=var(0))
    with_suffixes(model, "scaling_factor", direction=pyo.Suffix.EXPORT).scaling_factor[model.c1] = 5e8
    return model


LOOSE = {"tol": 0.5, "constr_viol_tol": 1e3, "nlp_scaling_method": "gradient-based"}


@pytest.mark.parametrize("presolve", [False, True])
@pytest.mark.parametrize("name", ["ipopt_v2", "alrel"])
def test_the_writers_scaling_and_presolve(alias, caplog, name, presolve):
    model, solver = with_factors(), pyo.SolverFactory(name, options=LOOSE, writer_config={"scale_model": True})
    solver.config.writer_config["linear_presolve"] = presolve
    pyo.assert_optimal_termination(solver.solve(model))
    assert len(solver.result.x) == 2 - presolve and model.y() == 1 and solver.result.residuals.primal <= 1e-9
    assert not caplog.records and run(solver.executable(), "-v").stdout.startswith("alrel")


def test_unused_factors_are_reported(caplog):
    with caplog.at_level(logging.WARNING, "pyomo"):
        assert solved(with_factors(), **LOOSE).residuals.primal > 1e-9
    assert "scaling_factor counts only under" in caplog.text


def test_ipopt_v2_raises_only_on_request(alias):
    solver = pyo.SolverFactory("ipopt_v2", options={"max_iter": 1})
    assert solver.solve(hs071()).solver.termination_condition == "maxIterations"
    with pytest.raises(NoOptimalSolutionError):
        solver.solve(hs071(), raise_exception_on_nonoptimal_result=True)


def test_ipopt_v2_keeps_every_dual_and_takes_a_logfile(alias):
    model = with_suffixes(model_of(lambda x, y: x**2 + y**2, lambda x, y: x == 3, x=var(), y=var()), "dual")
    for keywords in ({}, {"logfile": "log"}):
        model.dual.clear()
        pyo.SolverFactory("ipopt_v2").solve(model, **keywords)
        assert model.dual[model.c1] == approx(6)
    assert "EXIT: Optimal" in Path("log").read_text()


def retried():
    """The rows conflict."""
    return model_of(lambda x, y: x * y - 9, lambda x, y: x**2 + y**2 <= 1, lambda x, y: x + y >= 3, x=var(1), y=var(-1))


@pytest.mark.parametrize("build", [hs071, retried])
def test_pyomos_parser_reads_the_log(build, caplog):
    result = solved(build(), output_file="log")
    caplog.clear()
    parsed = Ipopt()._parse_ipopt_output(Path("log").read_text())
    lines = [result.history[0], *(line for line in result.history[1:] if line.trials)]
    assert not caplog.records and parsed["iters"] == result.counts.iterations
    assert (
        parsed["incumbent_objective"] == result.objective and parsed["constraint_violation"] == result.residuals.primal
    )
    for read, line in zip(parsed["iteration_log"], lines, strict=True):
        assert (read["restoration"], read["lg_rg"] is None, read["ls"]) == (
            line.restoration,
            not line.regularization,
            line.trials,
        )
        assert (read["objective"], read["alpha_pr"]) == approx((line.objective, line.step_length), rel=1e-2)
    assert any(line.restoration for line in lines) == (build is retried)


@pytest.mark.parametrize("build", [hs071, retried, lambda: model_of(lambda x: x, x=var(0, 1, 0))])
def test_parmests_parser_reads_the_log(build):
    solver = pyo.SolverFactory("alrel")
    _, _, iterations, seconds, regularization = ipopt_solve_with_stats(build(), solver)
    result = solver.result
    assert (iterations, regularization) == (result.counts.iterations, "-") and seconds == approx(
        result.times.total, abs=2e-3
    )


def test_pyomo_nlp(alias):
    model = model_of(
        lambda x, y: x**2 * y,
        lambda x, y: pyo.log(x) + y == 2,
        lambda x, y: x * y <= 9,
        sense=pyo.maximize,
        x=var(2, 1),
        y=var(3),
    )
    nlp, variables, rows = PyomoNLP(model), [model.x, model.y], [model.c1, model.c2]
    assert nlp.evaluate_objective() == -12 and nlp.extract_subvector_grad_objective(variables) == approx([-12, -4])
    assert nlp.extract_subvector_constraints(rows) == approx([np.log(2) + 1, 6])
    assert nlp.extract_submatrix_jacobian(variables, rows).toarray() == approx(np.array([[0.5, 1], [3, 2]]))
    nlp.set_duals(np.ones(2))
    hessian = nlp.extract_submatrix_hessian_lag(variables, variables).toarray()
    assert hessian == approx(np.array([[-6.25, -3], [-3, 0]]))
    nlp.set_primals(-np.ones(2))
    with pytest.raises(PyNumeroEvaluationError, match="Error in AMPL evaluation"):
        nlp.evaluate_jacobian()


def test_pynumero_is_given_back(monkeypatch):
    from pyomo.contrib.incidence_analysis import IncidenceGraphInterface

    monkeypatch.setattr(AmplInterface, "libname", None)
    before = pyo.SolverFactory.get_class("ipopt")
    with pyomo_alrel.as_pynumero_asl():
        assert AmplInterface.available() and pyo.SolverFactory.get_class("ipopt") is before
        assert len(IncidenceGraphInterface(PyomoNLP(hs071())).maximum_matching()) == 2
    assert not AmplInterface.available()
    with pytest.raises(RuntimeError, match="Cannot load"):
        PyomoNLP(hs071())


def test_pyomos_private_names_stand_in_compat():
    users = set()
    for path in Path(pyomo_alrel.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        own |= {
            node.attr for node in attributes if isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"
        }
        private = {node.attr for node in attributes if node.attr[0] == "_" and node.attr[1] != "_"} - own
        if private - set(dir(alrel.cyipopt.Problem)):
            users.add(f"{path.parent.name}/{path.name}")
    assert users == {"compat/extrema.py", "compat/private.py", "compat/stored.py"}


IDAES_TOOLS = """
import pyomo.environ as pyo, pyomo_alrel
pyomo_alrel.as_ipopt()
from idaes.core.scaling.util import get_jacobian
from idaes.core.solvers import get_solver
from idaes.core.solvers.homotopy import homotopy
from idaes.core.util import DiagnosticsToolbox
from idaes.core.util.diagnostics_tools.convergence_analysis import IpoptConvergenceAnalysis
from tests.front_ends.test_in_ipopts_place import retried
from tests.support import model_of, var

model = model_of(None, lambda x, y: y**3 + y == x, x=var(2), y=var(1))
model.x.fix()
assert homotopy(model, [model.x], [10])[0] == "optimal" and abs(model.y() - 2) < 1e-8
assert abs(get_jacobian(model)[0][0, 0] - 13) < 1e-6
DiagnosticsToolbox(model).assert_no_numerical_warnings()
pyo.assert_optimal_termination(get_solver("alrel", writer_config={"linear_presolve": True}).solve(model))

solver = pyo.SolverFactory("ipopt")
solver.solve(retried(), options={"output_file": "log"})
steps = [line for line in solver.result.history if line.trials]
expected = len(steps), sum(line.restoration for line in steps), sum(line.regularization > 0 for line in steps)
assert IpoptConvergenceAnalysis._parse_ipopt_output("log")[:3] == expected and min(expected) > 0
print("checked")
"""


@pytest.mark.slow
def test_the_tools_of_idaes():
    """In a process of its own, since importing IDAES changes Pyomo's logging and search paths."""
    if not find_spec("idaes"):
        pytest.skip("needs idaes-pse")
    assert "checked" in run_python(IDAES_TOOLS)
