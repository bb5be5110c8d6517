"""The scaled model and the workspace, against their twins; and what they promise of memory and threads."""

import gc
import weakref

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import alrel
from alrel.inner.newton.primal_dual import PrimalDual
from alrel.iteration.state import Start, State
from alrel.iteration.subproblem import Phase, Subproblem
from alrel.model.nl.problem import NlProblem
from alrel.model.problem import Scales
from alrel.options.declared import Options
from alrel.reformulation.elastic import Elastic
from alrel.reformulation.layout import Layout
from alrel.result import Counts, Times
from alrel.scaling.feasibility import assess
from alrel.scaling.meter import Meter
from alrel.scaling.scaled import ScaledProblem
from alrel.solver import Session
from models.control import oscillator
from tests.step import twins
from tests.support import write


def random_model(random, n):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(n), bounds=lambda _, j: [(None, None), (-2, None), (None, 3), (-2, 2), (1, 1)][j % 5])
    x, model.rows = np.array(list(model.x.values())), pyo.ConstraintList()
    for i in range(n):
        a, b, c = random.permutation(x)[:3]
        lower, upper = [(0.5, 0.5), (None, 0), (-1, 4), (0, 0), (1, None)][i % 5]
        model.rows.add((lower, a * pyo.sin(b) + random.normal() * c, upper))
    model.objective = pyo.Objective(expr=-sum((x - random.normal(size=n)) ** 4) + x[0] * x[1], sense=pyo.maximize)
    return model


@pytest.fixture(params=range(6))
def random(request):
    return np.random.default_rng(request.param)


@pytest.fixture(params=["compiled", "python"])
def problem(request, random):
    """With fixed variables, a free row and scales. The elastic one is Python's, and its entries are in no order."""
    n = int(random.integers(6, 20))
    original = NlProblem.from_path(write(random_model(random, n)))
    original.constraint_lower[-1], original.constraint_upper[-1] = -np.inf, np.inf
    if request.param == "python":
        costs = np.where(np.isfinite([original.constraint_lower, original.constraint_upper]), 1.0, np.inf)
        original = Elastic(original, np.c_[costs, np.full((2, n), np.inf)], np.ones((2, 2 * n)), original.start)
    layout = Layout(original)
    scales = Scales(0.3, random.uniform(0.5, 4, layout.m), random.uniform(0.5, 4, layout.n))
    return ScaledProblem(layout, Meter(Counts(), Times()), scales)


def inside(random, lower, upper):
    return twins.push_inside(random.normal(size=len(lower)), lower, upper, 0.1)


def started(problem, x, subproblem, mu):
    point = problem.differentiated(x)
    work = PrimalDual(State(problem, Start(point), subproblem, mu, Phase.REGULAR), Options())
    work.mu = mu
    work.adopt(subproblem)
    work.start_cold(point, 0.1)
    return work


def assert_alike(found, twin):
    for name, value in vars(twin).items():
        assert getattr(found, name) == approx(value, rel=1e-8, abs=1e-300), name


def assert_is_point(problem, point, twin):
    jacobian = twins.dense(problem.layout.jacobian_pattern, point.jacobian, (problem.m, problem.n))
    assert jacobian == approx(vars(twin).pop("jacobian"))
    assert_alike(point, twin)


def test_the_scaled_model(problem, random):
    x, multipliers = inside(random, problem.lower, problem.upper), random.normal(size=problem.m)
    point, twin = problem.differentiated(x), twins.evaluate(problem, x)
    assert_alike(assess(problem, point), twins.assess(problem, twin))
    assert problem.lagrangian_gradient(point, multipliers) == approx(twin.gradient + multipliers @ twin.jacobian)
    assert_is_point(problem, point, twin)
    lower = twins.dense(problem.hessian_pattern(), problem.hessian(x, multipliers), (problem.n, problem.n))
    assert lower == approx(twins.hessian(problem, x, multipliers))
    counts = problem.meter.counts
    assert (counts.function_evaluations, counts.gradient_evaluations, counts.hessian_evaluations) == (1, 1, 1)
    other = problem.with_scales(Scales(2.0, random.uniform(0.5, 4, problem.m)))
    assert_is_point(other, other.convert(point, problem), twins.evaluate(other, x / problem.variable_scales))


@pytest.mark.parametrize("size", [1.0, 1e13])
def test_a_point_that_nearly_meets_the_rows(problem, random, size):
    x = problem.clip(size * inside(random, problem.lower, problem.upper))
    near = problem.shifted(problem.shifts(problem.evaluate(x).constraints) * (1 - 1e-9))
    found, twin = assess(near, near.differentiated(x)), twins.assess(near, twins.evaluate(near, x))
    assert found.is_lost_in_rounding == twin.is_lost_in_rounding
    assert size > 1 or 0 < found.strict_violation == approx(twin.strict_violation, rel=1e-4)


