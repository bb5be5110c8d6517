"""The code against what the papers prove."""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.linalg import norm
from pytest import approx

from alrel.multipliers.criteria import CRITERIA, CriterionSettings
from alrel.options.declared import Options
from alrel.solver import Session
from tests.convex import quadratic_program, random_convex

pytestmark = pytest.mark.slow

PLAIN = {"nlp_scaling_method": "none", "retry": False, "penalty_rule": "fixed"}
SEEDS = range(5)


@pytest.fixture
def updates(monkeypatch):
    """Solves, and lists every multiplier update."""

    def solve(problem, criterion, settings={}, **options):  # noqa: B006
        found, base = [], CRITERIA[criterion]

        class Recorder(base):
            def advance(self, iterate):
                w, sigma, holds = self.state.w, self.sigma, self.holds(iterate)
                super().advance(iterate)
                found.append(
                    SimpleNamespace(
                        x=iterate.point.x, multipliers=iterate.multipliers, y=iterate.residual, w=w, sigma=sigma,
                        next_w=self.state.w, holds=holds, p=iterate.subproblem.multipliers,
                        c=iterate.subproblem.penalty, center=iterate.subproblem.center,
                    )
                )  # fmt: skip

        with monkeypatch.context() as patch:
            patch.setitem(CRITERIA, criterion, Recorder)
            given = CriterionSettings.replaced(Options(PLAIN | options | {"criterion": criterion}), **settings)
            return Session().solve(problem, given, []), found

    return solve


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("inner", ["asa", pytest.param("lbfgsb", marks=pytest.mark.slow)])
def test_inequality_43(updates, seed, inner):
    known, plain_w = random_convex(seed), {"subproblems_without_w": 1, "most_resets": 0}
    _, found = updates(known.problem, "relative", plain_w, inner=inner, penalty_init=1, tol=1e-7, max_iter=3000)
    assert len(found) > 10
    for k in found[1:]:
        before = norm(k.p - known.multipliers) ** 2 + norm(k.w - known.x) ** 2
        after = norm(k.multipliers - known.multipliers) ** 2 + norm(k.next_w - known.x) ** 2
        allowance = 1e-12 if k.holds else 1e-7  # (60) may accept an error of tol / 10 instead
        assert after <= before - (1 - k.sigma) * norm(k.multipliers - k.p) ** 2 + allowance


def test_w_starts_late_and_is_reset_at_most_five_times(updates):
    _, found = updates(random_convex(0).problem, "relative", {"reset_ratio": 0}, inner="asa", penalty_init=1)
    assert [k.w is None for k in found[:5]] == [True, True, True, False, False]
    assert 1 <= sum(not np.array_equal(old.next_w, new.w) for old, new in pairwise(found[2:])) <= 5


def equality_program(seed):
    known = random_convex(seed)
    matrix = known.matrix[:3]
    target = matrix @ known.x
    system = np.block([[known.hessian, matrix.T], [matrix, np.zeros((3, 3))]])
    multipliers = np.linalg.solve(system, np.r_[-known.cost, target])[6:]
    problem = quadratic_program(known.hessian, known.cost, matrix, target, target)
    return problem, known.hessian, known.cost, matrix, target, multipliers


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("inner", ["newton", "asa"])
def test_sigma_zero_is_exact_minimization(updates, seed, inner):
    problem, hessian, cost, matrix, target, _ = equality_program(seed)
    _, found = updates(problem, "relative", inner=inner, sigma=0, penalty_init=2)
    p = found[0].p
    assert len(found) > 3
    for k in found:
        x = np.linalg.solve(hessian + 2 * matrix.T @ matrix, matrix.T @ (2 * target - p) - cost)
        p = p + 2 * (matrix @ x - target)
        assert np.r_[k.x, k.multipliers] == approx(np.r_[x, p], abs=1e-7)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("penalty", [3, 30, 300])
