"""What cyipopt's callers raise and catch."""

from collections.abc import Iterator
from contextlib import contextmanager

from alrel.errors import OptionError


class CyIpoptEvaluationError(ArithmeticError):
    """For a callback to raise where its function is undefined.

    From `objective` or `constraints`, it shortens the step. From a derivative, within the bounds, it ends the solve.
    """


class BadOption(OptionError, TypeError):  # noqa: N818
    """cyipopt refuses an option with a TypeError."""


@contextmanager
def as_bad_option() -> Iterator[None]:
    try:
        yield
    except OptionError as error:
        raise BadOption(str(error)) from None
