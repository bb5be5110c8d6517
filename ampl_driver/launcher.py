"""A command named ipopt that runs alrel, for tools that know no other name."""

import os
import sys

from alrel import __version__
from alrel.errors import AlrelError

# Tools want Ipopt's name first, and then the version whose options and files this follows.
VERSION_AS_IPOPT = f"Ipopt 3.14.19 is played by alrel {__version__}"
PROGRAM = "import sys; sys.argv[0] = 'ipopt'; from ampl_driver.main import run; run()"


def write_launcher(folder: str) -> str:
    """Returns its path. Nothing is overwritten."""
    name, content = ("ipopt.exe", _own_executable()) if os.name == "nt" else ("ipopt", _script())
    path = os.path.abspath(os.path.join(folder, name))
    try:
        os.makedirs(folder, exist_ok=True)
        if os.path.lexists(path):
            raise AlrelError(f"{path} exists already; name another folder, or remove it")
        with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o777)) as file:
            try:
                file.write(content)
                file.flush()
            except OSError:
                os.remove(path)
                raise
    except OSError as error:
        raise AlrelError(f"cannot write {path}: {error.strerror}") from None
    return path


def _script() -> bytes:
    from shlex import join  # start-up time

    command = join([sys.executable, "-P", "-c", PROGRAM])
    return os.fsencode(f'#!/bin/sh\n# alrel, in the place of Ipopt\nexec {command} "$@"\n')


def _own_executable() -> bytes:
    """Tools on Windows look for an .exe. pip's works from any folder, and alrel sees under which name it runs."""
    import sysconfig  # start-up time

    for path in (sys.argv[0], sys.argv[0] + ".exe", os.path.join(sysconfig.get_path("scripts"), "alrel.exe")):
        if path.lower().endswith(".exe") and os.path.isfile(path):
            with open(path, "rb") as file:
                return file.read()
    raise AlrelError("cannot find alrel.exe, of which the launcher is a copy")