def test_the_linear_rate_improves_as_one_over_c(updates, seed, penalty):
    """The dual's Hessian is A H^-1 A', so an update shrinks the error by 1 + c times one of its eigenvalues."""
    problem, hessian, _, matrix, _, multipliers = equality_program(seed)
    least, *_, most = np.linalg.eigvalsh(matrix @ np.linalg.solve(hessian, matrix.T))
    _, found = updates(problem, "exact", inner="asa", penalty_init=penalty, tol=1e-11)
    rates = [norm(k.multipliers - multipliers) / norm(k.p - multipliers) for k in found[:2]]
    assert len(rates) == 2 and all(
        0.99 / (1 + penalty * most) <= rate <= 1.01 / (1 + penalty * least) for rate in rates
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_multipliers_end_on_a_linear_program(updates, seed):
    """Rockafellar's theorem 6: the error does not fade, but drops to nothing in one update."""
    known = random_convex(seed, curvature=0)
    result, found = updates(known.problem, "exact", inner="asa", penalty_init=1, tol=1e-9)
    errors = [norm(multipliers - known.multipliers) for multipliers in (*(k.p for k in found), -result.duals)]
    assert errors[-1] < 1e-7 and all(error > 1e-3 or error < 1e-7 for error in errors)


@pytest.mark.parametrize("seed", SEEDS)
def test_proximal_minimization_ends_on_a_linear_program(updates, seed):
    """His theorem 3."""
    known = random_convex(seed, curvature=0)
    known.problem.x0 = known.x + 50
    result, found = updates(known.problem, "exact", method="proximal_minimization", tol=1e-9)
    errors = [norm(x - known.x) for x in (*(k.center for k in found), result.x)]
    assert errors[-1] < 1e-6 and all(error > 1e-3 or error < 1e-6 for error in errors)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("method", ["hybrid_extragradient", "hybrid_projection"])
def test_hybrid_steps_never_move_away_from_the_solution(updates, seed, method):
    known = random_convex(seed)
    _, found = updates(known.problem, "hybrid", method=method, inner="asa", penalty_init=2, tol=1e-6, max_iter=3000)
    distances = [norm(np.r_[k.center - known.x, k.p - known.multipliers]) for k in found]
    assert len(distances) > 5 and all(new <= old + 1e-6 for old, new in pairwise(distances))


def test_chiche_and_gilberts_example_3_2(updates):
    r = 0.1
    problem = quadratic_program([[1]], [0], [[1], [1]], [-1, 2], [0, 3], duals=-r * np.array([-1, 2]), x0=[1])
    _, found = updates(problem, "exact", inner="asa", penalty_init=r, max_iter=200)
    assert found[0].multipliers == approx([0, 0], abs=1e-8)
    assert found[1].multipliers == approx(-r / (1 + 2 * r) * np.array([-2 * r, 2 + 2 * r]), abs=1e-8)
    distances = [norm((k.p - k.multipliers) / r - [-1, 1]) for k in found[:2]]
    assert distances == approx([1, 2**0.5 / (1 + 2 * r)])


def test_the_rate_rule_reaches_its_rate_with_a_bounded_penalty(updates):
    problem, *_, multipliers = equality_program(0)
    _, found = updates(problem, "exact", inner="asa", penalty_rule="rate", rate=0.05, penalty_init=0.01, tol=1e-10)
    errors = [error for k in found if (error := norm(k.multipliers - multipliers)) > 1e-8]
    assert errors[1] > 0.5 * errors[0] and errors[-1] < 0.05 * errors[-2] and found[-1].c < 1e4


def test_ecksteins_subproblems_without_a_minimizer(updates):
    """Minimize 0 subject to x >= 0. Criterion (17) can still be met, and then p <= epsilon / max(1, x)."""
    problem = quadratic_program([[0]], [0], [[1]], 0, None, x0=[-1])
    result, found = updates(problem, "bregman", method="exponential", penalty_init=1)
    assert result.success and result.x[0] >= 0 and abs(result.duals[0]) <= 1e-8 and found
    for number, k in enumerate(found, 1):
        assert 0 < -k.multipliers[0] <= 0.25**number / max(1, k.x[0])


def test_the_ergodic_average_40(updates):
    result, found = updates(random_convex(0).problem, "bregman", method="cubic", ergodic=True, penalty_rule="algencan")
    points, weights = [k.x for k in found] + [result.x], [k.c for k in found] + [result.history[-1].penalty]
    assert result.ergodic_x == approx(np.average(points, axis=0, weights=weights), abs=1e-6)


def test_zeta_bounds_the_error_by_the_square_of_the_step(updates):
    """Eckstein and Silva's (46)."""

    def excesses(**options):
        _, found = updates(random_convex(0).problem, "relative", inner="asa", penalty_init=1, **options)
        return [norm(k.y) > max(0.01 * norm(k.multipliers - k.p) ** 2, 1e-8) for k in found]

    assert any(excesses()) and not any(excesses(zeta=0.01))
