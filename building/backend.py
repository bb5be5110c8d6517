"""The build backend: scikit-build-core, and where the machine has no C++ compiler, Zig's from PyPI."""

import os
import sys
import sysconfig
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any

from compilers import NO_COMPILER, TARGET, ZIG, needs_zig, own_target
from scikit_build_core import build

build_sdist, get_requires_for_build_sdist = build.build_sdist, build.get_requires_for_build_sdist


def _asking_for_zig(hook: Callable[..., list[str]]) -> Callable[..., list[str]]:
    @wraps(hook)
    def requirements(config_settings: Any = None) -> list[str]:
        if not needs_zig():
            return hook(config_settings)
        if TARGET not in os.environ:
            _tell(NO_COMPILER)
        # Ninja is the one generator that needs nothing else, also on Windows.
        return [*hook(config_settings), ZIG, "ninja"]

    return requirements


def _with_zig(hook: Callable[..., str]) -> Callable[..., str]:
    @wraps(hook)
    def building(*arguments: Any, **keywords: Any) -> str:
        if not Path(sysconfig.get_path("include"), "Python.h").exists():
            sys.exit("alrel: this Python lacks its header files. Install them (python3-dev on Debian), or a wheel.")
        if needs_zig():
            import ziglang

            os.environ.setdefault(TARGET, own_target())
            os.environ["ALREL_ZIG"] = str(Path(ziglang.__file__).with_name("zig.exe" if os.name == "nt" else "zig"))
            os.environ["CMAKE_TOOLCHAIN_FILE"] = str(Path(__file__).resolve().with_name("zig.cmake"))
            os.environ["CMAKE_GENERATOR"] = "Ninja"
        return hook(*arguments, **keywords)

    return building


def _tell(line: str) -> None:
    """pip shows a backend's output only on request, so the terminal gets it directly."""
    print(line, file=sys.stderr, flush=True)
    if not sys.stderr.isatty():
        with suppress(OSError), open("CONOUT$" if os.name == "nt" else "/dev/tty", "w") as terminal:
            print(f"\n{line}", file=terminal)


get_requires_for_build_wheel = _asking_for_zig(build.get_requires_for_build_wheel)
get_requires_for_build_editable = _asking_for_zig(build.get_requires_for_build_editable)
build_wheel, build_editable = _with_zig(build.build_wheel), _with_zig(build.build_editable)
prepare_metadata_for_build_wheel = build.prepare_metadata_for_build_wheel
prepare_metadata_for_build_editable = build.prepare_metadata_for_build_editable
