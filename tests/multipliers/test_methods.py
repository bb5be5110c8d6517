"""Every strategy finds the known solution, with equalities, ranges and bounds."""

import pyomo.environ as pyo
import pytest
from pytest import approx

import alrel
from alrel.options.declared import DECLARED
from models.hock_schittkowski import hs071
from tests.convex import random_convex
from tests.support import model_of, read_sol, run, solved, var, with_suffixes, write

OWN_METHOD = {"absolute": "proximal", "hybrid": "hybrid_projection", "hybrid_primal": "hybrid_extragradient"}
STRATEGIES = [
    *({"method": method} for method in DECLARED["method"].choices),
    *({"method": method, "inner": "asa"} for method in DECLARED["method"].choices[:5]),
    *(
        {"criterion": criterion, "inner": inner, "method": OWN_METHOD.get(criterion, "multipliers")}
        for criterion in DECLARED["criterion"].choices
        for inner in DECLARED["inner"].choices
    ),
    *({"penalty_rule": rule, "inner": inner} for rule in ("paper", "rate", "fixed") for inner in ("newton", "asa")),
    *(
        pytest.param({"method": "exponential", "penalty_rule": rule}, marks=pytest.mark.slow)
        for rule in ("curvature", "curvature_per_row")
    ),
    {"method": "cubic", "inner": "lbfgsb"},
    {"zeta": 1.0},
    {"zeta": 1.0, "inner": "asa"},
]


@pytest.mark.parametrize("options", STRATEGIES, ids=lambda options: " ".join(map(str, options.values())))
def test_known_solution(options):
    known = random_convex(1)
    result = alrel.solve(known.problem, tol=1e-7, retry=False, **options)
    assert result.success
    assert result.x == approx(known.x, abs=1e-4) and -result.duals == approx(known.multipliers, abs=1e-3)
    if options.get("inner", "newton") != "newton":
        assert result.counts.hessian_evaluations == 0


def test_the_papers_preset_through_the_front_ends():
    result = alrel.solve(write(hs071()), preset="paper")
    assert result.success and result.objective == approx(17.0140173, abs=1e-3)
    penalties = sorted({line.penalty for line in result.history})
    assert penalties == [5.0 ** (k + 1) for k in range(len(penalties))]
    run("alrel", "model", "-AMPL", "preset=paper")
    solver = pyo.SolverFactory("alrel")
    solver.solve(hs071(), options={"preset": "paper"})
    assert read_sol().x == solver.result.x.tolist() == result.x.tolist()


def test_the_ergodic_average_is_a_suffix():
    model, solver = with_suffixes(hs071(), "alrel_ergodic"), pyo.SolverFactory("alrel")
    solver.solve(model, options={"method": "exponential", "ergodic": True})
    assert [model.alrel_ergodic[x] for x in model.x.values()] == solver.result.ergodic_x.tolist()


def hs028():
    return model_of(
        lambda x, y, z: (x + y) ** 2 + (y + z) ** 2,
        lambda x, y, z: x + 2 * y + 3 * z == 1,
        x=var(-4), y=var(1), z=var(1),
    )  # fmt: skip


def distance_from_a_point_on_a_circle():
    return model_of(
        lambda x, y: (x - 3) ** 2 + 10 * (y - 4) ** 2, lambda x, y: x**2 + y**2 == 25, x=var(1, 0), y=var(2, 0)
    )


@pytest.mark.parametrize(
    ("build", "solution"), [(hs028, [0.5, -0.5, 0.5]), (distance_from_a_point_on_a_circle, [3, 4])]
)
@pytest.mark.parametrize(
    ("method", "inner"),
    [
        (method, inner)
        for method in DECLARED["method"].choices
        for inner in DECLARED["inner"].choices
        if inner != "newton" or method not in ("exponential", "cubic")
    ],
)
def test_an_objective_of_zero_ends_the_run(method, inner, build, solution):
    """No error is small relative to such an objective, and every multiplier vanishes."""
    result = solved(build(), method=method, inner=inner, max_iter=1000)
    assert result.status is alrel.Status.OPTIMAL and result.x == approx(solution, abs=1e-6)
