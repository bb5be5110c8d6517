"""The same, true answer in any units. Each answer is worked out from the model's own formulas."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.visitor import replace_expressions
from pytest import approx

from alrel import Status
from models import hock_schittkowski
from tests.support import model_of, solved, var, with_suffixes


def exactly(expected, rel=1e-6):
    return approx(expected, rel=rel, abs=0)


def in_other_units(model, seed, decades=6):
    """A copy in which each variable, row and the objective has a random factor; and the variables' factors."""
    random, other = np.random.default_rng(seed), pyo.ConcreteModel()

    def draw():
        return float(10 ** random.uniform(-decades, decades))

    def times(factor, *numbers):
        return tuple(None if number is None else factor * number for number in numbers)

    variables = list(model.component_data_objects(pyo.Var))
    factors = [draw() for _ in variables]
    other.x, other.rows = pyo.Var(range(len(variables))), pyo.ConstraintList()
    for new, old, factor in zip(other.x.values(), variables, factors):
        new.bounds = times(factor, *old.bounds)
        new.set_value(times(factor, old.value)[0], skip_validation=True)
    substitutes = {id(old): new / factor for new, old, factor in zip(other.x.values(), variables, factors)}
    for row in model.component_data_objects(pyo.Constraint):
        lower, upper = times(factor := draw(), row.lb, row.ub)
        other.rows.add((lower, factor * replace_expressions(row.body, substitutes), upper))
    for objective in model.component_data_objects(pyo.Objective):
        other.objective = pyo.Objective(
            expr=draw() * replace_expressions(objective.expr, substitutes), sense=objective.sense
        )
    return other, np.array(factors)


def from_zero():
    return model_of(
        lambda x, y, z: (x - 1) ** 2 + (y - 2) ** 2 + pyo.exp(z) + x * z,
        lambda x, y, z: x + y + z == 2,
        lambda x, y, z: x**2 + y <= 1.5,
        x=var(0, 0),
        y=var(0, 0),
        z=var(0),
    )


def at_zero():
    return model_of(lambda x, y: x + (y - 3) ** 2, lambda x, y: x + y <= 5, x=var(1, 0), y=var(1, 0))


def square():
    return model_of(None, lambda x, y: x * y == 6, lambda x, y: pyo.exp(x - 2) + y == 4, x=var(1.5, 0), y=var(4, 0))


def infeasible():
    return model_of(lambda x, y: x + y, lambda x, y: x**2 + y**2 <= 1, lambda x, y: x + y >= 3, x=var(1), y=var(0.5))


def infeasible_and_linear():
    return model_of(lambda x, y: x - y, lambda x, y: x + y <= 1, lambda x, y: x + 2 * y >= 3, x=var(0, 0), y=var(0, 0))


def unbounded():
    return model_of(lambda x, y: y - 2 * x, lambda x, y: x - y <= 1, x=var(0, 0), y=var(0, 0))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("build", "status"),
    [
        *(
            (build, Status.OPTIMAL)
            for build in (hock_schittkowski.hs071, hock_schittkowski.hs006, from_zero, at_zero, square)
        ),
        (infeasible, Status.INFEASIBLE),
        (infeasible_and_linear, Status.INFEASIBLE),
        (unbounded, Status.UNBOUNDED),
    ],
)
def test_other_units_give_the_same_status_and_point(build, status, seed):
    model = build()
    other, factors = in_other_units(model, seed)
    assert solved(model).status is status and solved(other).status is status
    if status is Status.OPTIMAL:
        expected = [x.value for x in model.component_data_objects(pyo.Var)]
        assert [x.value for x in other.x.values()] / factors == approx(expected, abs=1e-5)


@pytest.mark.parametrize("start", [None, 1e-3, 1.0])
@pytest.mark.parametrize("amount", [1e-7, 1e-12, 1e-20])
def test_a_trace_amount_in_a_row(amount, start):
    model = model_of(None, lambda h, p: h == amount, lambda h, p: p == -pyo.log10(h), h=var(start, 0), p=var(0))
    assert solved(model).status is Status.OPTIMAL and model.p() == exactly(-math.log10(amount))


@pytest.mark.parametrize("amount", [1e-6, 1e-10])
def test_a_trace_amount_that_the_objective_decides(amount):
    """Gibbs's energy of two isomers is least where their ratio is the equilibrium constant."""
    model = model_of(
        lambda a, b: a * pyo.log(a) + b * (pyo.log(b) - math.log(amount)),
        lambda a, b: a + b == 1,
        a=var(0.5, 0),
        b=var(0.5, 0),
    )
    assert solved(model).success and model.b() / model.a() == exactly(amount, 1e-2)


