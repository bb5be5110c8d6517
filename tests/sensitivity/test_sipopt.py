"""sIPOPT's suffixes and options, on the example of its manual; and Pyomo's tools that need such things."""

import re
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pyomo.version
import pytest
from pyomo.contrib.sensitivity_toolbox.sens import sensitivity_calculation
from pytest import approx

import alrel
import pyomo_alrel
from models.kinetics import kinetic_fit
from tests.support import ROOT, model_of, read_sol, run, solved, var, with_suffixes, write

INPUTS = (
    "sens_state_0",
    "sens_state_1",
    "sens_state_value_1",
    "sens_state_2",
    "sens_state_value_2",
    "sens_init_constr",
)
OUTPUTS = ("sens_sol_state_1", "sens_sol_state_1_z_L", "sens_sol_state_1_z_U", "sens_sol_state_2")


def manuals_example(sense=pyo.minimize):
    model = model_of(
        lambda x1, x2, x3, p1, p2: sense * (x1**2 + x2**2 + x3**2),
        lambda x1, x2, x3, p1, p2: 6 * x1 + 3 * x2 + 2 * x3 - p1 == 0,
        lambda x1, x2, x3, p1, p2: p2 * x1 + x2 - x3 - 1 == 0,
        lambda x1, x2, x3, p1, p2: p1 == 5,
        lambda x1, x2, x3, p1, p2: 2 * p2 == 2,
        sense=sense, x1=var(0.15, 0), x2=var(0.15, 0), x3=var(0, 0), p1=var(), p2=var(),
    )  # fmt: skip
    with_suffixes(with_suffixes(model, *OUTPUTS), *INPUTS, "red_hessian", direction=pyo.Suffix.EXPORT)
    for k, (parameter, row, first, second) in enumerate(
        [(model.p1, model.c3, 4.5, 6), (model.p2, model.c4, 1, 1.001)], 1
    ):
        model.sens_state_0[parameter] = model.sens_state_1[parameter] = model.sens_state_2[parameter] = k
        model.sens_state_value_1[parameter], model.sens_state_value_2[parameter] = first, second
        model.sens_init_constr[row] = 1
    return model


def least_norm(p1, p2):
    """The solution without the bounds, and Ipopt's multipliers."""
    rows = np.array([[6, 3, 2], [p2, 1, -1]])
    weights = np.linalg.solve(rows @ rows.T, [p1, 1])
    return weights @ rows, -2 * weights


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("name", ["alrel", "alrel_persistent", "asl:alrel"])
def test_estimates(name, sense):
    model = manuals_example(sense)
    pyo.SolverFactory(name).solve(model, options={"run_sens": "yes", "n_sens_steps": 2})
    x, first = [model.x1, model.x2, model.x3], model.sens_sol_state_1
    assert [each.value for each in x] == approx(least_norm(5, 1)[0], abs=1e-6)
    assert [first[each] for each in [*x, model.c1, model.c2]] == approx(np.concatenate(least_norm(4.5, 1)))
    assert [model.sens_sol_state_2[each] for each in x] == approx(least_norm(6, 1.001)[0], abs=1e-3)
    assert first[model.p1] == approx(4.5) and model.sens_sol_state_2[model.p2] == approx(1.001)


def test_the_bound_check():
    model = manuals_example()
    assert "x3 crosses its lower bound 31% of the way" in solved(model, run_sens=True).message
    assert not solved(model, run_sens=True, sens_boundcheck=True).message
    assert [model.sens_sol_state_1[each] for each in (model.x1, model.x2, model.x3)] == approx([0.5, 0.5, 0], abs=1e-9)
    assert model.sens_sol_state_1_z_L[model.x3] == approx(1) and model.sens_sol_state_1_z_U[model.x3] == 0
    solved(model, run_sens=True, sens_boundcheck=True, sens_bound_eps=0.1)
    assert model.sens_sol_state_1[model.x3] == approx(least_norm(4.5, 1)[0][2])


def test_the_executable_prints_the_inverse_reduced_hessian():
    model = manuals_example()
    model.red_hessian[model.x3], model.red_hessian[model.x1] = 1, 2
    done = run("alrel", write(model), "-AMPL", "compute_red_hessian=yes", "rh_eigendecomp=yes", "sens_max_pdpert=1")
    free = np.cross([6, 3, 2], [1, 1, -1])[[2, 0]] / np.sqrt(2 * 98)
    printed = [float(each) for each in re.findall(r"^(?:RedHessian|Eigenvalues).*\]=(.*)", done.stdout, re.MULTILINE)]
    assert printed == approx([free[0] ** 2, free[0] * free[1], free[1] ** 2, 0, free @ free], abs=1e-12)
    assert read_sol().code == 0


