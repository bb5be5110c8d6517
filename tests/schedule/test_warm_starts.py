"""Re-solves: the persistent solver, and the suffixes."""

import copy
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_alrel
from alrel import ModelError
from alrel.inner.newton.active_set import ActiveSetSettings
from models.control import fastest_car, oscillator
from models.hock_schittkowski import hs071
from models.large import meshed_grid
from models.rolling import price, store, trade
from pyomo_alrel.translation import kept
from tests.support import model_of, read_sol, run, solved, var, with_suffixes, write


def convex_model():
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(5), bounds=(-2.7, 2.7), initialize=0)
    model.p = p = pyo.Param(range(4), initialize=1, mutable=True)
    model.pull = pyo.Expression(expr=(x[0] - p[0]) ** 2)
    model.objective = pyo.Objective(expr=model.pull + sum((x[j] - j * p[1]) ** 2 for j in range(5)))
    model.ball = pyo.Constraint(expr=sum(x[j] ** 2 for j in range(5)) <= 5 + p[2])
    model.plane = pyo.Constraint(expr=p[3] * x[1] + x[3] + x[4] + 1 == p[0])
    model.cuts = pyo.ConstraintList()
    return with_suffixes(model, "dual")


def edit(model, generator):
    """Each edit leaves the model strictly convex and feasible."""
    x, number = model.x[generator.randrange(3)], generator.uniform(0.2, 0.6)
    generator.choice(
        [
            lambda: model.p[generator.randrange(4)].set_value(3 * number),
            lambda: model.p[generator.randrange(4)].set_value(generator.randrange(3)),
            lambda: x.setub(number),
            lambda: x.setlb(-model.p[2] - 0.1),
            lambda: x.fix(number / 5),
            lambda: x.unfix(),
            lambda: model.cuts.add(x + model.x[4] <= number + 0.5),
            lambda: model.ball.deactivate() if model.ball.active else model.ball.activate(),
            lambda: model.pull.set_value(pyo.exp(x) * number),
            lambda: model.plane.set_value(model.x[3] - model.x[4] + x >= model.p[1] / 4),
            lambda: model.objective.set_value(model.objective.expr + number * x),
        ]
    )()


@pytest.mark.parametrize("seed", range(12))
def test_any_edits_agree_with_a_fresh_solve(seed):
    model, solver, generator = convex_model(), pyo.SolverFactory("alrel_persistent"), random.Random(seed)
    for _ in range(15):
        for _ in range(generator.randint(1, 2)):
            edit(model, generator)
        fresh = model.clone()
        assert solved(fresh).success
        pyo.assert_optimal_termination(solver.solve(model))
        assert model.x.extract_values() == approx(fresh.x.extract_values(), abs=1e-5)
        assert model.dual[model.plane] == approx(fresh.dual[fresh.plane], abs=1e-4)


def test_a_control_loop_writes_the_model_once_and_takes_few_steps(monkeypatch):
    writes, compile_model = [], kept.CompiledModel
    monkeypatch.setattr(kept, "CompiledModel", lambda *given: writes.append(1) or compile_model(*given))
    model, solver = oscillator(), pyo.SolverFactory("alrel_persistent")
    solver.solve(model)
    for step in range(20):
        model.start["x"], model.start["v"] = model.x[1].value, model.v[1].value
        model.u[50].setub(1 - step / 100)
        model.u[99].fix(step / 1000)
        pyo.assert_optimal_termination(solver.solve(model))
        assert solver.result.counts.iterations <= 4
        assert step == 0 or solver.result.times.ordering == 0  # fixing a variable changes the matrix once
    assert len(writes) == 1 and solver.result.objective == approx(solved(model.clone()).objective)


@pytest.mark.parametrize("name", ["alrel", "asl:alrel"])
def test_ipopts_recipe(name):
    model, solver = with_suffixes(hs071(), "ipopt_zL_out", "ipopt_zU_out"), pyo.SolverFactory(name)
    with_suffixes(model, "ipopt_zL_in", "ipopt_zU_in", direction=pyo.Suffix.EXPORT)
    solver.solve(with_suffixes(model, "dual", direction=pyo.Suffix.IMPORT_EXPORT))
    model.ipopt_zL_in.update(model.ipopt_zL_out)
    model.ipopt_zU_in.update(model.ipopt_zU_out)
    options = {"warm_start_init_point": "yes", "warm_start_bound_push": 1e-9, "mu_init": 1e-6}
    assert "; 0 iterations" in solver.solve(model, options=options).solver.message
    assert "; 0 iterations" not in solver.solve(model, options={"warm_start_init_point": "no"}).solver.message


