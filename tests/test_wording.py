"""The sentences of the log and of the reports. Other tests assert statuses, numbers and names, and no wording."""

import re

import pyomo.environ as pyo
import pytest

import alrel
from models.hock_schittkowski import hs071
from models.reactor import batch_reactor
from tests.support import model_of, solved, var, with_suffixes, write


def distance(*constraints, x=None, y=None):
    return model_of(lambda x, y: x**2 + y**2, *constraints, x=x or var(1), y=y or var(1))


def weighted(model, **weights):
    with_suffixes(model, "alrel_weight", direction=pyo.Suffix.EXPORT)
    model.alrel_weight.update((model.component(name), weight) for name, weight in weights.items())
    return model


HARD = float("inf")
CHECK = "Checking whether the constraints are in conflict"
OTHER_START = "to find a feasible point from another start"
# A model, its options, what its log says, and what it does not say
CASES = {
    "linear": (
        lambda: distance(lambda x, y: x + y <= 0, lambda x, y: x + y >= 1, lambda x, y: pyo.sin(x) <= 2),
        {},
        [CHECK, "The constraints are linear, so no shift is smaller", "c1: shift -0.5\n  c2: shift +0.5"],
        ["another start", "Stopped because"],
    ),
    "tiny and linear": (
        lambda: distance(lambda x, y: 1e-9 * x >= 2e-9, lambda x, y: 1e-10 * x <= 1e-10),
        {},
        ["The constraints are linear"],
        [],
    ),
    "convex": (
        lambda: distance(lambda x, y: x**2 + y**2 <= 1, lambda x, y: x + y >= 3),
        {},
        [CHECK, "The constraints in conflict are convex"],
        ["another start", "Stopped because"],
    ),
    "cancelling": (
        lambda: distance(lambda x, y: x * pyo.exp(y) <= 1, lambda x, y: 2 * x * pyo.exp(y) >= 3),
        {},
        [CHECK, "nonlinear parts cancel"],
        ["another start", "Stopped because"],
    ),
    "seemingly convex": (
        lambda: distance(lambda x, y: pyo.exp(x) + pyo.exp(-x) <= 1),
        {},
        ["The verdict is local"],
        ["Trying"],
    ),
    "local": (
        lambda: distance(lambda x, y: x**2 + y**2 >= 9, x=var(1, 0, 1), y=var(1, 0, 2)),
        {},
        ["The verdict is local", "c1: shift +4, held back by x <= 1, y <= 2"],
        [],
    ),
    "the verdict alone": (
        lambda: distance(lambda x, y: pyo.sin(x) + pyo.cos(y) >= 3),
        {"explain": False},
        ["The verdict is local"],
        ["asks for"],
    ),
    "a dynamic model": (
        lambda: batch_reactor(100),
        {},
        [
            OTHER_START,
            "least_yield asks for 0.65; the most that can be had is 0.61",
            "b_balance[*]: 100 of 100 constraints, largest b_balance[100]: shift -",
        ],
        [],
    ),
    "an equation": (
        lambda: distance(lambda x, y: x + y == 1, lambda x, y: x - y == 0, lambda x, y: 3 * x == 5),
        {},
        ["c3 asks for 5; the nearest that can be had is 1.5\n"],
        [],
    ),
    "a bound": (
        lambda: weighted(distance(lambda x, y: x <= 1, x=var(6, 6)), c1=HARD, x=1),
        {},
        ["the lower bound of x asks for 6; the most that can be had is 1\n", "x: shift +5"],
        [],
    ),
    "hard constraints": (
        lambda: weighted(distance(lambda x, y: x <= 1, lambda x, y: x >= 2), c1=HARD, c2=HARD),
        {},
        ["in conflict among themselves"],
        [],
    ),
    "a narrow miss": (
        lambda: distance(lambda x, y: x == 2 + 1e-6, lambda x, y: y == x + 1, x=var(0, None, 2)),
        {"acceptable_constr_viol_tol": 1e-8},
        ["only nearly met"],
        [],
    ),
    "crossed bounds": (lambda: distance(y=var(None, 2, 1)), {}, ["y has the lower bound 2 and the upper bound 1"], []),
    "a singular system": (
        lambda: distance(lambda x, y: x + y == 1, lambda x, y: 2 * x + 2 * y == 3),
        {},
        ["singular at this point", "Over-determined: the constraints c", "Under-determined: the variables "],
        [],
    ),
    "a degenerate solution": (
        lambda: distance(lambda x, y: (x - 1) ** 2 <= 0, x=var(3)),
        {},
        ["degenerate at the solution: c1.", "the duals mean little", "The objective may be off by about"],
        [],
    ),
    "a limit": (hs071, {"max_iter": 1}, ["Raise max_iter", "rows[2] by"], []),
    "a retry": (
        lambda: model_of(lambda x: x**2, lambda x: x**3 - 3 * x <= -4, x=var(1)),
        {},
        [f"Trying {OTHER_START}", "EXIT: Optimal Solution Found"],
        [],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_log(name, capsys):
    build, options, said, unsaid = CASES[name]
    pyo.SolverFactory("alrel").solve(build(), options=options, tee=True, load_solutions=False)
    log = capsys.readouterr().out
    assert not [words for words in said if words not in log] + [words for words in unsaid if words in log], log
    assert not re.search(r"\b(rows?(?!\[)|limits?|forces?|gaps?)\b", log)


def test_a_constraint_without_a_name():
    path = write(distance(lambda x, y: x <= 1, lambda x, y: x >= 2))
    path.with_suffix(".row").unlink()
    result = alrel.solve(path)
    assert "constraint 0: shift -0.5" in result.message and "row" not in result.message
    assert {each.name for each in result.conflicts} == {"row 0", "row 1"}


def test_the_table_of_a_result():
    table = solved(distance(lambda x, y: x <= 1, lambda x, y: x >= 2))._repr_html_()
    assert "constraint in conflict" in table and "bound to give way" in table
