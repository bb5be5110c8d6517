"""No failing log costs a solution, no output replaces an input, and no process outlives its parent."""

import csv
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pytest import approx

import alrel
import pyomo_alrel
from alrel_compare.main import main as compare
from alrel_compare.stored import Stored
from tests.support import model_of, run, var, write

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full and /proc")


@pytest.fixture(autouse=True)
def model(empty_folder):
    model = model_of(lambda x, y: (x - 2) ** 2 + (y - 2) ** 2, lambda x, y: x**2 + y**2 <= 2, x=var(), y=var())
    write(model)
    return model


@on_linux
@pytest.mark.parametrize("how", ["> /dev/full", "output_file=/dev/full", ">&-", "> /dev/full 2>&1"])
def test_the_sol_is_written_whatever_becomes_of_the_log(how):
    done = run("sh", "-c", f"alrel model -AMPL {how}")
    assert (done.returncode, done.stderr) == (0, "") and "Optimal" in Path("model.sol").read_text()


@on_linux
def test_output_that_was_the_only_result_fails_in_one_line():
    done = run("sh", "-c", "alrel model wantsol=2 > /dev/full")
    assert done.returncode == 1 and done.stderr.count("\n") == 1 and "could not be written" in done.stderr


@on_linux
def test_python_gets_its_solution_and_is_told(model, caplog):
    result = alrel.solve("model.nl", output_file="/dev/full")
    assert result.success and "/dev/full" in result.message
    pyo.SolverFactory("alrel").solve(model, logfile="/dev/full")
    assert model.x.value == approx(1) and "cannot write" in caplog.text


