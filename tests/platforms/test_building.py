"""When the build asks for Zig. `tests/platforms/run` makes the builds themselves."""

import importlib
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="other systems are asked in other ways")


@pytest.fixture
def backend(monkeypatch):
    class Hooks:
        def __getattr__(self, _):
            return lambda *_: ["cmake"]

    monkeypatch.syspath_prepend(ROOT / "building")
    monkeypatch.setitem(sys.modules, "scikit_build_core", SimpleNamespace(build=Hooks()))
    monkeypatch.setenv("PATH", str(Path.cwd()))
    for name in ("CXX", "CMAKE_TOOLCHAIN_FILE", "CMAKE_ARGS", "SKBUILD_CMAKE_DEFINE", "ALREL_ZIG_TARGET"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True, raising=False)
    yield importlib.import_module("backend")
    del sys.modules["backend"]


@pytest.mark.parametrize("hook", ["get_requires_for_build_wheel", "get_requires_for_build_editable"])
def test_zig_is_asked_for_only_without_a_compiler(capsys, backend, hook, monkeypatch):
    assert any("ziglang" in each for each in getattr(backend, hook)())
    assert capsys.readouterr().err.count("no C++ compiler") == 1
    with monkeypatch.context() as patch:
        patch.setenv("CXX", "my-compiler")
        assert getattr(backend, hook)() == ["cmake"]
    Path("clang++").touch(0o755)
    assert getattr(backend, hook)() == ["cmake"] and not capsys.readouterr().err


@pytest.mark.parametrize(
    ("system", "machine", "library", "target"),
    [
        ("linux", "x86_64", ("glibc", "2.17"), "x86_64-linux-gnu.2.17"),
        ("linux", "aarch64", ("glibc", "2.99"), "aarch64-linux-gnu.2.28"),
        ("linux", "x86_64", ("", ""), "x86_64-linux-musl"),
        ("win32", "AMD64", ("", ""), "x86_64-windows-gnu"),
        ("darwin", "arm64", ("", ""), "aarch64-macos.13.3"),
    ],
)
def test_the_target_fits_the_machine(backend, monkeypatch, system, machine, library, target):
    compilers = sys.modules["compilers"]
    monkeypatch.setattr(compilers, "sys", SimpleNamespace(platform=system))
    monkeypatch.setattr(compilers, "platform", SimpleNamespace(machine=lambda: machine, libc_ver=lambda: library))
    assert backend.own_target() == target
