"""Sets up a checkout, then solves an example or runs the tests. Or builds the manual's site, or the wheels.

    python3 dev.py solve hs071 [SIZE]
    python3 dev.py test [--quick] [pytest arguments]
    python3 dev.py docs
    python3 dev.py wheels [--help]

--quick leaves out the tests that are slow or need large packages.
It needs Python 3.11 or later, and keeps everything else in .venv, or in $ALREL_VENV.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = Path(os.environ.get("ALREL_VENV", ROOT / ".venv")).resolve()
SCRIPTS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
EXTRAS = ["", "[quick]", "[docs]", "[test]"]  # the last includes all others
COMMANDS = {  # Python's arguments, and the extras that they need
    "solve": (["-m", "models"], ""),
    "test": (["-m", "pytest", "--numprocesses=auto", "--maxprocesses=4"], "[test]"),
    "test --quick": (["-m", "pytest", "--numprocesses=auto", "--maxprocesses=4", "-m", "not slow"], "[quick]"),
    "docs": (["-m", "mkdocs", "build"], "[docs]"),
    "setup": (["-c", ""], "[test]"),
}


def set_up(extras: str) -> None:
    """Builds again when the C++ sources or the configuration have changed, or a package has moved."""
    sources = [ROOT / "pyproject.toml", ROOT / "CMakeLists.txt", *sorted((ROOT / "alrel/native").rglob("*.?pp"))]
    packages = sorted(map(bytes, [*ROOT.glob("*alrel*/**/__init__.py"), ROOT]))  # an editable install lists them
    digest = hashlib.sha256(b"".join([*packages, *(path.read_bytes() for path in sources)])).hexdigest()
    stamp = ENVIRONMENT / "alrel-built"
    if stamp.exists() and stamp.read_text() in [digest + each for each in ((extras, EXTRAS[-1]) if extras else EXTRAS)]:
        return
    print(f"Building alrel in {ENVIRONMENT}. This takes a few minutes.", flush=True)
    if not (ENVIRONMENT / "pyvenv.cfg").exists():
        venv.create(ENVIRONMENT, with_pip=True)
    if subprocess.call([SCRIPTS / "python", "-m", "pip", "install", "--quiet", "--editable", f"{ROOT}{extras}"]):
        sys.exit("The build failed; pip's message is above.")
    stamp.write_text(digest + extras)


def main() -> int:
    if sys.version_info < (3, 11) or len(sys.argv) < 2 or sys.argv[1] not in (*COMMANDS, "wheels"):
        sys.exit(__doc__)
    if sys.argv[1] == "wheels":
        return subprocess.call([sys.executable, ROOT / "building/wheels.py", *sys.argv[2:]])
    is_quick = sys.argv[1] == "test" and "--quick" in sys.argv
    command, extras = COMMANDS["test --quick" if is_quick else sys.argv[1]]
    arguments = [each for each in sys.argv[2:] if not (is_quick and each == "--quick")]
    set_up(extras)
    environment = os.environ | {"PATH": f"{SCRIPTS}{os.pathsep}{os.environ.get('PATH', '')}"}
    return subprocess.call([SCRIPTS / "python", *command, *arguments], cwd=ROOT, env=environment)


if __name__ == "__main__":
    sys.exit(main())