def test_a_program_without_a_console(model, monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    assert alrel.solve("model.nl", print_level=5).success
    assert pyo.check_optimal_termination(pyo.SolverFactory("alrel").solve(model, tee=True))


@pytest.mark.parametrize("name", ["model.nl", "model.row", "./model.col", "ipopt.opt"])
@pytest.mark.parametrize("flag", ["-o", "output_file="])
def test_no_input_is_overwritten(flag, name):
    Path("ipopt.opt").write_text("tol 1e-7\n")
    before = Path(name).read_bytes()
    done = run("alrel", "model", flag + name)
    assert done.returncode == 1 and "overwrite" in done.stderr and Path(name).read_bytes() == before


def test_nor_from_python_under_another_name():
    os.link("model.nl", "log")
    with pytest.raises(alrel.OptionError, match="overwrite model.nl"):
        alrel.solve("model.nl", output_file="log")


@pytest.mark.parametrize("words", [["-inner=asa"], ["-objno", "0"], ["--outlev=0"], ["-iner=asa"]])
def test_an_option_with_a_dash_is_no_file(words):
    before = sorted(os.listdir())
    done = run("alrel", "model", *words)
    assert done.returncode == 1 and "without a dash" in done.stderr and sorted(os.listdir()) == before


@on_linux
def test_a_replaced_file_keeps_its_permissions():
    Path("model.sol").touch()
    os.chmod("model.sol", 0o604)
    run("alrel", "model", "-AMPL")
    assert os.stat("model.sol").st_mode & 0o777 == 0o604 and os.stat("model.sol").st_size


def test_a_nan_in_the_data_gets_a_sol():
    Path("model.nl").write_text(Path("model.nl").read_text().replace("n-2", "nNaN", 1))
    assert run("alrel", "model", "-AMPL").returncode == 0
    words = Path("model.sol").read_text()
    assert "NaN" in words and words.split()[-7:] == ["1", "0", "2", "0", "objno", "0", "510"]


SAVED = (
    "Runs of May;;\r\n"
    "notes;Model;solver;status;solved;objective;violation;kkt;iterations;function_evaluations;gradient_evaluations;"
    "seconds;message\r\n"
    '"slow; why?";old;alrel;optimal;TRUE;1.234,5;1,5E-09;0;1.200;7;6;0,25;\r\n'
    ";;;;;=SUMME(F3);;;;;;;\r\n"
)


def test_resume_reads_a_spreadsheets_csv_and_only_adds_to_it():
    Path("rows.csv").write_bytes(SAVED.encode("utf-8-sig"))
    assert compare(["model.nl", "--ipopt", "none", "-o", "rows.csv", "--resume"]) == 0
    text = Path("rows.csv").read_bytes().decode("utf-8-sig")
    (added,) = csv.reader([text.removeprefix(SAVED)], delimiter=";")
    assert added[:3] == ["", "model", "alrel"] and added[5][:2] in ("1,", "2,")
    old, new = Stored(Path("rows.csv"), resume=True).rows
    assert (old.solved, old.objective, old.violation, old.iterations, old.seconds) == (True, 1234.5, 1.5e-9, 1200, 0.25)
    assert new.solved and new.objective == approx(2)


@pytest.mark.parametrize(("cell", "bad"), [("TRUE", "WAHR"), ("0,25", "25. Jan")])
def test_a_cell_that_cannot_be_read_is_named(cell, bad, capsys):
    Path("rows.csv").write_text(SAVED.replace(cell, bad), newline="")
    assert compare(["model.nl", "--ipopt", "none", "-o", "rows.csv", "--resume"]) == 1
    assert f"line 3 has {bad!r}" in capsys.readouterr().err


@pytest.mark.parametrize("cell", ["1,234", "1.234"])
def test_a_number_with_two_readings_is_refused(cell):
    header = SAVED.splitlines()[1]
    Path("rows.csv").write_text(f"{header}\n;old;alrel;optimal;True;{cell};0;0;5;7;6;1;\n")
    with pytest.raises(alrel.AlrelError, match=f"line 2 has '{cell}' for objective, which is ambiguous"):
        Stored(Path("rows.csv"), resume=True)


def test_exponents_may_keep_their_point_beside_decimal_commas():
    Path("rows.csv").write_text(SAVED.replace("1,5E-09", "1.5e-09"), newline="")
    (row,) = Stored(Path("rows.csv"), resume=True).rows
    assert (row.violation, row.seconds) == (1.5e-9, 0.25)


def test_spaces_after_a_name_are_no_part_of_it():
    Path("model.col").write_text("a b \nc\t\n  \n")
    assert alrel.NlNLP("model.nl").primals_names() == ["a b", "c"]


NAMES = ["σ²", "T_°C", "Łódź", "東京"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", NAMES)
def test_a_short_file_keeps_its_names(name, encoding):
    Path("model.col").write_text(f"x\n{name}\n", encoding=encoding)
    Path("own.opt").write_text(f"output_file {name}.log\n", encoding=encoding)
    Path("rows.csv").write_text(SAVED.replace("old", name), encoding=encoding, newline="")
    assert alrel.NlNLP("model.nl").primals_names() == ["x", name]
    assert alrel.solve("model.nl", option_file_name="own.opt").success and Path(f"{name}.log").exists()
    assert Stored(Path("rows.csv"), resume=True).rows[0].model == name


def test_a_code_page_is_never_guessed():
    Path("model.col").write_text("x\nŁódź\n", encoding="cp1250")
    Path("own.opt").write_text("output_file Łódź.log\n", encoding="cp1250")
    Path("rows.csv").write_text(SAVED.replace("old", "Łódź"), encoding="cp1250", newline="")
    assert alrel.NlNLP("model.nl").primals_names() == ["x", r"\xa3\xf3d\x9f"]
    with pytest.raises(alrel.OptionError, match="output_file .* is not UTF-8"):
        alrel.solve("model.nl", option_file_name="own.opt")
    with pytest.raises(alrel.AlrelError, match="line 3 is not UTF-8"):
        Stored(Path("rows.csv"), resume=True)


def test_resume_keeps_what_was_added_to_the_json():
    compare(["model.nl", "--ipopt", "none", "-o", "rows.json"])
    document = json.loads(Path("rows.json").read_text())
    document["machine"] = document["rows"][0]["note"] = "mine"
    Path("rows.json").write_text(json.dumps(document))
    compare(["model.nl", "--ipopt", "none", "--also", "tol=1e-6", "-o", "rows.json", "--resume"])
    after = json.loads(Path("rows.json").read_text())
    assert after["machine"] == "mine" and after["rows"][:-1] == document["rows"]


class UnitError(Exception):
    def __init__(self, unit, cause):
        super().__init__(f"{unit}: {cause}")


def test_a_workers_exception_keeps_its_type_and_its_words():
    def build(_):
        raise UnitError("flash", "no liquid")

    assert alrel.solve_many([0], build, workers=1)[0].message == "UnitError: flash: no liquid"


def test_a_batch_takes_rules_that_are_defined_within_a_function():
    model, targets = pyo.ConcreteModel(), [1, 2]
    model.x = pyo.Var([0, 1], bounds=lambda _, i: (0, 3))
    model.cost = pyo.Objective(rule=lambda m: sum((m.x[i] - targets[i]) ** 2 for i in m.x))
    for result in pyomo_alrel.multistart(model, 2, workers=2):
        assert result.values == approx({"x[0]": 1, "x[1]": 2}, abs=1e-6)


def wait_until(holds):
    deadline = time.monotonic() + 60
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


BATCH = """import os, time, pathlib, alrel
def slow(x):
    pathlib.Path("pid").write_text(f"{os.getpid()}\\n"); time.sleep(100)
if __name__ == "__main__":
    alrel.solve_many([alrel.Functions(slow, [1.0])] * 2, workers=2)
"""


@on_linux
@pytest.mark.parametrize("words", [["batch.py"], ["-m", "alrel_compare", "model.nl", "--ipopt", "./slow"]])
def test_no_worker_outlives_a_terminated_parent(words):
    Path("batch.py").write_text(BATCH)
    Path("slow").write_text(f'#!/bin/sh\ncase "$1" in -*) exit;; esac\necho $$ > "{os.getcwd()}/pid"\nexec sleep 100\n')
    os.chmod("slow", 0o755)
    with subprocess.Popen([sys.executable, *words], stdout=subprocess.DEVNULL) as parent:
        try:
            wait_until(lambda: Path("pid").exists() and Path("pid").read_text().endswith("\n"))
        finally:
            parent.terminate()
    wait_until(lambda: not any(map(is_running, Path("pid").read_text().split())))
