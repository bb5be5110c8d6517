"""Under Newton's method, the penalty follows what the steps and the multipliers show."""

import math

import numpy as np
import pyomo.environ as pyo
from pytest import approx

from alrel.multipliers.penalty import PenaltySettings
from models.hock_schittkowski import hs071
from tests.support import model_of, solved, solved_with, var


def penalties(result):
    return np.array([line.penalty for line in result.history])


def test_it_hardens_on_a_regular_model_and_saves_the_update():
    def circle():
        return model_of(lambda x, y: (x - 3) ** 2 + y**2, lambda x, y: x**2 + y**2 == 1, x=var(1), y=var(0.5))

    hardened, fixed = solved(circle()), solved_with(PenaltySettings, {"hard": 0.0}, circle())
    assert hardened.objective == approx(4) and penalties(hardened)[-1] > penalties(hardened)[0]
    assert hardened.counts.multiplier_updates < fixed.counts.multiplier_updates
    assert hardened.counts.iterations < fixed.counts.iterations


def test_a_first_penalty_that_the_user_gives_changes_only_at_updates():
    result = solved(hs071(), penalty_init=1e3)
    changes = np.diff(penalties(result)[:-2]) != 0  # the last two may be polishing steps
    assert all(line.multipliers_updated for line, has_changed in zip(result.history[1:], changes) if has_changed)


def network(size=7, commodities=6):
    """Every node has its balance, so one of each commodity's follows from the others."""
    nodes = [(i, j) for i in range(size) for j in range(size)]
    arcs = [(a, b) for a in nodes for b in nodes if abs(a[0] - b[0]) + abs(a[1] - b[1]) == 1]
    model, random = pyo.ConcreteModel(), np.random.default_rng(0)
    model.flow = pyo.Var(range(commodities), range(len(arcs)), bounds=(0, None), initialize=0)
    model.balance = pyo.ConstraintList()
    for k in range(commodities):
        supplies = random.integers(-400, 400, len(nodes))
        supplies[0] -= supplies.sum()
        for node, supply in zip(nodes, supplies.tolist()):
            signs = [(a == node) - (b == node) for a, b in arcs]
            model.balance.add(sum(sign * model.flow[k, j] for j, sign in enumerate(signs) if sign) == supply)
    loads = [sum(model.flow[:, j]) for j in range(len(arcs))]
    model.cost = pyo.Objective(expr=sum(load + 30 * (load / 1000) ** 5 for load in loads))
    return model


def test_it_softens_where_the_constraints_are_dependent():
    softened, kept = solved(network()), solved_with(PenaltySettings, {"softens": False}, network())
    regular = penalties(softened)[[not line.restoration for line in softened.history]]
    assert softened.success and softened.objective == approx(kept.objective) and (np.diff(regular) < 0).any()
    assert softened.counts.factorizations < kept.counts.factorizations


def test_it_grows_faster_while_the_multipliers_keep_growing():
    def cusp():
        return model_of(lambda x, y: (x - 2) ** 2 + y**2, lambda x, y: (1 - x) ** 3 >= y, x=var(-2, 0), y=var(-2, 0))

    fast, plain = solved(cusp()), solved_with(PenaltySettings, {"growing": math.inf}, cusp())
    assert fast.objective == approx(1) and fast.counts.multiplier_updates < plain.counts.multiplier_updates