@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_a_tiny_or_a_huge_row_and_its_dual(factor):
    model = with_suffixes(model_of(lambda x: x**2, lambda x: factor * x >= 3 * factor, x=var()), "dual")
    assert solved(model).status is Status.OPTIMAL and (model.x(), model.dual[model.c1]) == exactly((3, 6 / factor))


def test_a_flat_objective():
    model = with_suffixes(
        model_of(
            lambda x, y: 1e-14 * x * y**2, lambda x, y: x + y <= 3, sense=pyo.maximize, x=var(0.2, 0), y=var(0.2, 0)
        ),
        "dual",
    )
    assert solved(model).status is Status.OPTIMAL and (model.x(), model.y(), model.dual[model.c1]) == exactly(
        (1, 2, 4e-14)
    )


@pytest.mark.parametrize("capacity", [1, 10], ids=["used", "unused"])
def test_a_big_m_cost_beside_small_ones(capacity):
    model = model_of(
        lambda x, y, z, s: 1e8 * s + 1e-2 * (x + 2 * y**2) - 1e-3 * z,
        lambda x, y, z, s: x + y >= 1,
        lambda x, y, z, s: z + 5 - s <= capacity,
        x=var(0, 0),
        y=var(0, 0),
        z=var(0, 0, 2),
        s=var(0, 0),
    )
    assert solved(with_suffixes(model, "dual")).success
    assert (model.x(), model.y(), model.dual[model.c1]) == exactly((0.75, 0.25, 1e-2), 1e-3)
    assert (model.z(), model.s()) == approx((0, 4) if capacity == 1 else (2, 0), abs=1e-4)


def test_a_long_valley_is_followed_to_its_end():
    model = model_of(lambda x, y: 1e8 * (y - x**2) ** 2 + 1e-3 * (x - 1.05) ** 2 + 1e-6, x=var(1), y=var(1))
    assert solved(model).success and model.x() == approx(1.05, abs=1e-4)


def test_a_minimum_at_zero_is_exactly_there():
    model = model_of(lambda x, y: x**4 + y**2, x=var(3), y=var(0, 0))
    assert solved(model).status is Status.OPTIMAL and (model.x(), model.y()) == (0, 0)


def test_the_start_is_placed_after_scaling():
    model = model_of(lambda x, y: (1e9 * x - 2) ** 2 + y**2, x=var(1e-9, 0), y=var(1))
    assert solved(model.clone()).history[0].objective == approx(2)
    with_suffixes(model, "scaling_factor", direction=pyo.Suffix.EXPORT).scaling_factor[model.x] = 1e9
    assert solved(model, nlp_scaling_method="user-scaling").history[0].objective == approx(2)


def test_the_verdict_holds_in_the_users_scales():
    """A loose tolerance would let Newton's method stop early."""

    def violation(factor):
        model = model_of(None, lambda x: (x - 1) ** 3 + x == 1000, x=var(100))
        with_suffixes(model, "scaling_factor", direction=pyo.Suffix.EXPORT).scaling_factor[model.c1] = factor
        return solved(model, nlp_scaling_method="user-scaling", tol=0.5, constr_viol_tol=1e3).residuals.primal

    assert violation(1e-6) > 1e-9 >= violation(5e8)


def test_a_small_coefficient_is_no_conflict():
    model = model_of(lambda x, y: x + y, lambda x, y: 1e-12 * x + y >= 3, x=var(0, 0), y=var(0, 0, 1))
    assert solved(model).status is Status.OPTIMAL and model.x() == exactly(2e12)


def test_a_conflict_among_tiny_rows_is_proved():
    result = solved(model_of(lambda x: x, lambda x: 1e-9 * x >= 2e-9, lambda x: 1e-10 * x <= 1e-10, x=var()))
    assert result.status is Status.INFEASIBLE and len(result.conflicts) == 2


def test_a_row_that_is_met_only_at_infinity_has_no_certificate():
    solver = pyo.SolverFactory("alrel")
    solver.solve(model_of(lambda x: x, lambda x: 1 / x <= 0, x=var(1, 1)), load_solutions=False)
    assert solver.result.status is Status.STALLED


@pytest.mark.parametrize("upper", [None, 900])
def test_a_huge_product_is_bounded(upper):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(16), bounds=(0, upper), initialize=1)
    model.total = pyo.Constraint(expr=sum(model.x.values()) <= 1600)
    model.product = pyo.Objective(expr=math.prod(model.x.values()), sense=pyo.maximize)
    assert solved(model).success and [x() for x in model.x.values()] == exactly([100] * 16)


