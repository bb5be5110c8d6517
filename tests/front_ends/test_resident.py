"""A call that a resident process takes over cannot be told from one that solves by itself."""

import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from models import control, hock_schittkowski
from tests.front_ends.test_nothing_is_lost import is_running, wait_until
from tests.support import run, write

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")]


@pytest.fixture
def folder(monkeypatch):
    """A socket's path must be short."""
    write(hock_schittkowski.hs071())
    with tempfile.TemporaryDirectory(dir="/tmp") as above:
        monkeypatch.setenv("XDG_RUNTIME_DIR", above)
        yield Path(above, f"alrel-{os.getuid()}")
        for pid in residents():
            os.kill(pid, signal.SIGKILL)


def residents():
    """With their forks: the processes that have this test's folder in their environment."""
    mark, found = f"XDG_RUNTIME_DIR={os.environ['XDG_RUNTIME_DIR']}\0".encode(), []
    for each in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            found += [int(each.name)] * (mark in (each / "environ").read_bytes() and is_running(each.name))
    return found


def start(folder, seconds="60"):
    assert run("alrel", "model", ALREL_RESIDENT=seconds).returncode == 0
    wait_until(lambda: any(each.is_socket() and not each.suffix for each in folder.iterdir()))


def outcome(command, **environment):
    done = run("sh", "-c", command, **environment)
    files = {each.name: (each.read_bytes(), each.stat().st_mode) for each in Path().glob("**/*.sol")}
    for each in Path().glob("**/*.sol"):
        each.unlink()
    return done.returncode, re.sub(r"(secs|seconds|algebra).*", "", done.stdout), done.stderr, files


@pytest.mark.parametrize(
    "command",
    [
        "alrel model -AMPL",
        "mkdir -p sub; cd sub; umask 077; alrel_options='max_iter=2' alrel ../model -o here.sol wantsol=2",
        "alrel absent",
        "alrel model -AMPL > /dev/full",
    ],
)
def test_all_is_as_without_it(command, folder):
    alone = outcome(command)
    assert not folder.exists() and not residents()
    outcome("alrel -v", ALREL_RESIDENT="60")
    wait_until(lambda: any(not each.suffix for each in folder.iterdir()))
    (resident,) = residents()
    assert outcome(command, ALREL_RESIDENT="60") == alone
    wait_until(lambda: residents() == [resident])
    # The page faults of its children, which count once it has reaped them
    wait_until(lambda: int(Path(f"/proc/{resident}/stat").read_text().rpartition(")")[2].split()[8]) > 0)


def test_it_ends_when_idle_and_takes_its_folder_along(folder):
    start(folder, "1.5")
    assert folder.stat().st_mode & 0o777 == 0o700
    wait_until(lambda: not residents())
    assert not folder.exists()


def test_a_dead_one_is_replaced(folder):
    start(folder)
    (dead,) = residents()
    os.kill(dead, signal.SIGKILL)
    wait_until(lambda: not residents())
    assert "Optimal" in run("alrel", "model", ALREL_RESIDENT="60").stdout and len(residents()) == 1


def test_other_limits_get_a_process_of_their_own(folder):
    start(folder)
    run("sh", "-c", "ulimit -t 1000; alrel model", ALREL_RESIDENT="60")
    assert len(residents()) == 2


def test_a_folder_that_others_may_enter_is_not_used(folder):
    folder.mkdir()
    folder.chmod(0o755)
    assert "Optimal" in run("alrel", "model", ALREL_RESIDENT="60").stdout
    assert not residents() and not any(folder.iterdir())


