"""Whether this machine has a C++ compiler, and what Zig should build for if not."""

import os
import platform
import shutil
import subprocess
import sys

ZIG = "ziglang>=0.17,<0.18"
TARGET = "ALREL_ZIG_TARGET"  # in the environment, this asks for Zig in any case
NO_COMPILER = "alrel: no C++ compiler was found, so the build fetches one (ziglang). That takes a few minutes."
GLIBC = (2, 28)  # the newest that a build asks for. NumPy's wheels need as much.


def needs_zig() -> bool:
    return TARGET in os.environ or not has_compiler()


def has_compiler() -> bool:
    """One that the user has named counts, so that CMake can say what is wrong with it."""
    if any(os.environ.get(name) for name in ("CXX", "CMAKE_TOOLCHAIN_FILE")):
        return True
    if any("CMAKE_CXX_COMPILER" in os.environ.get(name, "") for name in ("CMAKE_ARGS", "SKBUILD_CMAKE_DEFINE")):
        return True
    if sys.platform == "win32":
        finder = os.path.expandvars(r"%ProgramFiles(x86)%\Microsoft Visual Studio\Installer\vswhere.exe")
        wanted = "-products * -requires Microsoft.VisualStudio.Component.VC.Tools.* -property installationPath"
        return bool(shutil.which("cl") or _answer(finder, wanted))
    if sys.platform == "darwin" and shutil.which("c++") == "/usr/bin/c++":  # without Xcode's tools, it only offers them
        return bool(_answer("xcode-select", "--print-path"))
    return any(map(shutil.which, ("c++", "g++", "clang++")))


def _answer(program: str, arguments: str) -> bytes:
    try:
        return subprocess.run([program, *arguments.split()], capture_output=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return b""


def own_target() -> str:
    """Named in full, it needs no header or library of the system's, and no more than the oldest processor."""
    machine = platform.machine().lower()
    machine = {"amd64": "x86_64", "arm64": "aarch64"}.get(machine, machine)
    if sys.platform == "win32":
        return f"{machine}-windows-gnu"
    if sys.platform == "darwin":
        return f"{machine}-macos.13.3"  # the first with std::to_chars for doubles
    library, version = platform.libc_ver()
    if library != "glibc":
        return f"{machine}-linux-musl"
    return "{}-linux-gnu.{}.{}".format(machine, *min(GLIBC, tuple(map(int, version.split(".")[:2]))))
