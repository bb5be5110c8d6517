"""casadi.nlpsol with alrel, beside CasADi's own Ipopt."""

import copy
import gc
import pickle
import weakref

import numpy as np
import pytest
from pytest import approx

import alrel

ca = pytest.importorskip("casadi")

import alrel.casadi  # noqa: E402
from alrel.casadi import program  # noqa: E402
from models.casadi_control import oscillator  # noqa: E402

QUIET = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10, "bound_relax_factor": 0}}
ARGUMENTS = {
    "x0": [1, 1, 1],
    "p": [3, 0.5],
    "lbx": [-9, -9, 0.6],
    "ubx": [9, 9, 9],
    "lbg": [1, -np.inf, -9],
    "ubg": [1, 4, 9],
}


def model(route="SX"):
    """The equation, the inequality and the bound of x[2] are active."""
    kind = ca.SX if route in ("SX", "unknown operation") else ca.MX
    x, p = kind.sym("x", 3), kind.sym("p", 2)
    last = x[2] ** 2
    if route == "spline":
        grid = np.linspace(-10, 10, 21)
        last = ca.interpolant("table", "bspline", [grid], grid**2)(x[2])
    if route == "unknown operation":
        last = ca.erfinv(ca.erf(x[2] / 9)) ** 2 * 81
    f = (x[0] - p[0]) ** 2 + (x[1] - 2) ** 2 + 5 * last + p[1] * x[0] * x[2]
    return {"x": x, "p": p, "f": f, "g": ca.vertcat(x[0] - p[1] * x[1] + 0.1 * x[2] + 0.2, ca.sumsqr(x), x[0] + x[1])}


def solver(nlp, plugin="alrel", **options):
    return ca.nlpsol("solver", plugin, nlp, QUIET | options)


def assert_same(found, expected):
    for name in expected:
        assert found[name].shape == expected[name].shape
        assert found[name].full() == approx(expected[name].full(), abs=1e-6), name


ROUTES = "SX", "MX", "spline", "unknown operation"


@pytest.mark.parametrize("route", ROUTES)
def test_every_output_is_ipopts(route):
    own, peer = solver(model(route)), solver(model(route), "ipopt")
    assert isinstance(own, ca.Function) and (own.name_in(), own.name_out()) == (peer.name_in(), peer.name_out())
    assert_same(own(**ARGUMENTS), peer(**ARGUMENTS))
    assert_same(own(p=[1, 1]), peer(p=[1, 1]))  # the defaults
    assert own.solves.program.has_parameters_as_variables == (route in ("SX", "MX"))
    for key in ("success", "return_status", "unified_return_status"):
        assert own.stats()[key] == peer.stats()[key]
    assert set(own.stats()["iterations"]) == set(peer.stats()["iterations"])
    assert len(own.stats()["iterations"]["obj"]) == own.stats()["iter_count"] + 1 and len(own.result.x) == 3


def test_models_without_some_parts():
    x = ca.SX.sym("x", 1, 2)
    for nlp, arguments in ({"x": x, "f": ca.sumsqr(x - 1)}, {}), ({"x": x, "g": x**3}, {"x0": 1, "lbg": 8, "ubg": 8}):
        assert_same(solver(nlp)(**arguments), solver(nlp, "ipopt")(**arguments))


def test_a_model_may_be_a_function():
    nlp = ca.Function("nlp", model(), ["x", "p"], ["f", "g"])
    assert_same(solver(nlp)(**ARGUMENTS), solver(nlp, "ipopt")(**ARGUMENTS))
    jacobians = (
        solver(nlp, each).get_function("nlp_jac_g")([1, 2, 3], [4, 5])[1].full() for each in ("alrel", "ipopt")
    )
    assert np.array_equal(*jacobians)


@pytest.mark.parametrize("route", ROUTES[::2])
@pytest.mark.parametrize("weight", [0, 1], ids=["forward", "reverse"])
def test_derivatives_of_all_outputs_by_parameters_and_bounds(route, weight):
    data = ca.MX.sym("data", 5)
    given = {"p": data[:2], "lbx": ca.vertcat(-9, -9, data[2]), "lbg": ca.vertcat(data[3], -np.inf, -9)}
    found = solver(model(route))(**ARGUMENTS | given | {"ubg": ca.vertcat(data[3], data[4], 9)})
    outputs = ca.vertcat(*found.values())
    function = ca.Function("outputs", [data], [outputs])
    jacobian = ca.jacobian(outputs, data, {"allow_forward": not weight, "allow_reverse": bool(weight)})
    at = np.array([3, 0.5, 0.6, 1, 4])
    differences = np.hstack([(function(at + step) - function(at - step)).full() / 2e-4 for step in 1e-4 * np.eye(5)])
    assert ca.Function("jacobian", [data], [jacobian])(at).full() == approx(differences, abs=1e-4)