def test_a_bad_time_is_named(folder):
    done = run("alrel", "model", ALREL_RESIDENT="yes")
    assert done.returncode == 1 and "ALREL_RESIDENT" in done.stderr and not residents()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_reaches_the_solve(number, folder):
    start(folder)
    write(control.chained_rosenbrock(20000), "slow.nl")
    command, environment = ["alrel", "slow", "-AMPL", "max_iter=1000000"], os.environ | {"ALREL_RESIDENT": "60"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as call:
        next(line for line in call.stdout if line.startswith(b"   1"))
        assert len(residents()) == 3
        call.send_signal(number)
        call.communicate(timeout=60)
    wait_until(lambda: len(residents()) == 1)
    if number == signal.SIGINT:
        assert call.returncode == 0 and "Stopped By The User" in Path("slow.sol").read_text()
    else:
        assert call.returncode == -number and not Path("slow.sol").exists()


def test_a_stopped_one_is_replaced_and_solves_nothing_later(folder):
    start(folder)
    (stopped,) = residents()
    os.kill(stopped, signal.SIGSTOP)
    assert run("alrel", "model", "-AMPL", ALREL_RESIDENT="60").stdout.count("EXIT: Optimal") == 1
    Path("model.sol").unlink()
    os.kill(stopped, signal.SIGCONT)
    wait_until(lambda: int(Path(f"/proc/{stopped}/stat").read_text().rpartition(")")[2].split()[8]) > 0)
    assert len(residents()) == 2 and not Path("model.sol").exists()


def test_a_caller_that_says_nothing_holds_up_no_other(folder):
    start(folder)
    (resident,) = residents()
    with socket.socket(socket.AF_UNIX) as silent:
        silent.connect(str(next(folder.iterdir())))
        assert "Optimal" in run("alrel", "model", ALREL_RESIDENT="60").stdout
    wait_until(lambda: residents() == [resident])


def test_ctrl_c_while_a_call_waits_for_an_answer(folder):
    start(folder)
    (path,) = folder.iterdir()
    path.unlink()
    environment = os.environ | {"ALREL_RESIDENT": "60"}
    with socket.socket(socket.AF_UNIX) as mute:
        mute.bind(str(path))
        mute.listen()
        with subprocess.Popen(["alrel", "model"], stderr=subprocess.PIPE, env=environment) as call, mute.accept()[0]:
            call.send_signal(signal.SIGINT)
            assert call.communicate(timeout=60)[1] == b"alrel: interrupted\n" and call.returncode == 1


@contextmanager
def slow_call(folder, fate):
    """Yields a call and its fork in the middle of a solve, once the resident process has had the signal `fate`."""
    start(folder)
    (resident,) = residents()
    write(control.chained_rosenbrock(5000), "slow.nl")
    command, environment = ["alrel", "slow", "-AMPL", "max_iter=1000000"], os.environ | {"ALREL_RESIDENT": "60"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=environment) as call:
        try:
            next(line for line in call.stdout if line.startswith(b"   1"))
            (fork,) = set(residents()) - {resident, call.pid}
            os.kill(resident, fate)
            yield call, fork
        finally:
            call.kill()


fates = pytest.mark.parametrize("fate", ["SIGCONT", "SIGSTOP", "SIGKILL"])


@fates
@pytest.mark.parametrize("forks_fate", ["SIGCONT", "SIGSTOP"])
def test_ctrl_c_needs_no_resident_process_and_wakes_a_stopped_solve(fate, forks_fate, folder):
    with slow_call(folder, getattr(signal, fate)) as (call, fork):
        os.kill(fork, getattr(signal, forks_fate))
        call.send_signal(signal.SIGINT)
        call.communicate(timeout=60)
    assert call.returncode == 0 and "Stopped By The User" in Path("slow.sol").read_text()


@fates
def test_a_killed_solve_ends_its_call_and_is_not_run_again(fate, folder):
    with slow_call(folder, getattr(signal, fate)) as (call, fork):
        os.kill(fork, signal.SIGKILL)
        complaint = call.communicate(timeout=60)[1]
    if fate == "SIGCONT":
        assert call.returncode == -signal.SIGKILL
    else:
        assert call.returncode == 1 and b"killed" in complaint
    assert not Path("slow.sol").exists()


@fates
def test_no_solve_outlives_its_call(fate, folder):
    with slow_call(folder, getattr(signal, fate)) as (call, fork):
        call.kill()
        wait_until(lambda: not is_running(fork))
    assert not Path("slow.sol").exists()
