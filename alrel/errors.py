"""What alrel raises. A solve that runs but finds no solution raises nothing: its Result says so."""

import errno
import sys


class AlrelError(ValueError):
    """Input that alrel cannot work with."""


class OptionError(AlrelError):
    """An unknown option, or a value outside its range."""


class ModelError(AlrelError):
    """A model that cannot be read, or that is not a smooth continuous program."""


def is_closed_pipe(error: BaseException) -> bool:
    """Windows reports one as an invalid argument."""
    is_invalid = isinstance(error, OSError) and error.errno == errno.EINVAL
    return isinstance(error, BrokenPipeError) or (is_invalid and sys.platform == "win32")
