"""alrel.cyipopt: against known solutions, and against the real cyipopt where that is installed."""

import logging
import math
import signal
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import LinearConstraint, rosen, rosen_der
from scipy.sparse import coo_array

import alrel
from alrel import cyipopt
from models.callbacks import Oscillator
from tests.support import run_python

START = [0.0, 1.0, 1.0, 3.0]
LIMITS = {"lb": [-9, 0, -9, 3], "ub": [1, 9, 9, 3], "cl": [-2e19, 1], "cu": [1.5, 1]}
ROOT = np.sqrt(0.5)
SOLUTION = [1, 1 - ROOT, ROOT, 3]


class Model:
    """An active bound, an active inequality, an equation and a fixed variable. It has dense structures."""

    def __init__(self, sense=1):
        self.sense = sense

    def objective(self, x):
        return self.sense * np.sum((x - [3, -2, 0, 1]) ** 2)

    def gradient(self, x):
        return self.sense * 2 * (x - [3, -2, 0, 1])

    def constraints(self, x):
        return [x[0] + x[2] ** 2, x[1] + x[2]]

    def jacobian(self, x):
        return [1, 0, 2 * x[2], 0, 0, 1, 1, 0]

    def hessian(self, x, multipliers, factor):
        return np.diag(2 * self.sense * factor + np.array([0, 0, 2 * multipliers[0], 0]))[np.tril_indices(4)]


def problem(model=None, module=cyipopt, options=(), **callbacks):
    model = model or Model()
    vars(model).update(callbacks)
    made = module.Problem(4, 2, model, **LIMITS)
    for pair in {"print_level": 0, "sb": "yes", **dict(options)}.items():
        made.add_option(*pair)
    return made


@pytest.mark.parametrize("way", ["minimize", "by option", "by scaling"])
def test_the_multipliers_have_ipopts_signs(way):
    model = Model(1 if way == "minimize" else -1)
    options = {"by option": {"obj_scaling_factor": -1.0}, "by scaling": {"nlp_scaling_method": b"user-scaling"}}
    made = problem(model, options=options.get(way, {}))
    made.set_problem_scaling(-2.0, [1, 2, 3, 4], [5, 0.1])
    x, info = made.solve(START)
    forces = model.gradient(x) + info["mult_g"] @ np.reshape(model.jacobian(x), (2, 4))
    assert x == approx(SOLUTION, abs=1e-7) and forces == approx(info["mult_x_L"] - info["mult_x_U"], abs=1e-6)
    assert model.sense * info["mult_g"][0] > 1 and model.sense * info["mult_x_U"][0] > 1
    assert (info["status"], info["obj_val"]) == (0, model.objective(x)) and info.alrel.success


def test_info_is_that_of_the_real_cyipopt():
    real = pytest.importorskip("cyipopt")
    ours, theirs = (Oscillator(60).problem(each).solve(np.zeros(180))[1] for each in (cyipopt, real))
    assert list(ours) == list(theirs) and ours.pop("status_msg") == theirs.pop("status_msg")
    assert all(ours[key] == approx(theirs[key], abs=2e-4) for key in ours)
    assert sys.modules[real.Problem.__module__].STATUS_MESSAGES.items() <= cyipopt.STATUS_MESSAGES.items()


def test_derivatives_are_asked_for_only_after_the_values_at_their_point():
    """CVXPY's callbacks ignore x but in `objective` and `constraints`."""
    model, seen = Model(), {}

    def keeping(name, needed):
        def callback(x, *rest):
            assert all(np.array_equal(seen[each], x) for each in needed), name
            seen[name] = x
            return getattr(Model, name)(model, x, *rest)

        return callback

    values = ("objective", "constraints")
    needs = {"objective": (), "constraints": (), "gradient": values, "jacobian": values}
    needs["hessian"] = (*values, "gradient", "jacobian")
    callbacks = {name: keeping(name, needed) for name, needed in needs.items()}
    for upper, status in ((1, 0), (30, 2)):  # the report on an infeasible model goes back and forth
        vars(model).update(callbacks)
        made = cyipopt.Problem(4, 2, model, **(LIMITS | {"cl": [-2e19, upper], "cu": [1.5, upper]}))
        assert made.solve(START)[1]["status"] == status


