from pathlib import Path

import pyomo.environ as pyo
import pytest

import alrel
from alrel import Status
from alrel.multipliers.criteria import Criterion
from alrel.options.declared import Options
from alrel.run.monitor import MonitorSettings
from models.hock_schittkowski import hs071
from tests.nl_writer import nl_file
from tests.support import model_of, solved, solved_with, var, with_suffixes, write


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_itre": 3}, "did you mean max_iter"),
        ({"tol": 0}, "tol cannot be 0; it takes a number > 0"),
        ({"tol": "nan"}, "tol cannot be"),
        ({"max_iter": 2.5}, "an integer"),
        ({"sigma": 1}, "< 1"),
        ({"inner": "simplex"}, "newton, asa, lbfgsb"),
        ({"method": "cubic", "inner": "newton"}, "needs inner=asa"),
        ({"option_file_name": "absent.opt"}, "cannot read the option file absent.opt"),
        ({"output_file": "absent/log"}, "cannot write the output_file"),
    ],
)
def test_bad_options_name_the_cause(options, message):
    with pytest.raises(alrel.OptionError, match=message):
        alrel.solve(write(hs071()), **options)


@pytest.mark.parametrize(
    "content",
    [
        b"max_iter 3\ntol 1e-5\noutput_file 'my log'\n",
        '\ufeff# café\r\nMAX_ITER = 3  # three\r\n\r\n\tTol\t1D-5\r\noutput_file "my log"'.encode(),
        "max_iter=3\r\ntol “1e-5”\r\noutput_file “my log”\r\n".encode("utf-16"),
        "# café\rmax_iter 3\rtol 1e-5\routput_file 'my log'\r".encode("cp1252"),
    ],
)
def test_option_files_as_people_save_them_override_all_else(content):
    Path("é.opt").write_bytes(content)
    options = Options({"option_file_name": "é.opt", "max_iter": 7})
    assert (options.max_iter, options.tol, options.output_file) == (3, 1e-5, "my log")


def test_other_options_of_ipopt_get_one_warning():
    with pytest.warns(UserWarning, match="mu_strategy, ma57_pivtol") as caught:
        assert alrel.solve(write(hs071()), mu_strategy="adaptive", ma57_pivtol=0.1).success
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"max_iter": 2}, Status.ITERATION_LIMIT),
        ({"max_cpu_time": 0}, Status.TIME_LIMIT),
        ({"max_wall_time": 0}, Status.TIME_LIMIT),
        ({"tol": 1e-30, "acceptable_tol": 1e-3, "acceptable_iter": 1}, Status.ACCEPTABLE),
    ],
)
def test_limits(options, status):
    assert solved(hs071(), **options).status is status


@pytest.mark.parametrize(
    ("option", "residual"),
    [("constr_viol_tol", "primal"), ("dual_inf_tol", "dual"), ("compl_inf_tol", "complementarity")],
)
def test_absolute_tolerances_hold_beside_a_loose_tol(option, residual):
    loose = {"tol": 0.1, "constr_viol_tol": 1, "compl_inf_tol": 1}

    def error(**options):  # without polishing, which ends right on the active set
        return getattr(solved_with(MonitorSettings, {"polishing_period": 1}, hs071(), **options).residuals, residual)

    assert error(**loose) > 1e-9 >= error(**loose | {option: 1e-9})


def test_print_levels_and_output_file(capsys):
    path = write(hs071())
    alrel.solve(path, output_file="log")
    assert capsys.readouterr().out == "" and "inf_pr" in Path("log").read_text()
    alrel.solve(path, print_level=3)
    summary = capsys.readouterr().out
    assert "EXIT: Optimal Solution Found." in summary and "inf_pr" not in summary


def test_halt_on_ampl_error():
    Path("log.nl").write_bytes(nl_file((1, "v0", (43, "v0")), n=1, start=[10]))
    result = alrel.solve("log.nl", halt_on_ampl_error="yes")
    assert result.status is Status.EVALUATION_ERROR and "log of -80" in result.message


