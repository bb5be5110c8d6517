"""Linear programs whose solutions lie far from the start, against HiGHS."""

import numpy as np
import pyomo.environ as pyo
from pytest import approx
from scipy.optimize import linprog

import alrel
from alrel.inner.newton.mehrotra_start import MehrotraStartSettings
from tests.support import solved_with


def distant_program(seed):
    """It starts beside its bounds, and its rows ask for values of up to a million."""
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(20, 50)) * (random.random((20, 50)) < 0.3)
    wanted, cost = matrix @ 10 ** random.uniform(0, 6, 50), random.uniform(0.1, 2, 50)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(50), initialize=1, bounds=(0, None))
    x = np.array(list(model.x.values()), object)
    model.rows = pyo.Constraint(range(20), rule=lambda _, i: matrix[i] @ x == wanted[i])
    model.objective = pyo.Objective(expr=cost @ x)
    return model, linprog(cost, A_eq=matrix, b_eq=wanted).fun


def test_mehrotras_start_saves_iterations_and_loses_no_optimum():
    def iterations(**changes):
        total = 0
        for model, optimum in map(distant_program, range(6)):
            result = solved_with(MehrotraStartSettings, changes, model)
            assert result.status is alrel.Status.OPTIMAL and result.objective == approx(optimum, rel=1e-7)
            total += result.counts.iterations
        return total

    assert iterations() < 0.5 * iterations(short_step=0.0)
