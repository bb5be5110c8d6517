"""A success is a minimum of the model's own functions, and not only a stationary point."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import MaxExpression, MinExpression
from pyomo.mpec import Complementarity, complements
from pytest import approx
from scipy.optimize import minimize

import alrel
from alrel import Status
from alrel.model.nl.problem import NlProblem
from tests.support import model_of, var, with_suffixes, write

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def larger(*terms):
    return MaxExpression(terms)


def smaller(*terms):
    return MinExpression(terms)


def result_of(model, **options):
    solver = pyo.SolverFactory("alrel")
    solver.solve(model, load_solutions=False, options=options)
    return solver.result


def box(*starts, lower=-1, upper=1):
    return {name: var(start, lower, upper) for name, start in zip("xyz", starts)}


# Each has a stationary point on its way that is no minimum. The number is the least value that lies beyond it.
TRAPS = {
    "inflection": (lambda: model_of(lambda x: x**3, **box(0.0)), -1),
    "fifth power": (lambda: model_of(lambda x, y: (x - y) ** 5 + (x + y) ** 2, **box(0, 0)), -32),
    "monkey saddle": (lambda: model_of(lambda x, y: x**3 - 3 * 4 ** (-1 / 3) * x * y**2, **box(0, 0)), -1),
    "product at zero": (lambda: model_of(lambda x, y, z: x * y * z, **box(0, 0, 0)), -1),
    "fourth-order maximum": (lambda: model_of(lambda x, y: y**2 - x**4, **box(0, 0.5)), -1),
    "Peano's surface": (lambda: model_of(lambda x, y: (y - x**2) * (y - 3 * x**2), x=var(0, -1, 1), y=var(0)), -1),
    "on a circle": (lambda: model_of(lambda x, y: y**3, lambda x, y: x**2 + y**2 == 1, x=var(1), y=var(0)), -1),
    "cusp": (lambda: model_of(lambda x, y: -y, lambda x, y: y**2 <= x**3, x=var(-0.5, -2, 1), y=var(0.5)), -1),
    "undefined Hessian": (lambda: model_of(lambda x, y: -((x**2 + y**2) ** 1.5), **box(0, 0)), -(2**1.5)),
    "capped absolute value": (lambda: model_of(lambda x: smaller(abs(x), 1) + (x - 0.7) ** 2, x=var(3)), 0.45),
    "saturating penalty": (lambda: model_of(lambda x: (x - 0.2) ** 2 + pyo.tanh(8 * abs(x)), x=var(1, -3, 3)), 0.04),
    "concave kink": (lambda: model_of(lambda x: x**2 + smaller(x, 0) + 1e7, x=var(1, -1, 9)), 1e7 - 0.25),
    "kink under a repeated equation": (
        lambda: model_of(lambda x, y: x**2 + y - abs(x), lambda x, y: x == y, lambda x, y: 3 * x == 3 * y, **box(0, 0)),
        -1,
    ),
    "feasible beyond a kink": (lambda: model_of(lambda x: x**2, lambda x: larger(0, x) >= 2, x=var(0)), 4),
    "jump": (lambda: model_of(lambda x: pyo.Expr_if(x <= 1, 0, 5) + (x - 2) ** 2, x=var(0)), 1),
    "drop": (lambda: model_of(lambda x: pyo.Expr_if(x < 1, 50, 0) + (x - 1) ** 2 + x, x=var(3)), 1),
    "barrier beyond a jump": (
        lambda: model_of(lambda x: pyo.Expr_if(x <= 0, 1e10 * (x - 1) ** 2, x - pyo.log(x)), x=var(-2)),
        1,
    ),
    "jump in a constraint": (
        lambda: model_of(lambda x, y: y - x, lambda x, y: y >= pyo.Expr_if(x <= 2, x / 2, 2 * x), x=var(0), y=var(1)),
        -1,
    ),
}
each_trap = pytest.mark.parametrize("name", TRAPS)


@each_trap
def test_a_trap_is_left(name):
    build, least = TRAPS[name]
    result = result_of(build())
    assert result.status is Status.OPTIMAL and result.objective == approx(least, abs=1e-6, rel=0)


@each_trap
def test_no_limit_makes_a_trap_optimal(name):
    build, least = TRAPS[name]
    needed = result_of(build()).counts.iterations
    for limit in sorted({*range(min(needed, 25)), *range(0, needed, 10)}):
        result = result_of(build(), max_iter=limit)
        assert result.status is Status.ITERATION_LIMIT or result.objective == approx(least, abs=1e-6, rel=0), limit


@pytest.mark.parametrize("options", [{}, {"hessian_approximation": "limited-memory"}, {"inner": "asa"}], ids=str)
@pytest.mark.parametrize("start", [0.0, 0.5])
def test_python_code_is_challenged_too(options, start):
    problem = alrel.Functions(
        lambda x: x[0] ** 3 + x[1] ** 2,
        [start, 1],
        gradient=lambda x: np.array([3 * x[0] ** 2, 2 * x[1]]),
        hessian=lambda x, weight, _: weight * np.diag([6 * x[0], 2]),
        lower=[-1, -9],
    )
    result = alrel.solve(problem, **options)
    assert result.success and result.objective == approx(-1)


def test_a_weakly_active_bound_is_left_from_a_warm_start():
    model = model_of(lambda x, y: -x * y, lambda x, y: x + y <= 2, **box(0, 0, lower=0, upper=None))
    assert result_of(model, warm_start_init_point="yes").objective == approx(-1)


def test_a_regular_minimum_with_an_exactly_zero_gradient_is_not_left_for_the_start():
    result = result_of(TRAPS["jump"][0](), warm_start_init_point="yes")
    assert result.status is Status.OPTIMAL and result.counts.attempts == 1


def test_a_pair_whose_factors_are_both_zero_changes_sides():
    model = model_of(lambda x, y: (x - 1) ** 2 + (y - 1) ** 2 + x * y, x=var(0), y=var(0))
    model.pair = Complementarity(expr=complements(model.x >= 0, model.y >= 0))
    assert result_of(model).objective == approx(1)


@pytest.mark.parametrize(
    ("beyond", "least"),
    [(lambda x: x**2, 0), (lambda x: x + x**2, 0), (lambda x: 1 + x**2, 0), (lambda x: x**2 - x, -1 / 8)],
    ids=["smooth", "convex", "up", "concave"],
)
def test_many_ties_of_conditions_cost_few_rounds(beyond, least):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(200), initialize=-1)
    model.cost = pyo.Objective(expr=sum(x**2 + pyo.Expr_if(x <= 0, x**4, beyond(x)) for x in model.x.values()))
    result = result_of(model)
    assert result.success and result.objective == approx(200 * least, abs=1e-6) and result.counts.attempts < 8


def test_an_unbounded_side_counts():
    assert result_of(model_of(lambda x, y: y**2 + smaller(0, x), x=var(0), y=var(0))).status is Status.UNBOUNDED
    assert result_of(model_of(lambda x: x**3, x=var(0))).status is Status.UNBOUNDED


def test_a_running_maximum_may_be_spelled_with_abs():
    def running(model, combine):
        model.top = pyo.Expression(range(80))
        for k in range(80):
            model.top[k] = combine(model.top[k - 1], model.x[k]) if k else model.x[0]
        model.cost = pyo.Objective(expr=model.top[79] + sum((model.x[k] - math.sin(k)) ** 2 for k in range(80)))
        return result_of(model)

    def fresh():
        model = pyo.ConcreteModel()
        model.x = pyo.Var(range(80), initialize=0)
        return model

    spelled = running(fresh(), lambda a, b: (a + b + abs(a - b)) / 2)
    assert spelled.objective == approx(running(fresh(), larger).objective) and spelled.counts.iterations < 30


def test_a_regular_minimum_costs_nothing_and_keeps_its_basin(monkeypatch):
    monkeypatch.setattr("alrel.challenge.descent.Descent", None)
    result = result_of(model_of(lambda x: x**4 - 2 * x**2 + x / 2, x=var(1)))
    assert result.status is Status.OPTIMAL and result.x[0] > 0.9 and result.counts.attempts == 1


@pytest.mark.parametrize(
    "model",
    [
        lambda: model_of(lambda x, y: (x + y) ** 4 + 1, x=var(1), y=var(2)),
        lambda: model_of(lambda x, y: (x * y - 1) ** 2, x=var(1), y=var(2)),
        lambda: model_of(lambda x, y: x * y, lambda x, y: x + y == 1, lambda x, y: x == 0, x=var(1, 0), y=var(2)),
    ],
    ids=["convex", "perfect fit", "square"],
)
def test_a_proof_spares_the_challenge(model, monkeypatch):
    monkeypatch.setattr("alrel.challenge.descent.Descent", None)
    assert result_of(model()).status is Status.OPTIMAL


def test_a_flat_minimum_stays_optimal():
    result = result_of(model_of(lambda x, y: 1 - pyo.cos(x) ** 2 * pyo.exp(-(y**4)), x=var(0.3), y=var(0.5)))
    assert result.status is Status.OPTIMAL and result.objective == approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("model", "infimum"),
    [
        (lambda: model_of(lambda x: 1 / x, x=var(1, 1)), 0),
        (lambda: model_of(lambda x, y: -pyo.atan(x), lambda x, y: y == 2 * x, x=var(1), y=var(0)), -math.pi / 2),
        (lambda: model_of(lambda x, y: y, lambda x, y: x * y == 1, x=var(2, 0.5), y=var(1, 0)), 0),
        (lambda: model_of(lambda x, y: 5 + 1 / x + 1 / y, x=var(2, 1), y=var(3, 1)), 5),
    ],
)
def test_a_runaway_ends_near_its_infimum(model, infimum):
    result = result_of(model())
    assert result.status is Status.ACCEPTABLE and [each.kind for each in result.findings] == ["runaway"]
    assert result.objective == approx(infimum, abs=1e-7) and result.counts.iterations < 200 and result.x.max() < 1e20


def test_a_distant_flat_minimum_is_no_runaway():
    result = result_of(model_of(lambda x, y: (x - 100) ** 4 + pyo.cos(y), x=var(0), y=var(3)))
    assert result.status is Status.OPTIMAL and not result.findings


def test_a_distant_minimum_is_no_runaway():
    result = result_of(model_of(lambda x: 1 / x + 1e-12 * x, x=var(1, 1)))
    assert result.status is Status.OPTIMAL and result.x[0] == approx(1e6)


def saturation(a, k, exp=pyo.exp):
    return sum((a * (1 - exp(-k * t)) - 200 * (1 - math.exp(-0.1 * t))) ** 2 for t in range(5, 45, 5))


@pytest.mark.parametrize("start", [(1, 1), (150, 60)], ids=["beside", "on"])
def test_a_fit_leaves_its_plateau(start):
    assert result_of(model_of(saturation, a=var(start[0]), k=var(start[1]))).x == approx([200, 0.1])
    problem = alrel.Functions(lambda x: saturation(*x, exp=np.exp), start)
    assert alrel.solve(problem).x == approx([200, 0.1], rel=1e-4)


def test_the_push_off_distant_bounds_does_not_hide_the_minimum():
    """A hundredth of the bound's value lies where the objective has underflowed, and so does nearly every sample."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(4), bounds=(9e4, None), initialize=9e4 + 0.02)
    responses = [(each - 9e4) ** 2 * pyo.exp(2 - 2 * (each - 9e4)) for each in model.x.values()]
    model.cost = pyo.Objective(expr=-math.prod(responses))
    assert result_of(model).objective == approx(-1)


