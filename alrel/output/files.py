"""Writes a file whole or not at all, and never over an input."""

import errno
import os
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from alrel.errors import OptionError

Path = str | os.PathLike[str]


def refuse_to_overwrite(output: Path, label: str, inputs: Iterable[Path | None]) -> None:
    """Raises an OptionError if the output is one of the inputs, under whichever name or link."""
    for path in filter(None, inputs):
        if os.path.isfile(output) and os.path.isfile(path) and os.path.samefile(output, path):
            raise OptionError(f"{label} would overwrite {os.fspath(path)}, which is an input; name another file")


@contextmanager
def log_file(path: str, appends: bool) -> Iterator[TextIO]:
    try:
        file = open(path, "a" if appends else "w", encoding="utf-8")  # noqa: SIM115
    except OSError as error:
        raise OptionError(f"cannot write the output_file {path}: {error.strerror}") from None
    try:
        yield file
    finally:
        with suppress(OSError):  # the log has met the same error, and has reported it
            file.close()


def write_atomically(path: Path, content: bytes) -> None:
    if os.path.exists(path) and not os.path.isfile(path):  # a device or a pipe, which must not be replaced
        with open(path, "wb") as file:
            file.write(content)
        return
    target = os.path.realpath(path)
    partial = f"{target}.{os.urandom(4).hex()}.partial"
    try:
        with open(partial, "wb") as file:
            _copy_permissions(target, partial)
            file.write(content)
        os.replace(partial, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with suppress(OSError):
            os.remove(partial)


def _copy_permissions(source: str, target: str) -> None:
    """Copies the mode, the group and the owner, as far as the user and the file system allow."""
    with suppress(OSError):
        old = os.stat(source)
        os.chmod(target, stat.S_IMODE(old.st_mode))
        if sys.platform != "win32":
            os.chown(target, -1, old.st_gid)
            os.chown(target, old.st_uid, -1)


def is_closed_pipe(error: BaseException) -> bool:
    """Tells whether the error comes from a closed pipe, which Windows reports as an invalid argument."""
    is_invalid = isinstance(error, OSError) and error.errno == errno.EINVAL
    return isinstance(error, BrokenPipeError) or (is_invalid and sys.platform == "win32")
