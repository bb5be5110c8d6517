"""alrel.Persistent gives what a fresh solve gives, for less."""

import numpy as np
import pytest
from pytest import approx

import alrel
from alrel.linalg import symmetric
from models import hock_schittkowski
from models.callbacks import Oscillator
from models.epidemic import Epidemic
from tests.support import write


def nearest(target):
    """The point of a disc that is nearest to the target, which is data."""
    return alrel.Functions(
        lambda x: (x - target) @ (x - target),
        [0.0, 0.0],
        gradient=lambda x: 2 * (x - target),
        constraints=lambda x: [x @ x],
        constraint_upper=1,
        jacobian=lambda x: [2 * x],
        hessian=lambda x, weight, weights: 2 * (weight + weights[0]) * np.eye(2),
    )


def test_new_data_are_seen_even_at_the_same_point():
    target = np.array([3.0, 4.0])
    solver = alrel.Persistent(nearest(target), print_level=0)
    assert solver.result is None and solver.solve().x == approx([0.6, 0.8])
    target[:] = 4, 3
    result = solver.solve()
    assert result is solver.result and result.x == approx([0.8, 0.6]) and result.duals == approx([-4])
    assert result.counts.function_evaluations < 25


def test_bounds_stay_until_they_are_changed_and_may_fix_a_variable():
    solver = alrel.Persistent(nearest(np.array([3.0, 4.0])), print_level=0)
    assert solver.solve(constraint_upper=4).x == approx([1.2, 1.6])
    assert solver.solve(lower=[0, -np.inf], upper=[0, np.inf]).x == approx([0, 2])
    assert solver.solve().x == approx([0, 2])
    assert solver.solve(upper=np.inf, constraint_upper=np.inf).x == approx([3, 4])


def test_a_start_chooses_among_optima_and_options_hold_for_one_solve():
    solver = alrel.Persistent(alrel.Functions(lambda x: (x[0] ** 2 - 1) ** 2, [2.0]), print_level=0)
    assert solver.solve(max_iter=1).status is alrel.Status.ITERATION_LIMIT
    assert solver.solve().x == approx([1]) and solver.solve([-1.5], warm_start_init_point="no").x == approx([-1])


def test_neither_a_failure_nor_bad_input_spoils_the_next_solve():
    solver = alrel.Persistent(nearest(np.array([3.0, 4.0])), print_level=0)
    solver.solve().x[:] = np.nan
    assert solver.solve(lower=2).status is alrel.Status.INFEASIBLE
    with pytest.raises(alrel.ModelError, match="upper has 3 entries, not 2"):
        solver.solve(lower=-9, upper=[1, 2, 3])
    with pytest.raises(alrel.ModelError, match="not a number"):
        solver.solve(upper=np.nan)
    assert solver.solve(lower=0).x == approx([0.6, 0.8])


def test_the_ordering_is_made_once(monkeypatch):
    model = Oscillator(200)
    functions = alrel.Functions(
        model.objective,
        np.zeros(600),
        gradient=model.gradient,
        upper=1,
        lower=-1,
        constraints=model.constraints,
        constraint_lower=np.zeros(400),
        constraint_upper=np.zeros(400),
        jacobian=model.jacobian,
        jacobian_structure=model.jacobianstructure(),
        hessian=lambda x, weight, weights: model.hessian(x, weights, weight),
        hessian_structure=model.hessianstructure(),
    )
    solver = alrel.Persistent(functions, print_level=0)
    cold = solver.solve()
    monkeypatch.setattr(symmetric.SymmetricSolver, "__init__", lambda *_: pytest.fail("a new ordering"))
    model.h *= 1.01
    warm = solver.solve()
    assert warm.success and warm.objective != cold.objective and 2 * warm.counts.iterations < cold.counts.iterations


def test_without_a_hessian_a_re_solve_takes_fewer_simulations():
    model = Epidemic(40)
    solver = alrel.Persistent(model.functions(), print_level=0)
    solver.solve()
    model.limit *= 1.02
    warm, cold = solver.solve(), alrel.solve(model.functions(), print_level=0)
    assert warm.objective == approx(cold.objective, rel=1e-7)
    assert warm.counts.gradient_evaluations < 0.8 * cold.counts.gradient_evaluations


def test_an_nl_file():
    write(hock_schittkowski.hs071(), "model.nl")
    solver = alrel.Persistent("model.nl", print_level=0)
    assert solver.solve().objective == approx(17.0140173)
    assert solver.solve(upper=4.5).x.max() == approx(4.5)


def test_a_variable_without_any_effect_stays_where_it_is():
    target = np.array([3.0, 4.0, 0.0])
    is_used = np.array([1.0, 1.0, 0.0])
    functions = alrel.Functions(
        lambda x: is_used @ (x - target) ** 2,
        [0.0, 0.0, 7.0],
        gradient=lambda x: 2 * is_used * (x - target),
        constraints=lambda x: [is_used @ x**2],
        constraint_upper=1,
        jacobian=lambda x: [2 * is_used * x],
        hessian=lambda x, weight, weights: 2 * (weight + weights[0]) * np.diag(is_used),
    )
    solver = alrel.Persistent(functions, print_level=0)
    for _ in range(20):
        target[0] += 0.1
        assert solver.solve().x == approx([*target[:2] / np.linalg.norm(target), 7])
