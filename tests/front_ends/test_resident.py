"""A call that a resident process takes over cannot be told from one that solves by itself."""

import os
import re
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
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
