"""Progressive hedging under a real mpiexec, against the extensive form."""

import json
import shutil
import sys

import pytest
from pytest import approx

from models.two_stage import day, extensive_form
from tests.support import ROOT, run, run_python, solved

pytestmark = pytest.mark.slow

LOOPBACK = {"HYDRA_LAUNCHER": "fork", "HYDRA_IFACE": "lo", "FI_PROVIDER": "shm", "UCX_TLS": "self,sm"}


@pytest.fixture
def mpi():
    if not shutil.which("mpiexec") or run(sys.executable, "-c", "import mpi4py, mpisppy").returncode:
        pytest.skip("needs the extra mpi")


def test_two_ranks_reach_the_extensive_forms_optimum(mpi):
    command = sys.executable, "-m", "mpi4py", "-m", "models.hedging", "--scenarios", 4, "--iterations", 400
    done = run("mpiexec", "-n", 2, *command, PYTHONPATH=str(ROOT), **LOOPBACK)
    assert done.returncode == 0, done.stderr
    found = json.loads(next(line for line in done.stdout.splitlines() if line.startswith("{")))
    whole = extensive_form(4)
    assert found["ranks"] == 2 and found["objective"] == approx(solved(whole).objective, rel=1e-5)
    assert found["capacities"] == approx([each.value for each in whole.days[0].capacity.values()], abs=2e-3)
    assert found["bound"] == approx(sum(solved(day(k)).objective for k in range(4)) / 4)


def test_scenarios_stay_compiled_and_warm_and_failures_are_seen(mpi):
    script = """
from mpisppy.opt.ph import PH
from models.two_stage import scenario_creator, scenario_names
from pyomo_alrel.translation import kept

compiled, compile_model = [], kept.CompiledModel
kept.CompiledModel = lambda *given: compiled.append(1) or compile_model(*given)
options = dict(solver_name="alrel_persistent", PHIterLimit=30, defaultPHrho=1, convthresh=0, verbose=False,
               display_progress=False, warmstart_subproblems=True)
hedging = PH(options, scenario_names(2), scenario_creator, scenario_creator_kwargs={"count": 2})
hedging.ph_main()
first, second = hedging.local_scenarios.values()
assert len(compiled) <= 4 and first._solver_plugin.result.counts.iterations <= 3  # again when the objective is extended

first.unmet.fix(0)
first.capacity.fix(0.1)
hedging.solve_one(None, "day0", first)
second.capacity.fix(0.1)
hedging.solve_one({"max_iter": 0}, "day1", second)
print(first._mpisppy_data.solution_available, second._mpisppy_data.solution_available)
"""
    assert run_python(script).endswith("False False\n")