def test_a_solver_within_a_solver():
    x, p = ca.SX.sym("x"), ca.SX.sym("p")
    wanted = ca.MX.sym("wanted")
    inner = solver({"x": x, "p": p, "f": ca.exp(x) - p * x})(p=wanted)["x"]
    gc.collect()
    assert float(solver({"x": wanted, "f": (inner - 1) ** 2})(x0=2, lbx=0.1)["x"]) == approx(np.e, rel=1e-6)


def test_a_failed_solve_has_no_derivatives():
    x, p = ca.SX.sym("x"), ca.SX.sym("p")
    limit = ca.MX.sym("limit")
    found = solver({"x": x, "p": p, "f": x, "g": x**2 - p})(p=limit, ubg=0)["x"]
    slope = ca.Function("slope", [limit], [ca.jacobian(found, limit)])
    assert np.isnan(float(slope(-1))) and float(slope(4)) == approx(-0.25)


@pytest.mark.parametrize("parallel", ["serial", "thread"])
def test_a_map(parallel):
    x, p = ca.SX.sym("x"), ca.SX.sym("p")
    mapped = solver({"x": x, "p": p, "f": (x**2 - p) ** 2}).map(4, parallel)
    assert mapped(x0=ca.DM([1, -1, 1, -1]).T, p=ca.DM([1, 4, 9, 16]).T)["x"].full().ravel() == approx([1, -2, 3, -4])


def test_kinks_are_solved_as_written():
    x = ca.MX.sym("x", 3)
    f = ca.norm_2(x[:2] - 1) + ca.fabs(x[2] - 2) + ca.fmax(x[2], 0) / 2 + x[0] / 10
    found = solver({"x": x, "f": f})
    assert found(x0=5)["x"].full().ravel() == approx([1, 1, 2], abs=1e-6) and found.stats()["success"]


@pytest.mark.parametrize("is_adaptive", [False, True])
def test_a_re_solve_is_warm_and_compiles_nothing(is_adaptive, monkeypatch):
    nlp, arguments = oscillator(15, is_adaptive)
    own = solver(nlp, ipopt={"print_level": 0})
    first = own(**arguments)
    cold = own.stats()["iter_count"]
    monkeypatch.setattr(program.Program, "__init__", None)
    moved = arguments | {"p": [0.02, 1]}
    warm = own(**moved | {"x0": first["x"]})
    assert own.stats()["iter_count"] <= cold / 2
    assert float(warm["f"]) == approx(float(solver(nlp, "ipopt")(**moved)["f"]), rel=1e-7)
    assert np.array_equal(own(**arguments)["x"].full(), first["x"].full())  # the same start gives the same result


@pytest.mark.parametrize(
    "options", [{"ipopt": {"max_iter": 1}}, {"ipopt.max_iter": 1}, {"alrel.max_iter": 1}, {"alrel": {"max_iter": 1}}]
)
def test_options_may_be_nested_or_dotted(options):
    own = ca.nlpsol("solver", "alrel", model(), options)
    own(**ARGUMENTS)
    assert (own.stats()["return_status"], own.stats()["iter_count"]) == ("Maximum_Iterations_Exceeded", 1)


@pytest.mark.parametrize(
    "options, words",
    [
        ({"discrete": [True, False, False]}, "discrete"),
        ({"max_iter": 3}, "Unknown option: max_iter"),
        ({"ipopt.max_itre": 3}, "max_itre"),
        ({"alrel.tol": -1}, "tol"),
        ({"iteration_callback": ca.Function("f", [ca.SX.sym("x")], [0])}, "iteration_callback"),
    ],
)
def test_a_bad_option_is_a_runtime_error(options, words):
    with pytest.raises(RuntimeError, match=words):
        ca.nlpsol("solver", "alrel", model(), options)


def test_bad_models_and_inputs():
    x, y = ca.SX.sym("x"), ca.SX.sym("y")
    for nlp, words in (
        ({"x": x, "f": x * y}, "free"),
        ({"x": x, "h": x}, "No such field"),
        ({"x": x, "f": ca.vertcat(x, x)}, "scalar"),
    ):
        with pytest.raises(RuntimeError, match=words):
            solver(nlp)
    with pytest.raises(RuntimeError, match="Ill-posed"):
        solver({"x": x, "f": x})(lbx=1, ubx=0)
    with pytest.raises(RuntimeError, match="error_on_fail"):
        solver({"x": x, "g": x**2}, error_on_fail=True)(ubg=-1)


def test_an_infeasible_model_names_the_parameter_that_must_move():
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    own = solver({"x": x, "p": p, "f": x[0], "g": ca.vertcat(ca.sumsqr(x) - p**2, x[0] + x[1])})
    own(p=1, lbg=[-np.inf, 2], ubg=[0, np.inf])
    assert own.stats()["return_status"] == "Infeasible_Problem_Detected" and "p[0]" in own.stats()["message"]


