"""Every pair of reformulations, under each ending. The user sees only the model, and a limit makes no success."""

import re
from itertools import combinations

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pytest import approx

import alrel
from alrel import Status
from alrel.model.nl.problem import NlProblem
from alrel.options import Options
from alrel.solver import Session
from tests.support import write

SUMMANDS = 10
HIDDEN_NAMES = re.compile(r"\(\.\.\.\) in|a long sum|a part of the model|(variable|constraint) \d")


# Each adds a part to the model, and returns its cost with the least value of that.
def epigraph(m):
    m.a = pyo.Var(initialize=2)
    return abs(m.a - 1) + m.a**2 / 4, 0.25


def held_side(m):
    m.b = pyo.Var(initialize=0)
    return m.b**2 + m.b - abs(m.b), -1.0


def long_sum(m):
    m.s = pyo.Var(range(SUMMANDS), initialize=0.3)
    return (sum(m.s.values()) - 1) ** 2 + sum(each**2 for each in m.s.values()), 1 / (SUMMANDS + 1)


def complementarity(m):
    m.u, m.v = pyo.Var(initialize=1), pyo.Var(initialize=1)
    m.pair = Complementarity(expr=complements(m.u >= 0, m.v >= 0))
    return (m.u + 1) ** 2 + (m.v - 2) ** 2, 1.0


def fixed_variable(m):
    m.f = pyo.Var(bounds=(3, 3))
    return m.f**2, 9.0


def differences(m):
    m.options = {"gradient_approximation": "finite-difference-values"}
    return 0, 0.0


PARTS = (epigraph, held_side, long_sum, complementarity, fixed_variable, differences)
each_pair = pytest.mark.parametrize(
    "pair", list(combinations(PARTS, 2)), ids=lambda pair: "+".join(part.__name__ for part in pair)
)


@pytest.fixture(autouse=True)
def short_sums_count_as_long(monkeypatch):
    monkeypatch.setattr("alrel.reformulation.long_sums.LEAST_LENGTH", SUMMANDS)


def built(pair, ending):
    """Returns the model's file, its options and its least objective. An infeasible one gets elastic constraints too."""
    m = pyo.ConcreteModel()
    m.options = {}
    m.x, m.y = pyo.Var(initialize=1), pyo.Var(initialize=1)
    costs, values = zip(*(part(m) for part in pair))
    m.row = pyo.Constraint(expr=m.x + m.y >= 2)
    if ending == "infeasible":
        m.cap = pyo.Constraint(expr=m.x**2 + m.y**2 <= 1)
    m.cost = pyo.Objective(expr=sum(costs) + m.x**2 + (-m.y if ending == "unbounded" else m.y**2))
    pyo.TransformationFactory("mpec.nl").apply_to(m)
    return write(m), m.options, sum(values) + 2


def solve_in_view(path, **options):
    """Solves, and checks that all which the user sees has the model's sizes, names and values."""
    model, seen = NlProblem.from_path(path), []
    n, m = len(model.lower), len(model.constraint_lower)
    result = alrel.solve(path, callback=lambda x, _: seen.append(len(x)), print_level=0, **options)
    assert set(seen) <= {n}
    for of_variables in (result.x, result.lower_duals, result.upper_duals, result.direction, result.bound_shifts):
        assert of_variables is None or len(of_variables) == n
    for of_constraints in (result.constraints, result.duals, result.shifts, result.dual_direction):
        assert of_constraints is None or len(of_constraints) == m
    objective, constraints = model.values(result.x)
    assert result.objective == objective and np.array_equal(result.constraints, constraints)
    assert not HIDDEN_NAMES.search(result.message), result.message
    names = {*model.variable_names, *model.constraint_names}
    assert all(set(each.components) <= names for each in result.findings)
    assert all(each.name in names for each in result.conflicts)
    assert all(change.name in names for repair in result.repairs for change in repair.changes)
    return result


@pytest.mark.parametrize(
    ("part", "link"),
    [
        (epigraph, "WithEpigraphs"),
        (held_side, "WithEpigraphs"),
        (long_sum, "WithSumsAsVariables"),
        (complementarity, "WithProducts"),
        (differences, "WithDifferences"),
    ],
)
def test_each_part_is_reformulated(part, link):
    path, options, _ = built([part], "solved")
    session = Session()
    session.solve(path, Options(options), [])
    assert link in [type(each).__name__ for each in session._answer.chain.links]


@each_pair
def test_solved(pair):
    path, options, least = built(pair, "solved")
    result = solve_in_view(path, **options)
    assert result.success and result.objective == approx(least, abs=1e-6)


@each_pair
def test_infeasible(pair):
    path, options, _ = built(pair, "infeasible")
    result = solve_in_view(path, **options)
    assert result.status is Status.INFEASIBLE
    assert {each.name for each in result.conflicts} == {"row", "cap"}
    assert result.repair and {change.name for change in result.repair.changes} <= {"row", "cap"}


@each_pair
def test_unbounded(pair):
    path, options, _ = built(pair, "unbounded")
    result = solve_in_view(path, **options)
    assert result.status is Status.UNBOUNDED and result.feasible


@each_pair
@pytest.mark.parametrize("ending", ["solved", pytest.param("infeasible", marks=pytest.mark.slow)])
def test_a_limit_at_every_iteration(pair, ending):
    """A solve may succeed at its limit only if the iterations that it lacks would have refined its answer."""
    path, options, least = built(pair, ending)
    needed = solve_in_view(path, **options).counts.iterations
    for limit in range(needed):
        result = solve_in_view(path, max_iter=limit, **options)
        assert result.counts.iterations <= limit
        if result.success:
            assert ending == "solved" and result.objective == approx(least, abs=1e-6)
        else:
            assert result.status is Status.ITERATION_LIMIT or (result.status, ending) == (
                Status.INFEASIBLE,
                "infeasible",
            )
