"""Whatever is done to a model, alrel_persistent ends as a fresh solve does."""

import logging
import math
import random
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import NPV_MaxExpression
from pyomo.dae import ContinuousSet, DerivativeVar
from pytest import approx

import alrel
from pyomo_alrel import sensitivities
from pyomo_alrel.translation import kept
from tests.support import model_of, var, with_suffixes


def outcome(solver, model):
    """The exception's class; or the status, and at an optimum the objective and which variables got a value."""
    try:
        solver.solve(model)
    except Exception as error:
        return type(error)
    if not solver.result.success:
        return solver.result.status
    variables = model.component_data_objects(pyo.Var)
    return solver.result.objective, {each.name for each in variables if not each.fixed and not each.stale}


def assert_as_fresh(solver, model):
    expected, found = outcome(pyo.SolverFactory("alrel"), model.clone()), outcome(solver, model)
    assert found == ((approx(expected[0], rel=1e-6, abs=1e-6), expected[1]) if type(expected) is tuple else expected)
    return found


def awkward_model():
    """It is not convex, but each variable has one optimum whatever the edits."""
    model = pyo.ConcreteModel()
    model.p = p = pyo.Param(range(6), initialize=1, mutable=True)
    model.x, model.y, model.z = pyo.Var(initialize=1), pyo.Var(initialize=1), pyo.Var(bounds=(0, 1))
    model.w, model.switch, model.choice = pyo.Var(initialize=-4), pyo.Var(initialize=1), pyo.Var(domain=pyo.Binary)
    model.w.fix(), model.switch.fix()
    model.unused = pyo.Param(initialize=0, mutable=True)
    model.t = ContinuousSet(bounds=(0, 1))
    model.state = pyo.Var(model.t, initialize=1)
    model.rate = DerivativeVar(model.state)
    model.decay = pyo.Constraint(model.t, rule=lambda m, t: m.rate[t] == -p[0] * m.state[t] ** 3)
    model.state[0].fix()
    pyo.TransformationFactory("dae.finite_difference").apply_to(model, nfe=4)
    model.term = pyo.Expression(expr=pyo.log(model.y))
    model.curve = pyo.Constraint(expr=model.y**3 + model.y + p[1] * model.switch * model.term == p[2] * 5 - 3)
    model.range = pyo.Constraint(expr=pyo.inequality(model.w, model.x, 5))
    target = NPV_MaxExpression((p[3], 0.5))
    cost = (model.x - target) ** 2 + model.y + model.state[1] + p[4] * (model.z - 0.3) ** 2 + model.x / p[5]
    model.objective = pyo.Objective(expr=cost + model.unused * model.choice)
    return model


def valid_edit(model, generator):
    number = generator.uniform(0.5, 2)
    generator.choice(
        [
            lambda: model.p[generator.randrange(6)].set_value(number),
            lambda: model.p[generator.randrange(5)].set_value(0),
            lambda: [model.p[k].set_value(0) for k in (1, 2)],
            lambda: model.switch.fix(generator.randrange(2)),
            lambda: model.term.set_value(generator.choice([pyo.log(model.y), pyo.sqrt(model.y) - 9, model.y**1.5 - 9])),
            lambda: model.p[5].set_value(math.inf),
            lambda: model.z.unfix() if model.z.fixed else model.z.fix(0.5),
            lambda: model.state[0].fix(number),
        ]
    )()


def invalid_edit(model, generator):
    """Returns what undoes it."""

    def assign(datum, value):
        old = datum.value
        datum.value = value
        return lambda: setattr(datum, "value", old)

    def special_ordered_set():
        with_suffixes(model, "sosno", "ref", direction=pyo.Suffix.EXPORT)
        model.sosno[model.x] = model.sosno[model.y] = model.ref[model.x] = 1
        model.ref[model.y] = 2
        return lambda: [model.del_component(name) for name in ("sosno", "ref")]

    return generator.choice(
        [
            lambda: model.z.fix(5) or (lambda: model.z.fix(0.5)),
            lambda: model.w.unfix() or (lambda: model.w.fix(-4)),
            lambda: model.x.setlb(7) or (lambda: model.x.setlb(None)),
            lambda: assign(model.p[5], 0),
            lambda: assign(model.p[generator.randrange(3)], math.nan),
            lambda: assign(model.switch, None),
            lambda: assign(model.unused, 1),
            special_ordered_set,
        ]
    )()


