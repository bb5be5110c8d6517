"""Reads an .nl file and the name files beside it, and finds its libraries."""

import os
import re
from collections.abc import Sequence

from alrel.errors import ModelError
from alrel.runtime.encoding import decode

DEFAULT_LIBRARY = "amplfunc.dll"
FORMS = (b"g", b"b", b"h", b"z")  # the first byte of an .nl file; all but g are binary
_LIBRARY = r""" "([^"\n]*)" | '([^'\n]*)' | (\S.*) """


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
    # The reader takes the format's own bytes. Anything else is a text that an editor or a shell has saved.
    return content if content.startswith(FORMS) else decode(content, "replace").encode()


def stub_of(path: str) -> str:
    return os.path.splitext(path.removesuffix(".gz"))[0]


def model_files(path: str | os.PathLike[str]) -> list[str]:
    """Those that are read for this model, if they exist."""
    return [path := os.fspath(path), stub_of(path) + ".row", stub_of(path) + ".col"]


def read_names(path: str, count: int, objective_count: int = 0) -> list[str]:
    """The names in a .row or .col file; none if it is missing, or has a length that fits another model.

    A byte that is not UTF-8 shows as its escape. Names are read for a report, which an error here would cost.
    """
    try:
        with open(path, "rb") as file:
            text = decode(file.read(), "backslashreplace")
    except OSError:
        return []
    names = [line.rstrip() for line in text.rstrip().split("\n")] if text.strip() else []
    return names[:count] if len(names) in (count, count + objective_count) else []


def function_libraries(given: Sequence[str] = ()) -> list[str]:
    """The given paths, and then where the ASL looks for imported functions."""
    exported = [path for name in ("ampl_funclibs", "AMPLFUNC") for path in paths_in(os.environ.get(name, ""))]
    return [*map(_library_path, [*given, *exported]), *filter(os.path.isfile, [_library_path(DEFAULT_LIBRARY)])]


def paths_in(text: str) -> list[str]:
    """The ASL takes one on a line, or several in quotes."""
    found = re.findall(_LIBRARY, text, re.VERBOSE) if text else []  # start-up time
    return [path for groups in found if (path := "".join(groups).strip())]


def _library_path(path: str) -> str:
    """It may be a folder, or differ from the file's name by _64. The system's loader skips the working folder."""
    stem, ending = os.path.splitext(os.path.join(path, DEFAULT_LIBRARY) if os.path.isdir(path) else path)
    plain = stem[:-3] if stem.endswith(("_32", "_64")) else stem
    names = [stem] * (not stem.endswith("_32")) + [f"{plain}_64", plain]
    return next((os.path.abspath(name + ending) for name in names if os.path.isfile(name + ending)), path)
