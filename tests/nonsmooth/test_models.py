"""What is reformulated and what is left alone, and that the user sees only their own model."""

import tracemalloc

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import MaxExpression, MinExpression
from pyomo.environ import Expr_if, exp, log, sqrt
from pytest import approx
from scipy.optimize import linprog

import alrel
import pyomo_alrel
from alrel import Status
from alrel.model.nl.problem import NlProblem
from alrel.reformulation.epigraphs import with_epigraphs
from alrel.schedule.kinks import count_terms
from tests.nl_writer import nl_file
from tests.support import model_of, read_sol, run, solved, var, with_suffixes, write

MIN, MAX, PIECEWISE, SUM, ADD, TIMES, SQUARE = 11, 12, 64, 54, 0, 2, 77


def terms(model):
    """Those that get an epigraph at once, and those that do after a stall."""
    problem = NlProblem.from_path(write(model))
    exact, every = (with_epigraphs(problem, problem.maximize, takes_all) for takes_all in (False, True))
    return count_terms(exact, exact.is_exact) if exact else "", count_terms(every, ~every.is_exact) if every else ""


# Objectives of a free x and y, and of p between 1 and 2
TERMS = {
    "plain": (lambda x, y, p: abs(x - y), "1 abs", ""),
    "negated": (lambda x, y, p: -abs(x), "", "1 abs"),
    "positive factor": (lambda x, y, p: p * abs(x) / (p + 1), "1 abs", ""),
    "negative factors": (lambda x, y, p: -(p - 3) * abs(x), "1 abs", ""),
    "factor of either sign": (lambda x, y, p: y * abs(x), "", "1 abs"),
    "increasing": (lambda x, y, p: exp(log(1 + abs(x)) ** 3), "1 abs", ""),
    "decreasing twice": (lambda x, y, p: -1 / (1 + abs(x)), "1 abs", ""),
    "periodic": (lambda x, y, p: -pyo.cos(abs(p - 1.5)), "", "1 abs"),
    "square of a sum": (lambda x, y, p: (abs(x) + abs(y)) ** 2, "2 abs", ""),
    "not monotone": (lambda x, y, p: (abs(x) - 1) ** 2, "", "1 abs"),
    "beyond the domain": (lambda x, y, p: log(abs(x) - 1), "", "1 abs"),
    "ruled out": (lambda x, y, p: abs(p - 1) + abs(x**2 + 1) + sqrt(x**2 + p**2), "", ""),
    "signed square": (lambda x, y, p: 3 * (x + y) * abs(x / 2 + y / 2) + x * abs(x) ** 0.852, "", ""),
    "squared": (lambda x, y, p: abs(x) ** 2 + Expr_if(y > 0, y, 0) ** 3, "", ""),
    "drag": (lambda x, y, p: x * sqrt(x**2 + y**2), "", ""),
    "norm": (lambda x, y, p: sqrt(2 * x * x + (y - p) ** 2 / 3) + (x**2 + y**4) ** 0.5, "2 norm", ""),
    "root of one square": (lambda x, y, p: sqrt((x - y) ** 2), "1 abs", ""),
    "no norm": (lambda x, y, p: sqrt(x**2 - y**2) + sqrt(x**2 + y**2 + 1e-6) + sqrt(x * y), "", ""),
    "tariff": (lambda x, y, p: Expr_if(x <= 1, 2 * x, Expr_if(x <= 3, 2 + 3 * (x - 1), 8 + 7 * (x - 3))), "1 max", ""),
    "discount": (lambda x, y, p: Expr_if(x <= 1, 2 * x, 2 + (x - 1)), "", "1 min"),
    "dead band": (lambda x, y, p: Expr_if(x > 1, x - 1, Expr_if(x < -1, -1 - x, 0)), "1 max", ""),
    "jump": (lambda x, y, p: Expr_if(x <= 1, abs(y), 2 * x), "", ""),
    "Huber": (lambda x, y, p: Expr_if(abs(x) <= 1, x**2 / 2, abs(x) - 0.5), "", ""),
    "both ways at once": (lambda x, y, p: abs(x) + y * abs(x), "1 abs", "1 abs"),
}


@pytest.mark.parametrize("case", TERMS)
def test_signs_are_followed(case):
    objective, *expected = TERMS[case]
    assert terms(model_of(objective, x=var(), y=var(), p=var(1, 1, 2))) == tuple(expected)


@pytest.mark.parametrize(
    "bounds, expected",
    [((None, 2), ("1 abs", "")), ((0, 2), ("1 abs", "")), ((1, 2), ("", "1 abs")), ((1, None), ("", "1 abs"))],
)
def test_a_constraint_pushes_by_the_bounds_that_can_matter(bounds, expected):
    assert terms(model_of(lambda x: x, lambda x: (bounds[0], abs(x), bounds[1]), x=var())) == expected


