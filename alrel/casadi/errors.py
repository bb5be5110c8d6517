"""CasADi's users catch RuntimeError, so alrel's own errors become that too."""

from collections.abc import Iterator
from contextlib import contextmanager

from alrel.errors import AlrelError


class CasadiError(AlrelError, RuntimeError):
    """Bad input, or a failed solve where CasADi raises an error for one."""


@contextmanager
def as_casadi_errors() -> Iterator[None]:
    try:
        yield
    except CasadiError:
        raise
    except AlrelError as error:
        raise CasadiError(str(error)) from None
