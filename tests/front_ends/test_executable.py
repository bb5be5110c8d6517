import errno
import os
import re
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest

import alrel
from alrel.output.log import Log
from models.hock_schittkowski import hs071
from tests.support import model_of, read_sol, run, run_python, var, write


@pytest.fixture(autouse=True)
def model_file(empty_folder):
    write(hs071())


@pytest.mark.parametrize("stub", ["model", "model.nl"])
def test_a_call_from_ampl(stub):
    done = run("alrel", stub, "-AMPL")
    solution = read_sol()
    assert done.returncode == solution.code == 0 and solution.options == [1, 1, 0]
    assert re.search(r"Optimal Solution Found; \d+ iterations", solution.message)
    assert solution.x == pytest.approx([1, 4.742999637, 3.821149984, 1.379408293])
    assert solution.duals == pytest.approx([0.55229366, -0.16146857])
    assert solution.suffixes["ipopt_zL_out"][0] == pytest.approx(1.08787123)
    assert sorted(os.listdir()) == ["model.col", "model.nl", "model.row", "model.sol"]


def test_flags():
    assert run("alrel", "-v").stdout == f"alrel {alrel.__version__}\n"
    assert "usage: alrel" in run("alrel", "--help").stdout
    assert re.search(r"^max_iter +Most iterations", run("alrel", "-=").stdout, re.MULTILINE)
    assert re.search(r"x\[2\] +4\.74", run("alrel", "model", "wantsol=2").stdout) and not Path("model.sol").exists()
    run("alrel", "-s", "model")
    run("alrel", "-o", "other.sol", "model")
    assert read_sol().x == read_sol("other.sol").x


def test_the_order_of_option_sources():
    def iterations(*words):
        run("alrel", "model", "-AMPL", *words, alrel_options='MAX_ITER 1 tol="1e-9"')
        assert read_sol().code == 400
        return int(re.search(r"(\d+) iterations", read_sol().message)[1])

    assert (iterations(), iterations("max_iter=2")) == (1, 2)
    Path("ipopt.opt").write_text("max_iter 3\n")
    assert iterations("max_iter=2") == 3


def test_vbtol_is_echoed():
    Path("model.nl").write_text(Path("model.nl").read_text().replace("g3 1 1 0", "g3 1 3 0 0.5", 1))
    run("alrel", "model", "-AMPL")
    assert "\n\nOptions\n5\n1\n3\n0\n2\n2\n4\n4\n0.5\n" in Path("model.sol").read_text()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "no .nl file"),
        (["absent"], "cannot read absent.nl"),
        (["cut"], "cut.nl: line"),
        (["model", "tole=1"], "did you mean tol?"),
        (["model", "tol"], "tol cannot be"),
        (["model", "-x"], "unknown flag -x"),
        (["-o", "absent/model.sol", "model"], "cannot write absent/model.sol"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_the_old_solution(words, cause):
    Path("cut.nl").write_bytes(Path("model.nl").read_bytes()[:700])
    Path("model.sol").write_text("old")
    done = run("alrel", *words, "-AMPL")
    assert done.returncode == 1 and cause in done.stderr and done.stderr.count("\n") == 1
    assert Path("model.sol").read_text() == "old"


def test_a_refused_model_tells_the_modelling_system_why():
    write(model_of(lambda b: (b - 0.4) ** 2, b={"domain": pyo.Binary}))
    assert run("alrel", "model", "-AMPL").returncode == 0
    assert read_sol().code == 510 and "integer variables (b)" in read_sol().message


def test_a_model_without_an_objective():
    write(model_of(None, lambda x: x**2 == 2, x=var(1)))
    run("alrel", "model", "-AMPL")
    assert read_sol().x == pytest.approx([2**0.5])


def test_neither_pyomo_nor_scipy_is_imported():
    script = "import sys, ampl_driver.main as m; m.main(['model', '-AMPL']); print({'pyomo', 'scipy'} & {*sys.modules})"
    assert run_python(script).endswith("set()\n") and read_sol().code == 0


@pytest.mark.skipif(os.name == "nt", reason="needs links and named pipes")
def test_a_link_or_a_pipe_is_written_through():
    os.symlink("elsewhere.sol", "model.sol")
    run("alrel", "model", "-AMPL")
    assert Path("model.sol").is_symlink() and read_sol("elsewhere.sol").code == 0
    os.mkfifo("pipe")
    reader = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)
    run("alrel", "-o", "pipe", "model")
    assert os.read(reader, 10_000) == Path("model.sol").read_bytes()
    os.close(reader)


def test_windows_tells_a_closed_pipe_by_another_error(monkeypatch):
    class Closed:
        def write(self, _):
            raise OSError(errno.EINVAL, "Invalid argument")

    for platform, is_reported in (("linux", True), ("win32", False)):
        monkeypatch.setattr(sys, "platform", platform)
        (log := Log([(Closed(), 5)])).warn("anything")
        assert bool(log.failures) == is_reported


def test_several_objectives_are_refused_unless_objno_picks_one():
    model = model_of(lambda x: (x - 1) ** 2, x=var(0))
    model.second = pyo.Objective(expr=(model.x - 5) ** 2)
    write(model)
    done = run("alrel", "model", "-s")
    assert done.returncode == 1 and "2 objectives" in done.stderr and not Path("model.sol").exists()
    run("alrel", "model", "-AMPL")
    assert read_sol().code == 510 and "objno" in read_sol().message and not read_sol().x
    run("alrel", "model", "-AMPL", "objno=1")
    assert read_sol().x == pytest.approx([1])
