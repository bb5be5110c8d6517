import csv
import json
import os
import shutil
import tempfile
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_alrel
from alrel_compare import contenders, plots, runs
from alrel_compare.main import main
from alrel_compare.records import Contender, Row
from alrel_compare.stored import Stored
from models import hock_schittkowski
from tests.front_ends.test_nothing_is_lost import is_running, wait_until
from tests.support import model_of, run, var, write

pytestmark = pytest.mark.slow

posix_only = pytest.mark.skipif(os.name == "nt", reason="uses a shell script")


def stand_in(script):
    Path("peer").write_text(f"#!/bin/sh\n{script}\n")
    Path("peer").chmod(0o755)
    return "./peer"


def folder_of(*names):
    Path("set").mkdir()
    for name in names:
        write(getattr(hock_schittkowski, name)(), f"set/{name}.nl")
    return "set"


def test_a_model_beside_real_ipopt(capsys):
    pytest.importorskip("cyipopt")
    model = hock_schittkowski.hs071()
    rows = pyomo_alrel.compare(model, ipopt="cyipopt", also={"short": {"max_iter": 1}}, plot="plot.png")
    assert [(row.solver, row.solved) for row in rows] == [("alrel", True), ("ipopt", True), ("short", False)]
    assert rows[1].objective == approx(rows[0].objective) and rows[1].history[0][0] == approx(rows[0].history[0][0])
    assert model.x[2].value == 5 and "KKT residual" in capsys.readouterr().out
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")


def test_a_folder_with_an_executable_and_a_bad_file():
    folder = folder_of("hs006", "hs071")
    Path("set/=bad.nl").write_text("g3\n")
    done = run("alrel-compare", folder, "--ipopt", shutil.which("alrel"), "-j2", "-o", "all.csv", "--plot", "all.svg")
    assert done.returncode == 0 and "6/6" in done.stderr and "2 of 3" in done.stdout and Path("all.svg").exists()
    with open("all.csv", encoding="utf-8-sig") as file:
        records = list(csv.DictReader(file))
    assert [record["model"] for record in records[::2]] == ["'=bad", "hs006", "hs071"]
    assert [record["solved"] for record in records] == ["False"] * 2 + ["True"] * 4
    assert Stored(Path("all.csv"), resume=True).rows[0].model == "=bad"


@posix_only
@pytest.mark.parametrize(("script", "status"), [("kill -SEGV $$", "crash"), ("sleep 60", "time_limit")])
def test_a_crash_or_a_hang_costs_one_row(script, status, monkeypatch):
    monkeypatch.setattr(runs, "GRACE_SECONDS", 3)
    main([folder_of("hs006"), "--ipopt", stand_in(script), "--time-limit", "1", "-o", "rows.json"])
    assert [row.status for row in Stored(Path("rows.json"), resume=True).rows] == ["optimal", status]


@posix_only
def test_a_run_that_is_killed_or_stopped_costs_one_row_and_leaves_nothing(monkeypatch):
    monkeypatch.setattr(runs, "GRACE_SECONDS", 5)
    monkeypatch.setattr(tempfile, "tempdir", os.path.abspath("scratch"))
    os.mkdir("scratch")
    jobs = []
    for name, rest in [("STOP", f'echo $$ > "{os.getcwd()}/pid"; exec sleep 100'), ("KILL", "")]:
        os.rename(stand_in(f"kill -{name} $PPID; {rest}"), name)
        jobs.append(("model", write(hock_schittkowski.hs006()), Contender(name, os.path.abspath(name), {})))
    stopped, killed = runs.Runs(1, 1e-5).rows(jobs, at_once=2)
    assert (stopped.status, killed.status) == ("time_limit", "crash") and "SIGKILL" in killed.message
    wait_until(lambda: not is_running(Path("pid").read_text().strip()))
    assert not os.listdir("scratch")


def test_the_working_folder_steers_no_run():
    Path("ipopt.opt").write_text("max_iter 1\n")
    Path("random.py").write_text("raise SystemExit(1)\n")
    assert pyomo_alrel.compare(hock_schittkowski.hs071(), ipopt="none")[0].solved


@posix_only
def test_a_false_claim_is_not_confirmed(capsys):
    write(model_of(lambda x: (x - 1) ** 2, x=var()))
    solution = r"fine\n\nOptions\n3\n1\n1\n0\n0\n0\n1\n1\n5\nobjno 0 0\n"
    main(["model.nl", "--ipopt", stand_in(f'printf "{solution}" > "${{1%.nl}}.sol"')])
    assert "optimal (not confirmed)" in capsys.readouterr().out


def test_an_interruption_keeps_the_finished_runs(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    words = [folder_of("hs006", "hs007"), "--ipopt", "none", "-o", "rows.json"]
    with monkeypatch.context() as patch:
        patch.setattr("alrel.views.tally.Tally.count", interrupt)
        assert main(words) == 130
    (first,) = json.loads(Path("rows.json").read_text())["rows"]
    assert main([*words, "--resume"]) == 0
    assert [row["model"] for row in json.loads(Path("rows.json").read_text())["rows"] if row != first] == ["hs007"]


def test_a_model_whose_largest_error_is_its_duality_gap():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(500), bounds=(0, 1))
    model.objective = pyo.Objective(expr=sum(model.x.values()))
    assert pyomo_alrel.compare(model, ipopt="none")[0].solved


def test_format_1_opens():
    record = '"solver": "alrel", "status": "optimal", "solved": true, "objective": 2.5, "violation": 0, "kkt": null, '
    record += '"iterations": 7, "function_evaluations": 9, "gradient_evaluations": 8, "seconds": 0.5, "message": ""'
    Path("old.json").write_text('{"format": 1, "rows": [{"model": "é", ' + record + "}]}", encoding="utf-8")
    (row,) = Stored(Path("old.json"), resume=True).rows
    assert (row.model, row.solved, row.objective, row.iterations, row.seconds) == ("é", True, 2.5, 7, 0.5)


def test_without_ipopt_the_message_says_how_to_get_it(monkeypatch, capsys):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr(contenders, "_has_real_cyipopt", lambda: False)
    assert main([folder_of("hs006")]) == 1 and "pip install cyipopt-wheels" in capsys.readouterr().err


def test_performance_ratios():
    costs = {("p", "a"): 2, ("p", "b"): 6, ("q", "a"): None, ("q", "b"): 5}
    rows = [Row(*key, "", cost is not None, iterations=cost) for key, cost in costs.items()]
    assert plots.ratios(rows, "iterations") == {"a": [1, float("inf")], "b": [3, 1]}


def test_options_that_do_not_go_together_are_refused_before_any_run():
    with pytest.raises(ValueError, match="method=exponential needs inner=asa"):
        pyomo_alrel.compare(
            hock_schittkowski.hs071(), ipopt="none", also={"odd": {"method": "exponential", "inner": "newton"}}
        )