def test_a_subclass_sees_each_iterate_once_and_can_stop():
    class Watched(Model, cyipopt.Problem):
        def intermediate(self, mode, number, objective, *rest):
            iterate, errors = self.get_current_iterate(), self.get_current_violations()
            assert objective == self.objective(iterate["x"]) and iterate["g"] == approx(self.constraints(iterate["x"]))
            self.seen.append((number, iterate, errors))
            return number < self.last

    made = Watched()
    cyipopt.Problem.__init__(made, 4, 2, **LIMITS)
    for made.last, status in ((2, 5), (99, 0)):
        made.seen = []
        info = made.solve(START)[1]
        assert info["status"] == status and [each[0] for each in made.seen] == [
            *range(info.alrel.counts.iterations + 1)
        ]
    (_, _, first), (_, iterate, last) = made.seen[0], made.seen[-1]
    assert first["g_violation"] == approx([0, 1]) and max(abs(each).max() for each in last.values()) < 1e-7
    assert all(iterate[key] == approx(info[key], abs=1e-6) for key in iterate)
    with pytest.raises(RuntimeError, match="during a call to solve"):
        made.get_current_iterate()


def test_multipliers_make_a_warm_start_only_on_request():
    made = Oscillator(60).problem(cyipopt)
    x, info = made.solve(np.zeros(180))
    given = {"lagrange": info["mult_g"], "zl": info["mult_x_L"], "zu": info["mult_x_U"]}
    assert made.solve(x, **given)[1].alrel.counts.iterations > 3
    made.add_option("warm_start_init_point", "yes")
    assert made.solve(x, **given)[1].alrel.counts.iterations <= 1


@pytest.mark.parametrize(
    ("options", "status"), [({"max_iter": 1}, -1), ({"max_cpu_time": 0.0}, -4), ({"max_wall_time": 0.0}, -5)]
)
def test_limits_have_ipopts_numbers(options, status):
    assert problem(options=options).solve(START)[1]["status"] == status


@pytest.mark.parametrize("pair", [("tole", 1e-3), ("tol", "small"), ("tol", -1.0), ("max_iter", 1.5), ("sb", [])])
def test_a_bad_option_is_a_type_error(pair):
    with pytest.raises(TypeError, match=pair[0]):
        problem().add_option(*pair)


def test_the_option_file_is_read_and_the_log_goes_to_stdout(capsys):
    Path("ipopt.opt").write_text("max_iter 0\nprint_level 5\nmu_strategy adaptive\n")
    assert problem().solve(START)[1]["status"] == -1
    assert "options of Ipopt: sb, mu_strategy" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["objective", "gradient", "constraints", "jacobian", "jacobianstructure", "hessian",
                                  "hessianstructure", "intermediate"])  # fmt: skip
def test_an_exception_comes_through_with_the_callbacks_name(name):
    with pytest.raises(ZeroDivisionError) as caught:
        problem(**{name: lambda *_: 1 / 0}).solve(START)
    assert f"`{name}`" in caught.value.__notes__[0]


@pytest.mark.parametrize("name", ["objective", "gradient", "constraints", "jacobian", "jacobianstructure"])
@pytest.mark.parametrize("returned", [[1.0, 2.0, 3.0], None, "text"])
def test_a_wrong_value_is_refused_by_name(name, returned):
    with pytest.raises(alrel.ModelError, match=name):
        problem(**{name: lambda *_: returned}).solve(START)


@pytest.mark.parametrize("entries", [([2], [0]), ([0], [-1]), ([0, 1], [0]), ([0.5], [0])])
def test_a_bad_structure_is_refused_by_name(entries):
    with pytest.raises(alrel.ModelError, match="jacobianstructure"):
        problem(jacobianstructure=lambda: entries).solve(START)


@pytest.mark.parametrize(
    ("name", "returned", "status"),
    [("hessianstructure", ([0], [1]), -12), ("hessianstructure", ([4], [0]), -12), ("hessian", [1.0], -13)],
)
def test_a_bad_hessian_has_cyipopts_status_and_a_warning(name, returned, status):
    with pytest.warns(RuntimeWarning, match=name):
        assert problem(**{name: lambda *_: returned}).solve(START)[1]["status"] == status


@pytest.mark.parametrize(
    ("name", "status"), [("objective", 0), ("constraints", 0), ("gradient", -13), ("hessian", -13)]
)
def test_an_evaluation_error_shortens_a_step_or_ends_the_solve(name, status):
    model, calls = Model(), []

    def failing(x, *rest):
        calls.append(1)
        if len(calls) == 4:
            raise cyipopt.CyIpoptEvaluationError
        return getattr(Model, name)(model, x, *rest)

    info = problem(model, **{name: failing}).solve(START)[1]
    assert info["status"] == status and (name in info.alrel.message) == bool(status)