def test_gauss_and_newtons_matrix_is_that_of_the_residuals():
    def residuals(x, exp):
        wide = sum((k + 1) * each for k, each in enumerate(x))  # becomes an intermediate
        return [x[0] * exp(-x[1]) - 1, x[0] * x[2] - x[0] * x[3], exp(wide / 50), wide - 3]

    model, weights = pyo.ConcreteModel(), np.array([1, 2, 0.5, 3])
    model.x = pyo.Var(range(8))
    model.fit = pyo.Objective(expr=7 + sum(w * r**2 for w, r in zip(weights, residuals([*model.x.values()], pyo.exp))))
    problem, x = NlProblem.from_path(write(model)), np.array([0.5, 1, 2, 2, 0, -1, 3, 0.2])
    jacobian = np.array([np.imag(residuals(x + 1e-30j * unit, np.exp)) for unit in np.eye(8)]).T * 1e30
    lower = np.zeros((8, 8))
    np.add.at(lower, problem.hessian_pattern(), problem.gauss_newton(x, 1.0, np.empty(0)))
    assert lower == approx(np.tril(2 * jacobian.T @ (weights[:, None] * jacobian)))
    assert problem.floor_of_squares(1.0) == 7 and problem.floor_of_squares(-1.0) is None


@pytest.mark.parametrize("objective", [lambda x, y: x**2 - y**2, lambda x, y: x**2 + y, lambda x, y: x**2 + y**3])
def test_other_objectives_are_no_sums_of_squares(objective):
    assert NlProblem.from_path(write(model_of(objective, x=var(), y=var()))).floor_of_squares(1.0) is None


