import math
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import alrel
from tests.support import model_of, read_sol, run, solved, var, write

COMPILER = shutil.which(os.environ.get("CXX", "c++"))
pytestmark = pytest.mark.skipif(not COMPILER, reason="needs a C++ compiler")


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    path = tmp_path_factory.mktemp("my libraries") / "functions.so"
    source = Path(__file__).with_name("imported_library.cpp")
    subprocess.run([COMPILER, "-shared", "-fPIC", "-Wall", "-Wextra", "-Werror", source, "-o", path], check=True)
    return str(path)


def entropy(library, start=10):
    """y - 4 log y is least at y = 4. Newton's first step from 10 leaves the domain."""
    model = model_of(None, x=var(2, 2, 2), y=var(start))
    model.f = pyo.ExternalFunction(library=library, function="weighted_log")
    model.objective = pyo.Objective(expr=model.y - model.f(model.x, model.y))
    return model


@pytest.mark.parametrize("name", ["alrel", "alrel_persistent", "asl:alrel"])
def test_a_solve(library, name):
    model = entropy(library)
    pyo.SolverFactory(name).solve(model)
    assert model.y() == approx(4)


def test_derivatives_match_those_of_the_formula(library, monkeypatch):
    monkeypatch.setenv("AMPLFUNC", library)
    found = []
    for is_imported in (True, False):
        model = model_of(None, x=var(0.7), y=var(1.9))
        model.f = pyo.ExternalFunction(library=library, function="weighted_log")
        f, x, y = model.f if is_imported else lambda a, b: a**2 * pyo.log(b), model.x, model.y
        model.objective = pyo.Objective(expr=pyo.sin(f(x * y, y + x**2)) + f(x, x) + f(3, f(y, y)))
        nlp = alrel.NlNLP(write(model))
        found.append(np.r_[nlp.evaluate_objective(), nlp.evaluate_grad_objective()])
        found[-1] = np.r_[found[-1], nlp.evaluate_hessian_lag().toarray().ravel()]
    assert found[0] == approx(found[1], rel=1e-12)


def test_string_arguments(library):
    model = model_of(None, x=var(), y=var())
    model.f = pyo.ExternalFunction(library=library, function="property")
    model.objective = pyo.Objective(expr=model.f("water", model.x) + model.f("olive oil", model.y))
    assert solved(model).x == approx([1, 2])


def test_the_flag_and_the_variable_name_a_library(library):
    path = write(entropy(library))
    missing = run("alrel", path)
    assert missing.returncode == 1 and "'weighted_log' is in no library" in missing.stderr
    for words, environment in ((["-i", library], {}), ([], {"AMPLFUNC": f"absent.so\n{library}"})):
        assert run("alrel", "-s", *words, path, **environment).returncode == 0
        assert sorted(read_sol().x) == approx([2, 4])


def test_a_failing_function_is_named(library):
    model = entropy(library, -1)
    model.y.bounds = (-math.inf, -0.5)
    with pytest.raises(ValueError, match="weighted_log"):
        solved(model)


@pytest.mark.parametrize(
    ("stored", "named"),
    [
        ("a b/amplfunc.dll", "a b"),
        ("f.dll", '"missing.dll" "f.dll"'),
        ("f_64.dll", "f.dll"),
        ("f.dll", "f_64.dll"),
        ("f_64.dll", "f_32.dll"),
        ("amplfunc_64.dll", ""),
    ],
)
def test_the_asls_ways_to_name_a_library(library, stored, named):
    Path(stored).parent.mkdir(exist_ok=True)
    shutil.copy(library, stored)
    assert run("alrel", write(entropy(library)), "-AMPL", AMPLFUNC=named).returncode == 0
    assert max(read_sol().x) == approx(4)


def test_the_older_entry_point_and_the_list_of_functions():
    source = Path(__file__).with_name("imported_library.cpp")
    subprocess.run([COMPILER, "-shared", "-fPIC", "-DENTRY=funcadd", source, "-o", "old.so"], check=True)
    listed = run("alrel", "-i", "old.so", "-u").stdout
    assert "weighted_log(2 arguments)" in listed and "property(0 or more arguments)" in listed


def test_a_library_prints_as_with_the_asl(library):
    model = model_of(None, x=var(1.2345678, 1.2345678, 1.2345678))
    model.f = pyo.ExternalFunction(library=library, function="complain")
    model.objective = pyo.Objective(expr=model.f(model.x))
    with pytest.raises(ValueError, match=r"1\.2345678 100\| 0\.50\|  7\|so%"):
        solved(model)


def test_pyomos_path_is_taken_to_the_letter(library):
    shutil.copy(library, "'quoted' name.so")
    model = entropy("'quoted' name.so")
    assert solved(model).success and model.y() == approx(4)