def test_the_d_segment():
    model = with_suffixes(hs071(), "dual", direction=pyo.Suffix.IMPORT_EXPORT)
    solved(model)
    assert "\nd2\n" in write(model).read_text().replace("\t# dual initial guess", "")
    run("alrel", "model", "-AMPL")
    assert "; 0 iterations" in read_sol().message


def test_a_useless_warm_start_costs_only_steps():
    model = with_suffixes(hs071(), "dual", direction=pyo.Suffix.EXPORT)
    model.dual.update((row, -1e6) for row in model.rows.values())
    assert solved(model).objective == approx(17.0140173)


def test_a_term_that_a_param_switches_off_may_be_undefined():
    model = model_of(None, x=var(-1))
    model.weight = pyo.Param(initialize=0, mutable=True)
    model.objective = pyo.Objective(expr=(model.x + 2) ** 2 - model.weight * pyo.log(model.x))
    solver = pyo.SolverFactory("alrel_persistent")
    solver.solve(model)
    assert model.x() == approx(-2)
    model.weight = 6
    copy.deepcopy(solver).solve(model)
    assert model.x() == approx(1)


def test_interior_steps_keep_a_warm_start_that_active_set_steps_lose(monkeypatch):
    monkeypatch.setattr(ActiveSetSettings, "default", ActiveSetSettings(most_steps=0))
    model, solver, generator = meshed_grid(12), pyo.SolverFactory("alrel_persistent"), random.Random(0)
    solver.solve(model)
    cold = solver.result.counts.iterations
    for load in model.demand.values():
        load.set_value(load() * generator.uniform(0.99, 1.01))
    fresh = solved(model.clone())
    pyo.assert_optimal_termination(solver.solve(model))
    assert solver.result.counts.attempts == 2 and solver.result.counts.iterations <= cold / 2
    assert solver.result.objective == approx(fresh.objective, rel=1e-7)


def test_bound_duals_show_the_active_set_in_any_scales():
    """The start lies inside, and its dual says that x belongs on its bound. In the scales, that dual is 4096."""
    model = model_of(lambda x, y: x / 2**20 + (y - 1) ** 2, x=var(2.0**18, 0), y=var(0.5))
    with_suffixes(model, "ipopt_zL_in", "scaling_factor", direction=pyo.Suffix.EXPORT)
    model.ipopt_zL_in[model.x], model.scaling_factor[model.x] = 2.0**-20, 2.0**-32
    result = solved(model, nlp_scaling_method="user-scaling")
    assert result.success and (model.x(), result.counts.attempts, result.history[1].trials) == (0, 1, 1)


def test_a_rolling_horizon_pays_whether_or_not_the_user_shifts_it():
    runs = trade(8, False, warm_start_init_point="no"), trade(8, False), trade(8, True)
    (cold, warm, shifted), costs = zip(*runs)
    assert warm == shifted <= 0.65 * cold and costs == approx([costs[0]] * 3, rel=1e-5)


def test_the_last_steps_to_a_solution_on_its_bounds_are_not_halved():
    """They restore feasibility at a small cost, where the barrier's slope has promised a gain."""
    model, solver = store(), pyo.SolverFactory("alrel")
    for step in range(3, 10):
        model.price.store_values({hour: price(step + hour) for hour in model.hours})
        model.level[0].fix(step % 4 + 0.5)
        pyo.assert_optimal_termination(solver.solve(model.clone()))
        assert max(line.trials for line in solver.result.history if line.barrier < 1e-6) <= 2


def tracker():
    """Its solution is its forecast, so the start shows in the first objective."""
    m = pyo.ConcreteModel()
    m.wanted = pyo.Param("ab", range(12), initialize=lambda _, site, t: np.sin(t * t + (site == "a")), mutable=True)
    m.unused = pyo.Param(range(12), default=1, mutable=True)
    m.label = pyo.Param(range(12), initialize="text", within=pyo.Any, mutable=True)
    m.x = pyo.Var("ab", range(12))
    m.error = pyo.Objective(expr=sum((m.x[key] - m.wanted[key]) ** 2 for key in m.x))
    m.loose = pyo.Constraint(range(1, 12), rule=lambda m, t: m.x["a", t] - m.x["a", t - 1] <= 9)
    return m


