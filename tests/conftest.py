import os
import signal
import sysconfig

import pytest

import alrel.solver
from alrel import Status
from alrel.run.best import sense_of
from alrel.solver import Session
from tests.optimality import failures_of

MOST_CHECKED, MOST_CHECKED_SIZE = 30, 400


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_is_heard():
    """A shell has its background jobs ignore it."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    """Every test works in a folder of its own, with this environment's executables on PATH."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"])
    for name in ("alrel_options", "AMPLFUNC"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def solves(monkeypatch):
    """The options and the Result of every solve that a test causes."""
    found, solve = [], Session.solve

    def recorded(session, problem, options, *rest):
        found.append((options, solve(session, problem, options, *rest)))
        return found[-1][1]

    monkeypatch.setattr(Session, "solve", recorded)
    return found


@pytest.fixture(autouse=True)
def successes_are_optimal(monkeypatch):
    """Holds a test's first successes to the documented test, where dense matrices can and the model has a Hessian."""
    make_result, found = alrel.solver.make_result, []

    def checked(answer, options, journal):
        result, problem, point = make_result(answer, options, journal), answer.chain.problem, answer.solved_point
        is_documented = options.preset == "default" and options.nlp_scaling_method != "user-scaling"
        is_small = len(point.x) + len(point.duals) <= MOST_CHECKED_SIZE and len(found) < MOST_CHECKED
        has_derivatives = options.hessian_approximation == "exact" and problem.difference_steps() is None
        if result.success and is_documented and is_small and has_derivatives and problem.hessian_pattern():
            tol = options.tol if result.status is Status.OPTIMAL else options.acceptable_tol
            found.append(failures_of(problem, point.x, point.duals, tol, sense_of(problem, options)))
        return result

    monkeypatch.setattr(alrel.solver, "make_result", checked)
    yield
    assert not any(found), f"successes that fail the documented test: {found}"