def test_maxima_and_minima_of_an_nl_file():
    """min max(x, y, 1 - x - y) subject to min(x + 1, 2 y - 1) >= 0, and then a convex piecewise-linear term."""
    third = ADD, 1, (TIMES, -1, (ADD, "v0", "v1"))
    limit = MIN, (ADD, "v0", 1), (ADD, (TIMES, 2, "v1"), -1)
    result = alrel.solve(NlProblem(nl_file((MAX, "v0", "v1", third), [limit])))
    assert result.status is Status.OPTIMAL and (result.objective, result.x[1], *result.duals) == approx([0.5] * 3)
    result = alrel.solve(NlProblem(nl_file((ADD, (PIECEWISE, -2, -1, -1, 2, 3, "v0"), (SQUARE, "v1")))))
    assert result.status is Status.OPTIMAL and result.x == approx([2, 0], abs=1e-7)


def projection():
    """The nearest point to (3, 1/2) in a ball of the 1-norm is (radius, 0)."""
    model = model_of(lambda x, y: (x - 3) ** 2 + (y - 0.5) ** 2, x=var(0), y=var(0))
    model.radius, model.idle = pyo.Param(initialize=1, mutable=True), pyo.Var(initialize=0, bounds=(1, 1))
    model.ball = pyo.Constraint(expr=abs(model.x) + abs(model.y) <= model.radius)
    model.slack = pyo.Constraint(expr=abs(model.x - 5) + abs(model.y + 1) <= 50)
    return with_suffixes(model, "dual")


def test_results_callbacks_and_the_log_have_the_users_model(capsys):
    seen = []
    result = alrel.solve(write(projection()), callback=lambda x, line: seen.append((x, line)), print_level=5)
    assert result.status is Status.OPTIMAL and result.x == approx([1, 0], abs=1e-7)
    assert result.constraints == approx([1, 5]) and result.duals == approx([-4, 0], abs=1e-6)
    for (x, y), line in seen:
        assert line.objective == approx((x - 3) ** 2 + (y - 0.5) ** 2)
        assert line.primal_infeasibility == approx(max(0, abs(x) + abs(y) - 1))
    assert capsys.readouterr().out.count("4 abs") == 1
    assert run("alrel", "model", "-AMPL").returncode == 0
    assert read_sol().x == approx(result.x) and read_sol().duals == approx(result.duals, abs=1e-9)


def test_the_option_and_the_papers_preset_leave_the_model_as_it_is(capsys):
    for options in ({"reformulate_nonsmooth": "no"}, {"preset": "paper"}):
        alrel.solve(write(projection()), max_iter=30, print_level=5, **options)
        assert "4 abs" not in capsys.readouterr().out


@pytest.mark.parametrize("options", [{"hessian_approximation": "limited-memory"}, {"inner": "asa"}])
def test_other_methods(options):
    result = alrel.solve(write(projection()), **options)
    assert result.success and result.x == approx([1, 0], abs=1e-5)


def test_an_infeasible_model_is_reported_in_its_own_terms():
    model = model_of(lambda x, y: abs(x - y), lambda x, y: abs(x) + abs(y) <= 1, x=var(3, 2), y=var(3))
    result = solved(model)
    assert result.status is Status.INFEASIBLE and result.shifts == approx([-1]) and result.x == approx([2, 0], abs=1e-5)
    ((_, name, _, held_by),), (change,) = result.conflicts, result.repair.changes
    assert (name, held_by[0].name) == ("c1", "x") and "abs" not in result.message and "weight" not in result.message
    assert (change.name, change.attainable) in (("c1", approx(2)), ("x", approx(1)))


def test_a_ray_has_no_hidden_variable():
    result = solved(model_of(lambda x, y: abs(x - y) - x / 2, x=var(0), y=var(0)))
    assert result.status is Status.UNBOUNDED and len(result.direction) == 2 and "abs" not in result.message


def test_sensitivities_keep_a_variable_on_its_kink():
    model = projection()
    found = pyomo_alrel.sensitivities(model).derivatives([model.x, model.y, model.objective], [model.radius])
    assert np.ravel(found) == approx((1, 0, -4), abs=1e-6)


def test_a_param_that_turns_a_terms_sign_is_noticed():
    model = model_of(None, x=var(0.1, -2, 2))
    model.price = pyo.Param(initialize=1, mutable=True)
    model.objective = pyo.Objective(expr=model.price * abs(model.x) + (model.x - 0.25) ** 2)
    solver = pyo.SolverFactory("alrel_persistent")
    for price, expected in ((1, 0), (0.3, 0.1), (-1, 0.75), (0, 0.25), (2, 0)):
        model.price = price
        solver.solve(model)
        assert solver.result.status is Status.OPTIMAL and model.x.value == approx(expected, abs=1e-6)


