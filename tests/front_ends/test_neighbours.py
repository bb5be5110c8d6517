"""Conventions of Ipopt's option files, the ASL, PyNumero, SciPy and concurrent.futures."""

from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy import optimize

import alrel
import pyomo_alrel
from alrel.options.declared import Options
from models.hock_schittkowski import hs071
from tests.convex import random_convex
from tests.support import model_of, run, solved, var, with_suffixes, write

pytestmark = pytest.mark.slow


def test_ipopts_option_file():
    Path("ipopt.opt").write_text(
        "tol\n  1e-5 # first\nTOL 1e-3\nmax_iter 7 resto.tol 1 resto.max_iter 2\nbound_push 10\n"
    )
    options = Options({"option_file_name": "ipopt.opt"})
    assert (options.tol, options.max_iter, options.ignored) == (1e-5, 7, ["resto.tol", "resto.max_iter"])
    assert solved(hs071(), option_file_name="", bound_push=10).objective == approx(17.0140173)


def test_what_the_asls_reader_takes():
    text = write(model_of(lambda x: (x - 3) ** 2, x=var(1, 5e-324))).read_text()
    text = text.replace("o5", "o77 squared", 1).replace("n-3", "n-3d0 so").replace("\nn2\n", "\n")
    Path("model.nl").write_text(text)
    assert alrel.solve("model.nl").x == approx([3]) and alrel.NlNLP("model.nl").primals_lb()[0] == 5e-324


def test_the_asls_keywords():
    model = model_of(lambda x: (x - 1) ** 2, x=var(5))
    model.second = pyo.Objective(expr=-((model.x - 2) ** 2) + model.x, sense=pyo.maximize)
    write(model, "-model.nl")
    done = run(
        "alrel", "-s", "--", "-model", "tol=?", "objno=2", "sigma", "?", alrel_options="version tol=1e-7 retry=?"
    )
    assert {"tol=1e-07", "sigma=0.99", "retry=yes", f"alrel {alrel.__version__}"} <= set(done.stdout.splitlines())
    lines = Path("-model.sol").read_text().splitlines()
    assert float(lines[lines.index("objno 1 0") - 1]) == approx(2.5)
    assert "objno -1 0" in (run("alrel", "-o", "none.sol", "./-model", "objno=0") and Path("none.sol").read_text())
    assert "no objective number 3" in run("alrel", "./-model", "objno=3").stderr
    assert "did you mean tol" in run("alrel", "./-model", "toll=?").stderr


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("kind", ["PyomoNLP", "NlNLP"])
def test_an_nlp_starts_warm_and_keeps_the_solution(kind, sense):
    model = with_suffixes(hs071(), "dual", direction=pyo.Suffix.IMPORT_EXPORT)
    model.objective.set_value(sense * model.objective.expr)
    model.objective.sense = sense
    solved(model)
    with pyomo_alrel.as_pynumero_asl():
        from pyomo.contrib.pynumero.interfaces.pyomo_nlp import PyomoNLP

        nlp = PyomoNLP(model) if kind == "PyomoNLP" else alrel.NlNLP(write(model))
    assert alrel.solve(nlp).counts.iterations == 0
    nlp.set_obj_factor(3.0)
    result = alrel.solve(nlp, warm_start_init_point="no", obj_scaling_factor=64)
    forces = 3 * nlp.evaluate_grad_objective() + nlp.evaluate_jacobian().T @ nlp.get_duals()
    assert nlp.get_obj_factor() == 3 and (nlp.get_primals() == result.x).all()
    assert forces[result.x > 1.1] == approx(0, abs=1e-6)


def test_scipys_arguments():
    states = []
    rows = (each for each in [optimize.LinearConstraint([1, 1], -np.inf, 1, keep_feasible=True)])
    with pytest.warns(optimize.OptimizeWarning) as warned:
        found = optimize.minimize(
            optimize.rosen, [0, 0], method=alrel.minimize, jac=optimize.rosen_der, constraints=rows,
            bounds=zip(np.zeros((2, 1)), [2, 2]), callback=lambda xk, state: states.append(state.fun),
            options={"ftol": 1e-9, "gtol": 1e-5, "eps": 1e-8},
        )  # fmt: skip
    assert found.x == approx([0.618796, 0.381204], abs=1e-5) and found.jac == approx(optimize.rosen_der(found.x))
    assert "keep_feasible" in str(warned[0].message) and str(warned[1].message).endswith("ftol, gtol")
    assert len(states) == found.nit
    stopped = optimize.minimize(
        optimize.rosen, [0, 0], method=alrel.minimize, constraints=None, callback=lambda x, state: True
    )
    assert stopped.nit == 1 and not stopped.success


def test_a_cancelled_future_loses_only_itself():
    class Cancelling(ThreadPoolExecutor):
        is_first = True

        def submit(self, task):
            if not self.is_first:
                return super().submit(task)
            self.is_first, future = False, Future()
            future.cancel()
            return future

    with Cancelling(1) as executor:
        first, second = alrel.solve_many([random_convex(0).problem] * 2, executor=executor)
    assert first.status is alrel.Status.ERROR and "cancelled" in first.message and second.success