def test_a_ray_of_small_costs_beside_a_large_one():
    result = solved(model_of(lambda x, s: 1e9 * s - 1e-4 * x, lambda x, s: x + s >= 1, x=var(0, 0), s=var(0, 0)))
    assert result.status is Status.UNBOUNDED and sorted(result.direction) == [0, 1]


def test_a_limit_at_infinity_is_not_unbounded():
    solver = pyo.SolverFactory("alrel")
    solver.solve(model_of(lambda x: 1 / x, x=var(1, 1)), load_solutions=False)
    assert solver.result.status is not Status.UNBOUNDED and solver.result.objective < 1e-8


@pytest.mark.parametrize(("bound", "options"), [(1e19, {}), (1e9, {"nlp_upper_bound_inf": 1e8})])
def test_a_huge_bound_is_none(bound, options):
    assert solved(model_of(lambda x: -x, x=var(0, 0, bound)), **options).status is Status.UNBOUNDED
    assert solved(model_of(lambda x: -x, x=var(0, 0, bound / 100)), **options).x == exactly([bound / 100])


def test_a_feasible_start_solves_a_model_without_an_objective():
    result = solved(model_of(None, lambda x, y: x * y >= 1, x=var(2, 0, 10), y=var(3, 0)))
    assert result.status is Status.OPTIMAL and result.counts.iterations == 0 and not result.duals.any()


@pytest.mark.parametrize("objective", [None, lambda x, y: (y - 1) ** 2 + x])
def test_a_computed_zero_beyond_a_bound_is_no_conflict(objective):
    model = model_of(objective, lambda x, y: x == 0.3 - 0.1 - 0.2, lambda x, y: x + y >= 2, x=var(0, 0), y=var(0))
    assert solved(model).success and 0 <= model.x() < 1e-8


def test_rounding_far_out_does_not_hide_a_conflict():
    model = model_of(None, lambda x, y: 0.1 * x - 0.3 * y == 1, lambda x, y: x / 3 - y == 2, x=var(1), y=var(1))
    assert solved(model).status is Status.INFEASIBLE


@pytest.mark.parametrize(("total", "status"), [(0.3, Status.OPTIMAL), (0.3001, Status.INFEASIBLE)])
def test_a_row_of_fixed_variables_may_be_off_by_rounding(total, status):
    model = model_of(lambda x, a, b: (x - a) ** 2, lambda x, a, b: a + b == total, x=var(), a=var(0.1), b=var(0.2))
    model.a.fix()
    model.b.fix()
    assert solved(model).status is status and model.x() == approx(0.1)


def test_a_trace_that_an_inequality_asks_for():
    model = model_of(lambda x, y: x + 2 * y, lambda x, y: x + y >= 1e-11, x=var(1, 0), y=var(1, 0))
    assert solved(model).success and (model.x(), model.y()) == approx((1e-11, 0), abs=1e-14)


def test_a_conflict_between_traces():
    assert (
        solved(model_of(lambda x: x, lambda x: x >= 2e-9, lambda x: x <= 1e-9, x=var(1, 0))).status is Status.INFEASIBLE
    )


def test_a_very_flat_minimum_inside_a_box_is_reached():
    model = model_of(lambda x, y: x**10 + y**10, x=var(0.3, -0.5, 0.4), y=var(-0.2, -0.5, 0.4))
    result = solved(model)
    assert result.status is Status.OPTIMAL and result.x == approx([0, 0], abs=1e-4)


def test_large_slacks_that_vanish_leave_an_objective_as_near_zero_as_in_ipopt():
    model = model_of(
        lambda x, y, over, under: over + under,
        lambda x, y, over, under: 1e7 * x / y + over - under == 4e6,
        x=var(10, 10, 50),
        y=var(10, 10, 50),
        over=var(0, 0),
        under=var(0, 0),
    )
    assert solved(model).objective == approx(0, abs=1e-6)


def test_a_computed_zero_is_no_conflict_among_variables_that_start_near_zero():
    """As they do when the start is an earlier solution."""
    rows = lambda x, y, z: x - y == -2e-15, lambda x, y, z: y + z == 0
    model = model_of(lambda x, y, z: x + y + z, *rows, x=var(1e-11, 0), y=var(1e-11, 0), z=var(1e-11, 0))
    assert solved(model, max_iter=300).status is not Status.INFEASIBLE