def test_a_step(problem, random):
    center, p = inside(random, problem.lower, problem.upper), random.normal(size=problem.m)
    subproblem = Subproblem(p, 30.0, center, proximal_weight=random.choice([0.0, 0.7]))
    work = started(problem, inside(random, problem.lower, problem.upper), subproblem, 0.05)
    twin = twins.Workspace(problem, subproblem, 0.05, work.reach)
    assert_alike(work.current, twin.place(work.current.primal, p))
    work.adopt(subproblem, multipliers := random.normal(size=problem.m))
    assert_alike(work.current, state := twin.place(work.current.primal, multipliers))

    work.z, work.damping = (z := random.uniform(0.1, 2, work.bound_count)), 0.4
    work.measure()
    assert_alike(work, twin.measure(state, z))
    work.linearize()
    assert work.factor(50.0)
    predictor = work.newton_step(0.0)
    assert work.predict(predictor) == approx(twin.predict(state, z, predictor.primal))
    corrections = work.corrections(predictor, 0.8)
    assert corrections == approx(twin.corrections(state, z, predictor.primal, 0.8))
    direction, (primal, change) = (
        work.newton_step(work.mu, corrections),
        twin.newton_step(state, z, 50, 0.4, corrections),
    )
    assert_alike(direction, twin.along(state, primal, change, work.boundary_fraction))
    assert_alike(work.along(30 * primal, change, 0.9), twin.along(state, 30 * primal, change, 0.9))

    length = direction.max_length / 2
    new = work.trial(direction, length)
    assert_alike(new, twin.place(state.primal + length * primal, multipliers + length * change))
    old = work.current
    for floor in (0.0, 0.1):
        work.current, work.z = old, z
        work.move(new, direction, 1.0, 0.6, floor, 20.0)
        assert work.current is new
        assert work.z == approx(twin.move(state, z, new, primal, corrections, 0.6, floor, 20.0))


def test_chord_steps_solve_the_barrier_problem_with_the_factors_of_a_point_nearby(problem, random):
    center, p = inside(random, problem.lower, problem.upper), random.normal(size=problem.m)
    subproblem = Subproblem(p, 1e-3, center, proximal_weight=1e3)
    work = started(problem, center, subproblem, 0.05)
    twin = twins.Workspace(problem, subproblem, 0.05, work.reach)
    work.measure()

    def reached(direction, length=1.0):
        assert problem.differentiate((new := work.trial(direction, length)).point)
        return new

    def error(direction):
        state, d = reached(direction), work.current.distances
        z = (work.mu + (0 if direction.corrections is None else direction.corrections)) / d
        z -= work.z * (twin.signs @ direction.primal) / d
        return abs(np.r_[twin.measure(state, z).y, state.e, z * state.distances - work.mu]).max()

    for _ in range(60):
        work.linearize()
        assert work.factor(0.0)
        if (direction := work.newton_step(work.mu)).max_length == 1 and error(direction) < 1e-4:
            break
        work.move_to(reached(direction, direction.max_length / 2), direction, 1.0, 0)
    first = error(direction)
    for _ in range(6):
        direction = work.solve(work.corrected_right_side(direction, reached(direction), 1.0))
    assert first > 1e-7 and error(direction) < 1e-3 * first


def test_a_distance_that_subtraction_loses_is_carried():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(1e9, None), initialize=2e9)
    model.objective = pyo.Objective(expr=model.x)
    problem = ScaledProblem(Layout(NlProblem.from_path(write(model))), Meter(Counts(), Times()))
    work = started(problem, problem.lower, Subproblem(none := np.empty(0), 1.0, problem.lower), 0.1)
    work.current = work.place(work.current.point, problem.lower, np.array([1e-12]), none)
    assert work.trial(work.along(np.array([-1e-12]), none, 0.9), 0.5).distances == approx([5e-13], abs=0)


def test_later_iterations_allocate_no_vector():
    model, session, counts = pyo.ConcreteModel(), Session(), []
    model.x = pyo.Var(range(60), bounds=(-5, 5), initialize=-1)
    model.row = pyo.Constraint(expr=sum(model.x.values()) <= 50)
    model.objective = pyo.Objective(
        expr=sum(100 * (model.x[j + 1] - model.x[j] ** 2) ** 2 + (1 - model.x[j]) ** 2 for j in range(59))
    )
    result = session.solve(
        write(model), Options(), [], lambda *_: counts.append(session.memory.layout.frame.vector_count)
    )
    assert result.success and len(counts) > 60 and counts[-10] <= counts[20] + 10
    assert session.memory.layout.frame.vector_count == 0


def test_an_iterate_that_is_kept_is_never_overwritten(problem, random):
    first = problem.differentiated(inside(random, problem.lower, problem.upper))
    rows, part = first.constraints.copy(), first.jacobian[1:]
    entries, kept = part.copy(), first.constraints
    del first
    for _ in range(3):
        problem.differentiated(inside(random, problem.lower, problem.upper))
    assert (kept == rows).all() and (part == entries).all()


def test_a_model_that_holds_its_own_answers_is_collected():
    class Owner:
        def objective(self, x):
            return (x[0] - 1) ** 2

    owner = Owner()
    derivatives = {"gradient": lambda x: 2 * (x - 1), "hessian": lambda *_: [[2.0]]}
    owner.answers, alive = (
        alrel.sensitivities(alrel.Functions(owner.objective, [0.0], **derivatives)),
        weakref.ref(owner),
    )
    del owner
    gc.collect()
    assert alive() is None


def test_threads_change_no_digit_of_an_evaluation():
    model = oscillator(10)
    model.y = pyo.Var(range(30_001), initialize=lambda _, j: 1 + j % 7 / 9)
    model.long = pyo.Constraint(expr=sum(pyo.sin(model.y[j] * model.y[j + 1]) for j in range(30_000)) <= 1)
    path, results = write(model), []
    for count in (1, 3):
        problem = NlProblem.from_path(path)
        problem.file.use_threads(count)
        x, weights = problem.start, np.ones(len(problem.constraint_lower))
        results.append(np.r_[problem.values(x)[1], problem.derivatives(x)[1], problem.hessian(x, 1.0, weights)])
    assert (results[0] == results[1]).all()