def test_a_re_solve_is_warm():
    model, solver = projection(), pyo.SolverFactory("alrel_persistent")
    solver.solve(model)
    model.radius = 1.1
    solver.solve(model)
    assert solver.result.counts.iterations <= 2 and model.x.value == approx(1.1)


def test_a_concave_kink_is_no_minimum():
    """From x = 0, the slope on the right shows a solution. On the left, the objective falls."""
    result = solved(model_of(lambda x: x**2 + x - abs(x), x=var(0)))
    assert result.status is Status.OPTIMAL and result.x == approx([-1])


def test_a_storage_with_losses_in_its_balance():
    """The charge's sign decides the efficiency, so the kinks stand in equations. Many periods are idle."""
    prices, model = [3, 1, 2.9, 3.1, 8, 3, 3.05, 1.5, 7, 3], pyo.ConcreteModel()
    periods = range(count := len(prices))
    model.bought, model.level = pyo.Var(periods, bounds=(-1, 1)), pyo.Var(periods, bounds=(0, 1.5))
    before = [0, *model.level.values()]
    model.balance = pyo.Constraint(
        periods, rule=lambda m, t: m.level[t] == before[t] + m.bought[t] - abs(m.bought[t]) / 10
    )
    model.cost = pyo.Objective(expr=sum(prices[t] * model.bought[t] for t in periods))
    levels = np.tril(np.ones((count, count))) @ np.c_[0.9 * np.eye(count), -1.1 * np.eye(count)]
    best = linprog(
        np.r_[prices, np.negative(prices)], np.r_[levels, -levels], np.repeat([1.5, 0], count), bounds=(0, 1)
    )
    result = solved(model)
    assert result.status is Status.OPTIMAL and result.objective == approx(best.fun)


def test_a_kink_beside_complementarity():
    from pyomo.mpec import Complementarity, complements

    model = model_of(lambda x, y, z: (x - 1) ** 2 + (y - 2) ** 2 + 3 * abs(z - y), x=var(0), y=var(1), z=var(0))
    model.pair = Complementarity(expr=complements(model.x >= 0, model.y >= 0))
    assert solved(model).success and (model.x(), model.y(), model.z()) == approx((0, 2, 2), abs=1e-6)


def test_a_fit_in_the_1_norm_is_the_median_in_linear_memory():
    peaks = []
    for count in (501, 5001):
        data = np.random.default_rng(0).standard_cauchy(count)
        path = write(model_of(lambda x, data=data: pyo.quicksum(abs(x - each) for each in data), x=var(0)))
        tracemalloc.start()
        result = alrel.solve(path)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert result.status is Status.OPTIMAL and result.x == approx([np.median(data)], abs=1e-4)
    assert peaks[1] < 12 * peaks[0]


def test_a_stall_of_python_code_at_a_kink_says_so():
    def solve(function, gradient):
        return alrel.solve(alrel.Functions(function, [1.0, 2.0], gradient=gradient), max_iter=60)

    kinked = solve(lambda x: 3 * abs(x[0] - 0.3) + x @ x, lambda x: 2 * x + [3 * np.sign(x[0] - 0.3), 0])
    assert not kinked.success and "kink" in kinked.message and "by variable 0" in kinked.message
    assert "by variable 1," not in kinked.message
    smooth = alrel.solve(alrel.Functions(lambda x: (x**4).sum(), [1.0, 2.0], gradient=lambda x: 4 * x**3), max_iter=2)
    assert not smooth.success and "kink" not in smooth.message


@pytest.mark.parametrize("name", ["alrel", "alrel_persistent"])
def test_pyomos_own_max_and_min_are_taken_and_its_writer_is_left_as_it_was(name):
    model, solver = model_of(None, x=var(0), y=var(0)), pyo.SolverFactory(name)
    model.floor, model.named = pyo.Param(initialize=1.0, mutable=True), pyo.Expression(expr=model.y**2 + model.x)
    model.low = pyo.Constraint(expr=MinExpression((model.x, 2 * model.y, 9)) >= model.floor)
    model.peak = pyo.Objective(expr=MaxExpression((model.named, 3 - model.x, model.floor)) + model.y)
    for floor, objective in ((1, 2.125), (4, 10)):
        model.floor = floor
        solver.solve(model)
        assert solver.result.success and pyo.value(model.peak) == approx(objective)
    with pytest.raises(Exception, match="M(ax|in)Expression"):
        write(model)