@pytest.mark.parametrize("seed", range(12))
def test_any_edits_end_as_a_fresh_solve(seed, caplog):
    caplog.set_level(logging.CRITICAL, "pyomo")
    model, solver, generator = awkward_model(), pyo.SolverFactory("alrel_persistent"), random.Random(seed)
    endings = []
    for _ in range(12):
        undo = invalid_edit(model, generator) if generator.random() < 0.3 else valid_edit(model, generator)
        model.y.value = 1
        endings.append(type(assert_as_fresh(solver, model)))
        if undo:
            undo()
    assert tuple in endings


@pytest.fixture
def compilations(monkeypatch):
    made, compile_model = [], kept.CompiledModel
    monkeypatch.setattr(kept, "CompiledModel", lambda *given: made.append(1) or compile_model(*given))
    return made


def test_a_discretized_model_stays_compiled_through_harmless_zeros(compilations, caplog):
    caplog.set_level(logging.DEBUG, "pyomo.solvers.alrel")
    model, solver = awkward_model(), pyo.SolverFactory("alrel_persistent")
    for k, value in ((0, 2), (0, 0), (4, 0), (3, 3), (4, 1)):
        model.p[k] = value
        assert type(assert_as_fresh(solver, model)) is tuple
    assert len(compilations) == 1 and "cannot be kept" not in caplog.text


@pytest.mark.parametrize("term", [pyo.log, pyo.sqrt, lambda y: y**1.5, lambda y: 1 / (y + 1.2)])
def test_a_zero_drops_a_domain_within_one_solve_and_one_log(term):
    model = model_of(lambda x, y: x**2, x=var(1), y=var(1))
    model.a, model.b = pyo.Param(initialize=1, mutable=True), pyo.Param(initialize=3, mutable=True)
    model.row = pyo.Constraint(expr=model.y**3 + model.y + (model.a - 2) * term(model.y) == model.b)
    solver = pyo.SolverFactory("alrel_persistent")
    solver.solve(model)
    model.a, model.b = 2, -10
    solver.solve(model, options={"output_file": "log"})
    assert model.y() == approx(-2) and Path("log").read_text().count("This is alrel") == 1
    assert f"Iterations....: {solver.result.counts.iterations}\n" in Path("log").read_text()


def test_no_derivative_through_a_maximum_of_params():
    model = awkward_model()
    model.choice.fix(0)
    answers = sensitivities(model)
    assert answers.derivatives(model.x, model.p[5])[model.x, model.p[5]] == approx(0.5)
    with pytest.raises(alrel.ModelError, match=r"p\[3\] stands in max"):
        answers.derivatives(model.x, model.p[3])


def test_a_solve_without_the_hessian_leaves_the_next_one_its_own_pattern(n=120):
    """The Hessian has as many entries as a diagonal."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(n), bounds=(0, None), initialize=1)
    model.ring = pyo.Constraint(range(n), rule=lambda m, i: m.x[i] * m.x[(i + 1) % n] >= 1 + i % 3)
    model.cost = pyo.Objective(expr=sum((1 + i % 5) * x for i, x in model.x.items()))
    used, fresh = pyo.SolverFactory("alrel_persistent"), pyo.SolverFactory("alrel_persistent")
    for solver, options in ((used, {"inner": "asa"}), (used, {}), (fresh, {})):
        solver.solve(model, load_solutions=False, options={"warm_start_init_point": "no", **options})
    assert used.result.counts.iterations == fresh.result.counts.iterations
