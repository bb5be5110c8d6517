"""Random nested expressions, in several spellings, against formulations that share nothing with alrel's."""

from functools import reduce

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.optimize import linprog

from alrel import Status
from tests.support import solved

SEEDS = range(12)
BOX = 3.0


def affine(random, n):
    return "affine", random.integers(-3, 4, n) * (random.random(n) < 0.7), random.integers(-8, 9) / 4


def convex(random, n, depth):
    """A tree of tuples."""
    kind = random.choice(["abs", "max", "sum", "hinge", "negated min"]) if depth else "affine"
    if kind in ("affine", "abs"):
        return affine(random, n) if kind == "affine" else ("abs", affine(random, n))
    parts = [convex(random, n, random.integers(depth)) for _ in range(random.integers(2, 4))]
    if kind == "hinge":
        return "max", parts[0], ("affine", np.zeros(n), 0.0)
    if kind == "negated min":
        return "sum", (-1, ("min", *(("sum", (-1, each)) for each in parts)))
    return (kind, *parts) if kind == "max" else (kind, *((random.integers(1, 5) / 2, each) for each in parts))


def indefinite(random, n, depth):
    if not depth:
        return affine(random, n)
    kind, parts = (
        random.choice(["abs", "max", "min", "sum"]),
        [indefinite(random, n, random.integers(depth)) for _ in "ab"],
    )
    if kind == "sum":
        return kind, *((random.choice([-1, 0.5, 1]), each) for each in parts)
    return (kind, parts[0]) if kind == "abs" else (kind, *parts)


class Writer:
    """`defined` gives each term a variable and an equation, which hide the way that it is pushed."""

    def __init__(self, n, spelling, start):
        self.spelling, self.model = spelling, pyo.ConcreteModel()
        model = self.model
        model.x = pyo.Var(range(n), bounds=(-BOX, BOX), initialize=start)
        model.named, model.defined = pyo.Expression(pyo.Any), pyo.VarList()
        model.constraints = pyo.ConstraintList()

    def __call__(self, tree):
        kind, *parts = tree
        if kind == "affine":
            return sum(float(a) * x for a, x in zip(parts[0], self.model.x.values())) + float(parts[1])
        if kind == "sum":
            return sum(float(factor) * self(each) for factor, each in parts)
        written = [self(each) for each in parts]
        if kind == "abs":
            a = written[0]
            return self.kept(pyo.Expr_if(a >= 0, a, -a) if self.spelling == "if" else abs(a))
        return reduce(lambda a, b: self.kept(self.extreme(a, b, 1 if kind == "max" else -1)), written)

    def extreme(self, a, b, sign):
        if self.spelling == "if":
            return pyo.Expr_if(a >= b, a, b) if sign > 0 else pyo.Expr_if(a > b, b, a)
        return (a + b + sign * abs(a - b)) / 2

    def kept(self, term):
        model = self.model
        if self.spelling == "defined":
            model.constraints.add((variable := model.defined.add()) == term)
            return variable
        if self.spelling == "named":
            model.named[len(model.named)] = term
            return model.named[len(model.named) - 1]
        return term


def value(tree, x):
    kind, *parts = tree
    if kind == "affine":
        return parts[0] @ x + parts[1]
    if kind == "sum":
        return sum(factor * value(each, x) for factor, each in parts)
    return (
        abs(value(parts[0], x)) if kind == "abs" else {"max": max, "min": min}[kind](value(each, x) for each in parts)
    )


def planes(tree):
    """A convex tree is the largest of these affine functions, and a concave one the smallest."""
    kind, *parts = tree
    if kind == "affine":
        return np.array([[*parts[0], parts[1]]], float)
    if kind == "abs":
        return np.r_[planes(parts[0]), -planes(parts[0])]
    if kind != "sum":
        return np.concatenate([planes(each) for each in parts])
    scaled = [factor * planes(each) for factor, each in parts]
    return reduce(lambda a, b: np.unique((a[:, None] + b).reshape(-1, a.shape[1]), axis=0), scaled)