def test_a_negative_objective_scale_turns_the_sense():
    model = model_of(lambda x: -((x - 1) ** 2), x=var(0, -5, 5))
    assert solved(model, obj_scaling_factor=-2).x == pytest.approx([1])


def test_user_scaling_changes_the_path_but_not_the_answer():
    plain, model = solved(hs071()), with_suffixes(hs071(), "scaling_factor", direction=pyo.Suffix.EXPORT)
    model.scaling_factor.update([(model.objective, 10), (model.rows[1], 0.01), (model.x[2], 50)])
    assert solved(model.clone()).history == plain.history
    scaled = solved(model, nlp_scaling_method="user-scaling")
    assert scaled.history != plain.history
    for name in ("x", "duals", "lower_duals"):
        assert getattr(scaled, name) == pytest.approx(getattr(plain, name), abs=1e-6)


def test_relaxed_bounds_are_ipopts():
    """Each is wider by the factor times its size, up to constr_viol_tol. Equations are not."""

    def model():
        rows = lambda x, y, z, w: y <= 0.5, lambda x, y, z, w: z == 2  # noqa: E731
        bounded = {"x": var(30, 20), "y": var(0), "z": var(0), "w": var(0, None, 5000)}
        return model_of(lambda x, y, z, w: x - y - z - w, *rows, **bounded)

    relaxed, honoured, narrow = model(), model(), model_of(lambda x: x, lambda x: x <= 1 - 1e-5, x=var(1, 1))
    assert solved(relaxed, bound_relax_factor=1e-6).status is Status.OPTIMAL
    values = [relaxed.x() - 20, relaxed.y() - 0.5, relaxed.z() - 2, relaxed.w() - 5000]
    assert values == pytest.approx([-2e-5, 1e-6, 0, 1e-4], abs=2e-8)
    result = solved(honoured, bound_relax_factor=1e-6, honor_original_bounds=True)
    assert (honoured.x(), honoured.w()) == (20, 5000) and result.objective == pytest.approx(honoured.objective())
    assert solved(narrow).status is Status.INFEASIBLE and solved(narrow, bound_relax_factor=1e-4).success


@pytest.mark.parametrize("bad", [float("nan"), float("inf")])
@pytest.mark.parametrize("broken", ["gradient", "hessian"])
def test_a_derivative_that_is_not_finite_ends_the_solve_on_request(broken, bad):
    def spoiled(name, x, value):
        return [bad if name == broken and 1.2 < x[0] < 2.2 else value]

    problem = alrel.Functions(
        lambda x: (x[0] - 3) ** 4 + x[0] ** 2,
        [1.0],
        gradient=lambda x: spoiled("gradient", x, 4 * (x[0] - 3) ** 3 + 2 * x[0]),
        hessian=lambda x, weight, _: spoiled("hessian", x, weight * (12 * (x[0] - 3) ** 2 + 2)),
    )
    result = alrel.solve(problem, check_derivatives_for_naninf=True)
    assert result.status is Status.EVALUATION_ERROR and "variable 0" in result.message


def test_a_derivative_may_be_infinite_on_a_bound_under_that_check():
    model = model_of(lambda x: x**1.5 + x, x=var(1, 0))
    assert solved(model, check_derivatives_for_naninf=True).success and model.x() < 1e-7


def test_a_time_limit_holds_through_updates_that_take_no_step(monkeypatch):
    """Each update costs a second on this clock, and steps cost nothing."""
    updates, advance = [], Criterion.advance
    monkeypatch.setattr(Criterion, "accepts", lambda *_: True)
    monkeypatch.setattr(Criterion, "advance", lambda *given: updates.append(advance(*given)))
    monkeypatch.setattr("alrel.run.limits.perf_counter", lambda: float(len(updates)))
    result = alrel.solve(write(hs071()), inner="asa", max_wall_time=5)
    assert result.status is Status.TIME_LIMIT and (result.counts.iterations, len(updates)) == (0, 5)
