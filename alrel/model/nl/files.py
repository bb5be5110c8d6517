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
    """Returns the files that are read for this model, if they exist."""
    path = os.fspath(path)
    stub = stub_of(path)
    return [path, stub + ".row", stub + ".col"]


def read_names(path: str, count: int, objective_count: int = 0) -> list[str]:
    """Returns the names in a .row or .col file, or none if it is missing or has a length that fits another model.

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
    """Returns the given paths, and then those where the ASL looks for imported functions."""
    exported = [path for name in ("ampl_funclibs", "AMPLFUNC") for path in paths_in(os.environ.get(name, ""))]
    libraries = [_library_path(path) for path in (*given, *exported)]
    default = _library_path(DEFAULT_LIBRARY)
    if os.path.isfile(default):
        libraries.append(default)
    return libraries


def paths_in(text: str) -> list[str]:
    """Splits a text into paths as the ASL does, which takes one on a line or several in quotes."""
    if not text:  # start-up time
        return []
    paths = ["".join(groups).strip() for groups in re.findall(_LIBRARY, text, re.VERBOSE)]
    return [path for path in paths if path]


def _library_path(path: str) -> str:
    """Returns the library's file, or the path itself if there is none.

    The path may be a folder, or differ from the file's name by _64. The result is absolute, since the system's loader
    skips the working folder.
    """
    file = os.path.join(path, DEFAULT_LIBRARY) if os.path.isdir(path) else path
    stem, ending = os.path.splitext(file)
    plain = stem[:-3] if stem.endswith(("_32", "_64")) else stem
    names = [f"{plain}_64", plain]
    if not stem.endswith("_32"):
        names.insert(0, stem)
    for name in names:
        if os.path.isfile(name + ending):
            return os.path.abspath(name + ending)
    return path
