"""Pyomo's two readers take every kind of .sol file whole, and the ASL finds the end of its message."""

import io

import pytest
from pyomo.contrib.solver.solvers.asl_sol_reader import parse_asl_sol_file
from pyomo.opt.plugins.sol import ResultsReader_sol
from pytest import approx

from alrel.output.sol import format_refusal
from ampl_driver.command import run_command
from models.hock_schittkowski import hs071
from tests.support import model_of, read_sol, var, write


def out_of_reach():
    return model_of(lambda x, y: x**2, lambda x, y: x + y >= 10, x=var(0, 0, 4), y=var(0, None, 5))


CASES = {
    "optimal": (hs071, "ergodic=yes", 0),
    "infeasible": (out_of_reach, "iisfind=no", 200),
    "irreducible": (out_of_reach, "iisfind=yes", 200),
    "unbounded": (lambda: model_of(lambda x, y: x, lambda x, y: x <= y, x=var(0), y=var(0)), "tol=1e-8", 300),
    "cut short": (hs071, "max_iter=1", 400),
}


@pytest.mark.parametrize("as_ipopt", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_both_readers_get_every_suffix(case, as_ipopt):
    build, option, code = CASES[case]
    write(build())
    assert run_command(["model", "-AMPL", option], as_ipopt) == 0
    with open("model.sol") as file:
        new = parse_asl_sol_file(file)
    assert new.solve_code == code and not new.unparsed and new.primals == read_sol().x
    assert new.var_suffixes.keys() | new.con_suffixes.keys() == read_sol().suffixes.keys()
    assert code != 200 or {"iis", "alrel_repair"} <= read_sol().suffixes.keys()

    # The old reader passes over what it is not asked for in another way than it reads the rest.
    for name in read_sol().suffixes if code != 300 else ():  # it drops an unbounded model's values
        old = ResultsReader_sol()("model.sol", suffixes=[name + "$"])
        variables, constraints = old.solution[0].variable, old.solution[0].constraint
        for index, value in new.var_suffixes.get(name, {}).items():
            assert variables[f"v{index}"][name] == approx(value)
        for index, value in new.con_suffixes.get(name, {}).items():
            assert constraints[f"c{index}"][name[0].upper() + name[1:]] == approx(value)


def test_only_ampl_gets_the_names_of_the_values_of_iis(monkeypatch):
    write(out_of_reach())
    run_command(["model", "-AMPL"], False)
    others = read_sol()
    monkeypatch.setenv("version", "AMPL Version 20250101")
    run_command(["model", "-AMPL"], False)
    assert "5\tpmem" in read_sol().tables["iis"] and not any(others.tables.values())
    assert read_sol().suffixes["iis"] == others.suffixes["iis"]


@pytest.mark.parametrize("line", ["x" * 510, "x" * 511, "é" * 511, "Options", " "], ids=len)
def test_no_line_ends_the_message_early(line):
    """The ASL reads at most 511 bytes at a time, and takes a piece that begins with a line break for the end."""
    content = format_refusal(write(hs071()).read_bytes(), 0, f"first\n{line}\nlast")
    file = io.BytesIO(content)
    while file.readline(511) != b"\n":
        pass
    assert file.readline() == b"Options\n"
    assert parse_asl_sol_file(io.StringIO(content.decode())).solve_code == 510