def test_a_warm_solve_wakes_an_idle_plant():
    model = with_suffixes(pyo.ConcreteModel(), "dual", direction=pyo.Suffix.IMPORT_EXPORT)
    model.price = pyo.Param(initialize=0.1, mutable=True)
    model.flow, model.heat, model.made = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 2)), pyo.Var()
    model.reaction = pyo.Constraint(expr=model.made == model.flow**2 * model.heat * (2 - model.heat))
    model.profit = pyo.Objective(expr=model.price * model.made - model.flow, sense=pyo.maximize)
    solver = pyo.SolverFactory("alrel")
    solver.solve(model)
    assert model.flow.value == approx(0, abs=1e-7)
    model.price = 9
    solver.solve(model)
    assert model.profit() == approx(8)


def test_traces_that_the_objective_sees_meet_their_constraints():
    """Both amounts follow from k, and their ratio is fitted. Each is far below the floor of a computed zero."""
    model = model_of(
        lambda a, b, k: (a / (a + b) - 0.25) ** 2,
        lambda a, b, k: a == 1e-20 * k,
        lambda a, b, k: b == 3e-20,
        a=var(2e-20, 0),
        b=var(6e-20, 0),
        k=var(5, 0),
    )
    result = result_of(model)
    assert result.success and sorted(result.x) == approx([1e-20, 3e-20, 1], rel=1e-4, abs=0)


