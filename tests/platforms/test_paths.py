"""Paths with spaces and letters beyond ASCII, as a user's folder on Windows or macOS often has."""

import multiprocessing
import os
import tempfile
import unicodedata
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pytest import approx

import alrel
from models.hock_schittkowski import hs071
from tests.support import read_sol, run, write


@pytest.fixture(params=["NFC", "NFD"])  # macOS stores an accent apart from its letter
def folder(request):
    path = Path(unicodedata.normalize(request.param, "Zoë's Modelle 模型 (neu)")).absolute()
    path.mkdir()
    return path


@pytest.mark.parametrize("environment", [{}, {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}])
def test_the_executable(folder, environment):
    model, log, options = write(hs071(), folder / "größe 1.nl"), folder / "läuft.log", folder / "ö p t.opt"
    options.write_text("tol 1e-9\n")
    done = run("alrel", model, "-AMPL", f"output_file={log}", f"option_file_name={options}", **environment)
    assert done.returncode == 0, done.stderr
    assert read_sol(model.with_suffix(".sol")).code == 0 and "EXIT: Optimal" in log.read_text(encoding="utf-8")


def test_pyomos_files(folder, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    pyo.SolverFactory("alrel").solve(hs071(), keepfiles=True, logfile=str(folder / "é.log"))
    assert {path.suffix for path in folder.iterdir()} >= {".nl", ".sol", ".log"}


def test_a_spawned_batch_and_a_comparison(folder):
    paths = [write(hs071(), folder / f"ñ {k}.nl") for k in range(2)]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert [each.objective for each in alrel.solve_many(paths, executor=pool)] == approx([17.014017] * 2)
    done = run("alrel-compare", folder, "--ipopt", "none", "-o", folder / "ü.csv")
    assert done.returncode == 0 and "ñ 1" in (folder / "ü.csv").read_text(encoding="utf-8-sig"), done.stderr
    assert os.listdir(".") == [folder.name]
