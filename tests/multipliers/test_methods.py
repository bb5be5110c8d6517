"""Every strategy finds the known solution, with equalities, ranges and bounds."""

import pyomo.environ as pyo
import pytest
from pytest import approx

import alrel
from alrel.options.declared import DECLARED
from models.hock_schittkowski import hs071
from tests.convex import random_convex
from tests.support import read_sol, run, with_suffixes, write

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