def wells():
    return model_of(lambda x: pyo.sin(3 * x) + (x - 4) ** 2 / 20, x=var(-4.5, -6, 6))


def test_several_starts_return_the_best_and_count_the_optima():
    first, best = result_of(wells()), result_of(wells(), starts=20)
    scan = np.linspace(-6, 6, 120_001)
    assert best.objective == approx((np.sin(3 * scan) + (scan - 4) ** 2 / 20).min()) and first.optima == [
        first.objective
    ]
    assert best.optima[0] == best.objective and best.optima[-1] == approx(first.objective)
    assert 3 <= len(best.optima) <= 7 and f"{len(best.optima)} different optima" in best.message


def test_the_starts_are_those_of_multistart():
    each = [result.objective for result in alrel.multistart(write(wells()), 6, workers=1)]
    assert alrel.solve(write(wells()), starts=6).optima == approx(sorted({round(value, 7) for value in each}), abs=1e-6)


def test_several_starts_obey_the_limits():
    first = result_of(wells())
    result = result_of(wells(), starts=20, max_iter=first.counts.iterations + 2)
    assert result.status is Status.ITERATION_LIMIT and result.feasible and result.objective <= first.objective


def test_scipy_takes_several_starts():
    found = minimize(
        lambda x: math.sin(3 * x[0]) + (x[0] - 4) ** 2 / 20,
        [-4.5],
        bounds=[(-6, 6)],
        method=alrel.minimize,
        options={"starts": 20},
    )
    assert found.fun < -0.99


def random_term(random, leaves, depth, has_conditions):
    """Returns a nested expression with kinks and odd powers. Its constants are few, so that ties are common."""
    if depth == 0:
        return leaves[random.integers(len(leaves))] - float(random.choice([0, 0, 0.5, -0.5]))
    a, b = (random_term(random, leaves, random.integers(depth), has_conditions) for _ in range(2))
    factor = float(random.choice([-1, 1, 2]))
    forms = [abs(a), larger(a, b), smaller(a, b), smaller(a, 0), a**3, a * b, a + factor * b, pyo.tanh(3 * a), a**2]
    if has_conditions:
        forms += [pyo.Expr_if(a <= 0, b, a + factor / 4), pyo.Expr_if(a > 0, a * b, b), pyo.Expr_if(a <= 0, abs(b), -b)]
    return factor * forms[random.integers(len(forms))]


@pytest.mark.parametrize("has_conditions", [False, True])
@pytest.mark.parametrize("seed", [*range(150), 287, 534])
def test_no_point_nearby_beats_a_success(seed, has_conditions):
    random = np.random.default_rng(seed)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2), bounds=(-2, 2), initialize=lambda *_: float(random.choice([0, 0.5, 1, -1.3])))
    leaves = list(model.x.values())
    model.cost = pyo.Objective(
        expr=sum(random_term(random, leaves, 3, has_conditions) for _ in range(2)) + (leaves[0] - leaves[1]) ** 2
    )
    if seed % 3 == 0:
        model.row = pyo.Constraint(expr=random_term(random, leaves, 2, has_conditions) + leaves[1] / 4 <= 0.25)
    solver = pyo.SolverFactory("alrel")
    results = solver.solve(model, load_solutions=False)
    if not solver.result.success:
        return
    model.solutions.load_from(results)
    center, least = np.array([each.value for each in leaves]), model.cost()

    def lowest_around(radius):
        values = [least]
        for angle in np.linspace(0, 2 * np.pi, 48, endpoint=False):
            for each, value in zip(leaves, np.clip(center + radius * np.array([np.cos(angle), np.sin(angle)]), -2, 2)):
                each.value = float(value)
            if seed % 3 or model.row.uslack() >= 0:
                values.append(model.cost())
        return min(values)

    # A wider circle by itself may reach into another basin, and a narrower one shows only the tolerance.
    size = max(1, abs(least))
    assert lowest_around(1e-2) > least - 1e-6 * size or lowest_around(5e-4) > least - 1e-11 * size, center


@pytest.mark.parametrize("start", [0.0, 0.4])
def test_a_smooth_minimum_on_the_jump_of_floor_is_none(start):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=start, bounds=(-0.5, 0.5)), pyo.Var(initialize=1)
    m.tied = pyo.Constraint(expr=m.y == 1 + m.x)
    m.cost = pyo.Objective(expr=m.x**2 + (m.y - 1) ** 2 + pyo.floor(m.x))
    solver = pyo.SolverFactory("alrel")
    solver.solve(m)
    assert solver.result.objective == approx(-1)