def test_no_math_error_comes_from_a_point_that_ipopt_would_not_try():
    class Narrow:
        objective = staticmethod(lambda x: -math.sqrt(1e-4 - x[0] ** 2))
        gradient = staticmethod(lambda x: x / math.sqrt(1e-4 - x[0] ** 2))
        hessian = staticmethod(lambda x, _, factor: factor * 1e-4 / math.sqrt(1e-4 - x[0] ** 2) ** 3)

    x, info = cyipopt.Problem(1, 0, Narrow()).solve([0.002])
    assert info["status"] == 0 and x == approx([0], abs=1e-8)


def test_ctrl_c_is_raised():
    with pytest.raises(KeyboardInterrupt):
        problem(intermediate=lambda *_: signal.raise_signal(signal.SIGINT)).solve(START)


def test_without_a_hessian_and_with_an_option_in_bytes():
    model = Model()
    model.hessianstructure, model.hessian = (lambda: ([], [])), (lambda *_: 1 / 0)
    made = cyipopt.Problem(n=4, m=2, problem_obj=model, **LIMITS)
    made.add_option(b"print_level", 0)
    made.set_problem_scaling(obj_scaling=2)
    cyipopt.set_logging_level(logging.INFO)
    assert made.solve(START)[0] == approx(SOLUTION, abs=1e-6)
    made.close()
    with pytest.raises(RuntimeError, match="closed"):
        made.solve(START)


def test_minimize_ipopt_takes_cyipopts_forms():
    def cost(x, shift, scale):
        return scale * (x - shift) @ (x - shift), 2 * scale * (x - shift)

    disc = {
        "type": "ineq",
        "fun": lambda x, size, power: (size - np.sum(x**power), coo_array([-power * x ** (power - 1)])),
        "jac": True,
        "hess": lambda x, weights, size, power: -2 * weights[0] * np.eye(2),
        "args": (2,),
        "kwargs": {"power": 2},
    }
    found = cyipopt.minimize_ipopt(
        cost, [0, 0.5], (3,), {"scale": 2}, jac=True, hess=lambda x, shift, scale: 2 * scale * np.eye(2),
        bounds=(0, None), constraints=[disc, LinearConstraint([1, -1], 0, 0)], options={b"maxiter": 50},
    )  # fmt: skip
    assert found.success and found.x == approx([1, 1]) and found.info.alrel.counts.hessian_evaluations
    assert cyipopt.minimize_ipopt(lambda x: (x - 2) ** 2, 0).x == approx(2)
    assert cyipopt.minimize_ipopt(rosen, [0, 0], jac=rosen_der, options={"maxiter": 2}).status == -1
    assert cyipopt.minimize_ipopt(cost, [0, 0], (3,), {"scale": 2}, "bfgs", True).x == approx([3, 3])


def test_as_cyipopt_lends_the_name_and_gives_it_back():
    before = sys.modules.get("cyipopt")
    with alrel.as_cyipopt():
        from cyipopt.scipy_interface import minimize_ipopt

        assert minimize_ipopt is cyipopt.minimize_ipopt and find_spec("cyipopt").name == "alrel.cyipopt"
    assert sys.modules.get("cyipopt") is before
    run_python("""
import sys, alrel
alrel.as_cyipopt()
import cyipopt
assert cyipopt is alrel.cyipopt and not {"pyomo", "scipy", "ipopt_wrapper"} & set(sys.modules)
""")


def careless_forms():
    """Each function spoils x, and all gradients share one array. The solution is (2.5, 3 + sqrt(1.75))."""
    shared = np.empty(2)

    def careless(function):
        def call(x):
            value, shared[:] = function(x)
            x[:] = 99
            return value, shared

        return call

    rows = (lambda x: (2 - (x - 3) @ (x - 3), -2 * (x - 3))), (lambda x: (2.5 - x[0], [-1, 0]))
    constraints = [{"type": "ineq", "fun": careless(row), "jac": True} for row in rows]
    return {"fun": careless(lambda x: (-x.sum(), [-1, -1])), "jac": True, "constraints": constraints}


def test_minimize_ipopt_keeps_careless_functions_apart():
    found = cyipopt.minimize_ipopt(x0=[2.0, 3.0], **careless_forms())
    assert found.success and found.x == approx([2.5, 3 + 1.75**0.5])


def test_the_wrapper_keeps_careless_functions_apart():
    wrapper = cyipopt.IpoptProblemWrapper(**careless_forms(), con_dims=[1, 1], sparse_jacs=[False, False])
    x = np.array([2.0, 5.0])
    assert wrapper.objective(x) == -7 and wrapper.constraints(x).tolist() == [-3, 0.5]
    assert wrapper.gradient(x).tolist() == [-1, -1] and wrapper.jacobian(x).tolist() == [2, -4, -1, 0]
