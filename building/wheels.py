"""Builds the source distribution, and from it the manylinux wheels, into dist/. Zig needs no container for that."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from compilers import GLIBC, TARGET, ZIG

ROOT = Path(__file__).resolve().parents[1]
MACHINES = ("x86_64", "aarch64")
TOOLS = ("build", "auditwheel>=6.3", "abi3audit", "patchelf", "cmake", "ninja")


def run(*command: object, **environment: str) -> None:
    """Shows its output only if it fails."""
    words = list(map(str, command))
    done = subprocess.run(words, env=os.environ | environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    if done.returncode:
        sys.exit(f"{done.stdout.decode(errors='replace')}\nThis failed: {' '.join(words)}")


def minor_version(python: str) -> int | None:
    try:
        return int(
            subprocess.check_output([python, "-c", "import sys; print(sys.version_info[1])"], stderr=subprocess.DEVNULL)
        )
    except (OSError, subprocess.CalledProcessError):
        return None


def interpreters(given: list[str]) -> dict[int, str]:
    """They lend their headers: 3.11's, and for the stable ABI those of the oldest later one."""
    pyenv = sorted(
        map(str, Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv")).glob("versions/3.1*/bin/python"))
    )
    candidates = given or [sys.executable, *(f"python3.{minor}" for minor in range(11, 20)), *pyenv]
    found = {minor: each for each in reversed(candidates) if (minor := minor_version(each)) and minor >= 11}
    later = [minor for minor in found if minor > 11]
    if not found or not given and not (11 in found and later):
        sys.exit("The wheels need Python 3.11 and a later one. Put them on PATH, or name those to use with --python.")
    return {minor: found[minor] for minor in (11, min(later, default=0)) if minor in found}


def environment_with(python: str, folder: Path, *packages: str) -> Path:
    """Returns its folder of commands."""
    run(python, "-m", "venv", folder)
    run(folder / "bin/python", "-m", "pip", "install", "--disable-pip-version-check", *packages)
    return folder / "bin"


def build_wheel(commands: Path, minor: int, machine: str, source: Path, folder: Path) -> Path:
    """Python's headers are the same for both machines. Only the names of the module and of the wheel differ."""
    environment = {
        TARGET: f"{machine}-linux-gnu.{GLIBC[0]}.{GLIBC[1]}",
        "_PYTHON_HOST_PLATFORM": f"linux-{machine}",
        "SETUPTOOLS_EXT_SUFFIX": ".abi3.so" if minor > 11 else f".cpython-311-{machine}-linux-gnu.so",
        "SKBUILD_CMAKE_DEFINE": "ALREL_WERROR=ON",
        "PATH": f"{commands}{os.pathsep}{os.environ['PATH']}",
    }
    # In an isolated build, pip would fetch the tools for the other machine too.
    run(
        commands / "python",
        "-m",
        "build",
        "--wheel",
        "--no-isolation",
        "--outdir",
        folder,
        source,
        **environment,
    )
    return next(folder.glob("*.whl"))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python3 dev.py wheels", description=__doc__)
    parser.add_argument("--python", action="append", default=[], help="an interpreter to build for; may be repeated")
    parser.add_argument("--machine", action="append", choices=MACHINES, help="by default, both")
    arguments, target = parser.parse_args(), ROOT / "dist"
    if sys.platform != "linux":
        sys.exit("These are the wheels for Linux, and are built there. Elsewhere, use cibuildwheel.")
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["build-system"]["requires"]
    with tempfile.TemporaryDirectory() as name:
        scratch, archive = Path(name), None
        for minor, python in interpreters(arguments.python).items():
            commands = environment_with(python, scratch / f"3.{minor}", *needed, ZIG, *TOOLS)
            if archive is None:
                run(
                    commands / "python",
                    "-m",
                    "build",
                    "--sdist",
                    "--no-isolation",
                    "--outdir",
                    scratch / "dist",
                    ROOT,
                )
                shutil.unpack_archive(archive := next(scratch.glob("dist/*.tar.gz")), scratch)
            for machine in arguments.machine or MACHINES:
                print(f"Building for Python 3.{minor} on {machine}.", flush=True)
                source = scratch / archive.name.removesuffix(".tar.gz")
                wheel = build_wheel(commands, minor, machine, source, scratch / f"{machine}-{minor}")
                run(commands / "auditwheel", "repair", "--wheel-dir", scratch / "dist", wheel, PATH=str(commands))
        if stable := list(scratch.glob("dist/*-abi3-*.whl")):
            run(commands / "abi3audit", "--strict", *stable)
        shutil.copytree(scratch / "dist", target, dirs_exist_ok=True)
        print(*(target / path.name for path in sorted(scratch.glob("dist/*"))), sep="\n")


if __name__ == "__main__":
    main()