def test_print_time_and_print_level(capsys):
    solver(model())(**ARGUMENTS)
    assert capsys.readouterr().out == ""
    ca.nlpsol("solver", "alrel", model())(**ARGUMENTS)
    printed = capsys.readouterr().out
    assert "EXIT: Optimal Solution Found" in printed and "t_wall" in printed


class Recorder(ca.Callback):
    def __init__(self, sizes, stop_at):
        super().__init__()
        self.sizes, self.stop_at, self.seen = sizes, stop_at, []
        self.construct("recorder", {})

    def get_n_in(self):
        return 6

    def get_sparsity_in(self, k):
        return ca.Sparsity.dense(self.sizes[k]) if self.sizes[k] else ca.Sparsity(0, 0)

    def eval(self, arguments):
        self.seen.append(arguments)
        return [len(self.seen) == self.stop_at]


def test_an_iteration_callback_sees_each_iterate_and_may_stop():
    recorder = Recorder([3, 1, 3, 3, 3, 0], stop_at=None)
    own = solver(model(), iteration_callback=recorder)
    found = own(**ARGUMENTS)
    assert len(recorder.seen) == own.stats()["iter_count"] + 1
    assert_same(dict(zip(ca.nlpsol_out(), recorder.seen[-1])), {name: found[name] for name in ca.nlpsol_out()[:5]})
    recorder.stop_at = len(recorder.seen) + 2
    own(**ARGUMENTS)
    assert (own.stats()["return_status"], own.stats()["iter_count"]) == ("User_Requested_Stop", 1)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_simple_bounds_are_never_left_and_keep_their_multipliers(kind):
    x, p = kind.sym("x", 2), kind.sym("p")
    nlp = {"x": x, "p": p, "f": ca.sumsqr(x + 1), "g": ca.vertcat(p - 2 * x[0], x[0], x[0] * x[1], x[1])}
    arguments = {"p": 1, "lbg": [-np.inf, 0, -9, 2], "ubg": [0, 9, 9, 2]}
    recorder = Recorder([2, 0, 0, 0, 0, 0], stop_at=None)
    found = solver(nlp, detect_simple_bounds=True, iteration_callback=recorder)(**arguments)
    expected = solver(nlp, "ipopt")(**arguments)
    assert_same(found, expected)
    assert min(float(each[0][0]) for each in recorder.seen) >= 0.5


def test_a_callback_without_derivatives_and_one_that_fails():
    class Cost(ca.Callback):
        def __init__(self):
            super().__init__()
            self.construct("cost", {})

        def eval(self, arguments):
            if float(arguments[0]) <= 0:
                raise ValueError("outside")
            return [arguments[0] - ca.log(arguments[0])]

    cost, x = Cost(), ca.MX.sym("x")
    assert float(solver({"x": x, "f": cost(x)}, ipopt={"print_level": 0})(x0=30)["x"]) == approx(1, rel=1e-5)


def test_the_stand_in_takes_ipopts_name_and_no_other():
    from casadi import nlpsol

    def kind(plugin):
        return type(nlpsol("solver", plugin, model())).__name__

    with alrel.as_casadi_ipopt():
        assert (kind("ipopt"), kind("sqpmethod")) == ("Solver", "Function")
    assert (kind("ipopt"), kind("alrel")) == ("Function", "Solver") and ca.has_nlpsol("alrel")


def test_a_solver_that_nothing_refers_to_is_freed():
    own = solver(model())
    own(**ARGUMENTS)
    freed = weakref.ref(own.solves)
    del own
    gc.collect()
    solver(model())
    gc.collect()
    assert freed() is None


def test_a_variable_that_stands_nowhere_keeps_its_start_and_costs_a_re_solve_nothing():
    x, p = ca.SX.sym("x", 4), ca.SX.sym("p")
    own = solver({"x": x, "p": p, "f": (x[0] - p) ** 2 + x[1] ** 2, "g": x[0] + x[1]})
    found = own(x0=[0, 0, 7, 7], ubx=[9, 9, 9, 5], p=1, lbg=0, ubg=0)
    found = own(x0=found["x"], ubx=[9, 9, 9, 5], p=2, lbg=0, ubg=0)
    assert found["x"].full().ravel() == approx([1, -1, 7, 5]) and own.stats()["iter_count"] == 1


def test_an_error_of_a_direct_call_prints_nothing_and_one_within_a_graph_keeps_its_words(capfd):
    own = solver(model())
    with pytest.raises(RuntimeError, match=r"x\[0\] has a start that is not a finite number"):
        own(x0=np.nan)
    assert capfd.readouterr() == ("", "")
    start = ca.MX.sym("start")
    with pytest.raises(RuntimeError, match="not a finite number"):
        ca.Function("outer", [start], [own(x0=start)["x"]])(np.nan)


def test_a_solver_can_be_copied_and_pickled():
    own = solver(model("MX"))
    for other in (copy.deepcopy(own), pickle.loads(pickle.dumps(own))):
        assert_same(other(**ARGUMENTS), own(**ARGUMENTS))
