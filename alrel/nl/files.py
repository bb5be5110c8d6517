"""Reads an .nl file and the name files beside it, and finds its libraries."""

import os

from alrel.errors import ModelError
from alrel.text import decode, is_utf16


def read_content(path: str) -> bytes:
    try:
        with open(path, "rb") as file:
            content = file.read()
    except OSError as error:
        raise ModelError(f"cannot read {path}: {error.strerror}") from None
    if content.startswith(b"\x1f\x8b"):
        import gzip  # start-up time
        import zlib

        try:
            content = gzip.decompress(content)
        except (OSError, EOFError, zlib.error) as error:
            raise ModelError(f"cannot decompress {path}: {error}") from None
    return decode(content).encode() if is_utf16(content) else content


def read_names(path: str, count: int, objective_count: int = 0) -> list[str]:
    """The names in a .row or .col file; none if it is missing, or has a length that fits another model."""
    try:
        with open(path, "rb") as file:
            text = decode(file.read())
    except OSError:
        return []
    names = text.rstrip("\n").split("\n")
    return names[:count] if len(names) in (count, count + objective_count) else []


def function_libraries() -> list[str]:
    """Where the ASL looks for imported functions."""
    lines = "\n".join(os.environ.get(name, "") for name in ("ampl_funclibs", "AMPLFUNC")).splitlines()
    paths = [line.strip().strip("\"'") for line in lines if line.strip()]
    paths += ["amplfunc.dll"] * os.path.isfile("amplfunc.dll")
    return [library_path(path) for path in paths]


def library_path(path: str) -> str:
    """The system's loader does not look in the working folder."""
    return os.path.abspath(path) if os.path.exists(path) else path