def test_the_solution_survives_an_estimate_that_does_not_exist():
    model = manuals_example()
    model.again = pyo.Constraint(expr=3 * model.p1 == 15)
    result = solved(model, run_sens=True)
    assert result.success and "would no longer agree" in result.message and not len(model.sens_sol_state_1)


def test_suffixes_that_are_missing():
    model = manuals_example()
    with pytest.raises(alrel.ModelError, match="compute_red_hessian needs the suffix red_hessian"):
        solved(model, compute_red_hessian=True)
    del model.sens_init_constr[model.c4]
    with pytest.raises(alrel.ModelError, match="p2 .*sens_state_1.*sens_init_constr"):
        solved(model, run_sens=True)


def test_the_sensitivity_toolbox():
    model = kinetic_fit()
    with pyomo_alrel.as_ipopt():
        copy = sensitivity_calculation("sipopt", model, [model.feed], [1.01])
    assert "ipopt_sens" not in pyo.SolverFactory
    model.feed = 1.01
    old = copy.k1.value
    solved(model, tol=1e-11)
    assert copy.sens_sol_state_1[copy.k1] - old == approx(model.k1.value - old, rel=0.02)


def test_pyomos_inverse_reduced_hessian():
    """With linear rows, since Pyomo gives the rows' curvature the wrong sign."""
    model = model_of(
        lambda x, y, z: pyo.exp(x) + x**2 + x * y + y**2 + z**4,
        lambda x, y, z: x + 2 * y - z == 3,
        x=var(1, -9), y=var(1), z=var(1),
    )  # fmt: skip
    with pyomo_alrel.as_ipopt():
        from pyomo.contrib.interior_point.inverse_reduced_hessian import inv_reduced_hessian_barrier

        _, theirs = inv_reduced_hessian_barrier(model, [model.x, model.y])
    ours = pyomo_alrel.sensitivities(model).reduced_hessian([model.x, model.y])
    assert theirs == approx(np.linalg.inv(ours), rel=1e-6)


PYOMOS_TESTS = {
    "sensitivity_toolbox.tests.test_sens": "sipopt or parameter_example or constraintSub or ParamsMapping or bad_arg",
    "sensitivity_toolbox.tests.test_pynumero": "test",
    "parmest.tests.test_parmest": "covariance and reduced_hessian",
    "doe.tests.test_doe_initialization": "test",
}


@pytest.mark.slow
def test_pyomos_own_tests():
    """They ask for their solvers as they are imported, so they get a process of their own."""
    if pyomo.version.version_info < (6, 11):
        pytest.skip("these are the tests of Pyomo 6.11")
    Path("alias.py").write_text("import pyomo_alrel\npyomo_alrel.as_ipopt()\n")
    chosen = " or ".join(f"({name.rpartition('.')[2]}.py and ({words}))" for name, words in PYOMOS_TESTS.items())
    command = (
        "-m",
        "pytest",
        "-q",
        "-p",
        "alias",
        "-p",
        "no:cacheprovider",
        "-k",
        f"({chosen}) and not kaug",
        "--pyargs",
    )
    done = run(sys.executable, *command, *(f"pyomo.contrib.{name}" for name in PYOMOS_TESTS), PYTHONPATH=str(ROOT))
    assert done.returncode == 0 and "skipped" not in done.stdout, done.stdout


def test_missing_values_are_zero_with_a_note():
    model = manuals_example()
    assert "sens_state_value_1" not in solved(model, run_sens="yes").message
    model.sens_state_value_1.direction = pyo.Suffix.LOCAL
    assert "exports no suffix sens_state_value_1" in solved(model, run_sens="yes").message


def test_the_reduced_hessian_is_all_that_a_silent_solve_prints(capsys):
    model = manuals_example()
    model.red_hessian[model.x1] = 1
    pyo.SolverFactory("alrel").solve(model, options={"compute_red_hessian": "yes", "print_level": 0}, tee=True)
    lines = capsys.readouterr().out.split("\n")[1:-1]
    assert len(lines) == 2 and all("RedHessian unscaled" in line for line in lines)