@pytest.mark.parametrize("spelling", ["abs", "if", "named", "defined"])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_convex_model_has_the_optimum_of_its_linear_program(seed, spelling):
    random = np.random.default_rng(seed)
    n = random.integers(2, 6)
    cost, limit = convex(random, n, 3), convex(random, n, 2)
    most = value(limit, random.uniform(-1, 1, n)) + 0.25
    writer = Writer(n, spelling, 0)
    model = writer.model
    model.objective = pyo.Objective(expr=writer(cost) + model.x[0] / 8)
    model.limit = pyo.Constraint(expr=writer(limit) + model.x[1] / 8 <= most)

    of_cost, of_limit = planes(cost), planes(limit)
    of_limit[:, 1] += 1 / 8
    matrix = np.block([[of_cost[:, :n], -np.ones((len(of_cost), 1))], [of_limit[:, :n], np.zeros((len(of_limit), 1))]])
    sides, costs = -np.r_[of_cost[:, n], of_limit[:, n] - most], np.r_[1 / 8, np.zeros(n - 1), 1]
    best = linprog(costs, matrix, sides, bounds=[(-BOX, BOX)] * n + [(None, None)])

    result = solved(model)
    assert result.status is Status.OPTIMAL and result.objective == approx(best.fun, abs=2e-6)
    assert pyo.value(model.objective) == approx(result.objective) and model.limit.uslack() > -1e-7
    assert spelling == "defined" or result.counts.iterations < 25


@pytest.mark.parametrize("spelling", ["abs", "if", "defined"])
@pytest.mark.parametrize("seed", SEEDS)
def test_no_direction_descends_from_the_solution_of_a_nonconvex_model(seed, spelling):
    random = np.random.default_rng(seed)
    n = random.integers(2, 5)
    cost, wanted = ("sum", (1, convex(random, n, 2)), (1, indefinite(random, n, 3))), random.uniform(-1, 1, n)
    writer = Writer(n, spelling, dict(enumerate(random.uniform(-1, 1, n))))
    model = writer.model
    model.objective = pyo.Objective(expr=writer(cost) + sum((model.x[j] - wanted[j]) ** 2 for j in range(n)))
    result = solved(model)
    x = np.array([each.value for each in model.x.values()])
    nearby = np.clip(x + 1e-4 * random.standard_normal((300, n)), -BOX, BOX)
    least = min(value(cost, y) + ((y - wanted) ** 2).sum() for y in nearby)
    assert result.status is Status.OPTIMAL and least > result.objective - 1e-6
    assert value(cost, x) + ((x - wanted) ** 2).sum() == approx(result.objective, abs=1e-6)


@pytest.mark.parametrize("spelling", ["plain", "defined"])
@pytest.mark.parametrize("seed", SEEDS)
def test_norms_shrink_their_groups_by_the_formula(seed, spelling):
    """min |x - a|^2 / 2 + w |x - c| has the solution c + max(0, 1 - w / |a - c|) (a - c), and often that is c."""
    random = np.random.default_rng(seed)
    groups, size, unit = random.integers(1, 6), random.integers(2, 5), 10.0 ** random.integers(-3, 4)
    wanted, centres = unit * random.standard_normal((2, groups, size)) * [[[1]], [[seed % 2]]]
    weights = unit * random.uniform(0.5, 4, groups)
    writer = Writer(groups * size, spelling, None)
    model = writer.model
    model.x.setlb(None), model.x.setub(None)
    x = np.array(list(model.x.values()), object).reshape(groups, size)
    norms = [writer.kept(pyo.sqrt(sum(each**2 for each in row))) for row in x - centres]
    model.objective = pyo.Objective(
        expr=sum(each**2 for each in (x - wanted).flat) / 2 + sum(weights * np.array(norms, object))
    )
    result = solved(model)
    shares = np.maximum(0, 1 - weights / np.linalg.norm(wanted - centres, axis=1))
    assert result.status is Status.OPTIMAL
    assert [each.value for each in x.flat] == approx(
        (centres + shares[:, None] * (wanted - centres)).ravel(), abs=1e-5 * unit
    )
