"""CasADi's Opti with alrel, beside CasADi's own Ipopt."""

import numpy as np
import pytest
from pytest import approx

import alrel

ca = pytest.importorskip("casadi")

import alrel.casadi  # noqa: E402
from alrel.casadi import program  # noqa: E402


class Disc:
    def __init__(self, plugin="alrel", is_scaled=False, **options):
        self.opti = opti = ca.Opti()
        self.x, self.y, self.radius = opti.variable(2), opti.variable(), opti.parameter()
        self.disc = ca.sumsqr(self.x) + self.y**2 <= self.radius**2
        self.box = opti.bounded(1, self.y, 5)
        opti.subject_to(self.disc, *[100] * is_scaled)
        opti.subject_to(self.box)
        opti.minimize(self.y - self.x[0] - 2 * self.x[1], *[0.1] * is_scaled)
        if is_scaled:
            opti.set_linear_scale(self.x, 10, 3)
        opti.set_value(self.radius, 3)
        opti.set_initial(self.x, [1, 2])
        opti.solver(plugin, {"print_time": False}, {"print_level": 0, "sb": "yes", **options})

    def values(self, solved):
        parts = self.x, self.y, self.opti.f, self.opti.dual(self.disc), self.opti.dual(self.box), self.opti.lam_g
        return solved.value(ca.veccat(*parts))


@pytest.mark.parametrize("is_scaled", [False, True])
def test_values_and_duals_are_ipopts(is_scaled):
    own, peer = Disc(is_scaled=is_scaled), Disc("ipopt", is_scaled, tol=1e-10)
    solution = own.opti.solve()
    expected = approx(peer.values(peer.opti.solve()), abs=1e-6)
    assert isinstance(solution, ca.OptiSol)
    for solved in (solution, own.opti, own.opti.debug, solution.opti):
        assert own.values(solved) == expected and solved.stats()["return_status"] == "Solve_Succeeded"
    assert own.opti.return_status() == "Solve_Succeeded" and own.opti.debug.casadi_solver.stats()["success"]


def test_a_solution_outlives_later_solves_which_compile_only_a_new_model(monkeypatch):
    model, compiled = Disc(), []
    opti, construct = model.opti, program.Program.__init__
    monkeypatch.setattr(program.Program, "__init__", lambda *arguments: compiled.append(construct(*arguments)))
    first = opti.solve()
    opti.set_value(model.radius, 3.1)
    opti.set_initial(first.value_variables())
    opti.solver("alrel", {"print_time": False, "alrel.print_level": 0})
    second = opti.solve()
    assert len(compiled) == 1 and second.stats()["iter_count"] < first.stats()["iter_count"]
    assert first.value(ca.norm_2(model.x)) == approx(8**0.5) and second.value(ca.sumsqr(model.x)) == approx(3.1**2 - 1)
    opti.subject_to(model.x[0] <= 0)
    assert opti.solve().value(model.x[0]) == approx(0, abs=1e-7) and len(compiled) == 2


def test_only_solve_limited_bears_a_limit():
    model = Disc(max_iter=1)
    with pytest.raises(RuntimeError, match="Maximum_Iterations_Exceeded"):
        model.opti.solve()
    assert not model.opti.solve_limited().stats()["success"]


def test_an_infeasible_model_is_described_by_its_source(capsys):
    model = Disc()
    model.opti.set_value(model.radius, 0.5)
    with pytest.raises(RuntimeError, match="Infeasible_Problem_Detected") as raised:
        model.opti.solve_limited()
    for row in (0, 1):
        assert all(line.strip() in str(raised.value) for line in model.opti.debug.g_describe(row).splitlines())
    assert np.isfinite(model.opti.debug.value(model.x)).all()
    model.opti.debug.show_infeasibilities(1e-3)
    assert "opti.subject_to(self.disc" in capsys.readouterr().out


def test_a_callback_sees_each_iterate_and_can_be_removed_or_go_to_ipopt():
    model, seen = Disc(), []
    opti = model.opti
    opti.callback(lambda i: seen.append((i, opti.debug.value(model.y), opti.debug.stats()["iter_count"])))
    count = opti.solve().stats()["iter_count"]
    assert [each[0] for each in seen] == [each[2] for each in seen] == list(range(count + 1))
    assert seen[-1][1] == approx(1)
    opti.callback(lambda i: seen.append(i))
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    assert opti.solve().stats()["iter_count"] == seen[-1] and "message" not in opti.stats()
    opti.callback()
    opti.solver("alrel", {"print_time": False}, {"print_level": 0})
    seen.clear()
    opti.solve()
    assert not seen


def test_an_error_in_a_callback_ends_the_solve():
    model = Disc()
    model.opti.callback(lambda i: 1 / (2 - i))
    with pytest.raises(RuntimeError, match="User_Requested_Stop"):
        model.opti.solve()


@pytest.mark.parametrize("is_scaled", [False, True])
def test_to_function_with_names_and_its_derivative(is_scaled):
    model = Disc(is_scaled=is_scaled)
    outputs = [model.opti.f, model.opti.dual(model.disc)]
    function = model.opti.to_function("best", [model.radius, model.x], outputs, ["radius", "start"], ["f", "dual"])
    found = function(radius=5, start=[1, 1])
    assert (float(found["f"]), float(found["dual"])) == approx((1 - 120**0.5, (5 / 24) ** 0.5 / 2))
    radius = ca.MX.sym("radius")
    slope = ca.Function("slope", [radius], [ca.gradient(function(radius, 1)[0], radius)])
    assert float(slope(5)) == approx(-5 * (5 / 24) ** 0.5)


def test_the_stand_in_decides_at_each_solve():
    model = Disc("ipopt")
    with alrel.as_casadi_ipopt():
        assert "message" in model.opti.solve().stats()
    assert "message" not in model.opti.solve().stats()


def test_what_alrel_cannot_solve_is_refused():
    model = Disc()
    model.opti.set_domain(model.y, "integer")
    with pytest.raises(RuntimeError, match="discrete"):
        model.opti.solve()
    model = Disc()
    model.opti.subject_to(model.y <= model.opti.parameter())
    with pytest.raises(RuntimeError, match="forgotten to assign a value"):
        model.opti.solve()