@pytest.mark.parametrize("change", ["moved", "revised", "raised", "moved, with a start"])
def test_the_start_moves_only_with_a_forecast_and_never_against_the_user(change):
    m, solver = tracker(), pyo.SolverFactory("alrel_persistent")
    solver.solve(m)
    old = m.wanted.extract_values()
    for site, t in old:
        later = old[site, min(t + 3, 11)] + 0.01 * (change == "revised")
        m.wanted[site, t] = old[site, t] + 0.3 if change == "raised" else later
    if change == "moved, with a start":
        m.x["a", 0] = 5
    as_left, at_the_end = m.error(), sum((old[key] - m.wanted[key].value) ** 2 for key in old if key[1] > 8)
    solver.solve(m)
    expected = at_the_end if change in ("moved", "revised") else as_left
    assert solver.result.history[0].objective == approx(expected, abs=0.01) and as_left > at_the_end + 1
    assert m.error() == approx(0, abs=1e-9) and not list(m.unused.sparse_keys())


def test_a_start_that_is_far_off_is_not_thrown_away():
    model, solver = store(), pyo.SolverFactory("alrel_persistent")
    solver.solve(model)
    model.price.store_values({hour: 100 - price() for hour, price in model.price.items()})
    fresh = solved(model.clone(), warm_start_init_point="no")
    solver.solve(model)
    assert solver.result.counts.attempts == 2 and solver.result.objective == approx(fresh.objective)
    assert solver.result.counts.iterations <= 1.2 * fresh.counts.iterations + 1


@pytest.mark.parametrize("direction", [pyo.Suffix.EXPORT, pyo.Suffix.IMPORT_EXPORT])
@pytest.mark.parametrize("loads", [True, False])
def test_duals_that_the_user_sets_are_used_and_stale_ones_are_not(direction, loads):
    model = model_of(lambda x, y: x**2 + y**2, lambda x, y: x + y == 2, x=var(1), y=var(1))
    with_suffixes(model, "dual", direction=direction)
    (row,), solver = model.component_data_objects(pyo.Constraint), pyo.SolverFactory("alrel_persistent")

    def first_residual():
        solver.solve(model, load_solutions=loads)
        return solver.result.history[0].dual_infeasibility

    model.dual[row] = 5
    assert first_residual() > 0.1 and first_residual() == approx(0, abs=1e-8)
    model.dual[row] = 7
    assert first_residual() > 0.1 and first_residual() == approx(0, abs=1e-8)


def test_shift_finds_time_in_any_index_and_in_blocks():
    model = with_suffixes(pyo.ConcreteModel(), "dual")
    model.x = pyo.Var([("a", 1), ("b", 2)], range(4), initialize=lambda _, name, k, t: 10 * k + t)
    model.other = pyo.Var(range(5), initialize=lambda _, k: k)
    model.stage = pyo.Block(range(4), rule=lambda block, t: block.add_component("y", pyo.Var([0], initialize=t)))
    model.all_y = pyo.Reference(model.stage[:].y[0])
    model.limit = pyo.Constraint(range(4), rule=lambda m, t: m.x["a", 1, t] <= 50 if t else pyo.Constraint.Skip)
    model.dual.update((row, t) for t, row in model.limit.items())
    model.x["a", 1, 0].fix()
    pyomo_alrel.shift(model, range(4), steps=2)
    assert [each.value for each in model.x.values()] == [10, 13, 12, 13, 22, 23, 22, 23]
    assert [each.value for each in model.all_y.values()] == [2, 3, 2, 3]
    assert [model.dual[row] for row in model.limit.values()] == [3, 2, 3] and model.other[0].value == 0


def test_shift_moves_a_collocated_model_by_an_element():
    model = fastest_car(4)
    for t, each in model.thrust.items():
        each.value = t
    pyomo_alrel.shift(model, model.t)
    assert [each.value for each in model.thrust.values()] == approx([t + 0.25 * (t <= 0.75) for t in model.t], abs=1e-5)


def test_shift_refuses_what_it_cannot_mean_and_changes_nothing():
    model = store()
    model.level[1] = 3
    with pytest.raises(ModelError, match=r"range\(0, 7\)"):
        pyomo_alrel.shift(model, model.times, range(7))
    with pytest.raises(ModelError, match="steps"):
        pyomo_alrel.shift(model, model.times, steps=0)
    assert model.level[1].value == 3
