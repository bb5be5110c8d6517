"""Tells the exceptions by which Python says that a function is undefined at a point from those that are faults.

The module `math` raises a plain ValueError, so only its words tell it from a mistake in the user's code. They change
between versions, so the running Python is asked for its own.
"""

import math
import re
from functools import cache
from itertools import product
from typing import Any

# A model may also run outside this interpreter, as compiled code or in another Python. A number is written as #.
RELEASED_WORDINGS = (
    "math domain error",  # the only one before Python 3.14
    "expected a positive input",
    "expected a nonnegative input, got #",
    "expected a finite input, got #",
    "expected a number in range from # up to #, got #",
    "expected a number between # and #, got #",
    "expected a noninteger or positive integer, got #",
    "expected argument value > #, got #",
    "expected argument value not less than #, got #",
)
AWKWARD_NUMBERS = (-math.inf, -2.0, 0.0, math.inf, math.nan)
_NUMBER = re.compile(r"-?\b(inf|nan|\d+(\.\d+)?(e[+-]\d+)?)\b")


def is_domain_error(error: Exception) -> bool:
    """Tells whether the error calls for a shorter step. Any other exception is the caller's to see."""
    if isinstance(error, ArithmeticError):
        return True
    return isinstance(error, ValueError) and _wording(error).startswith(RELEASED_WORDINGS + _own_wordings())


def _wording(error: ValueError) -> str:
    return _NUMBER.sub("#", str(error))


@cache
def _own_wordings() -> tuple[str, ...]:
    """Returns the messages with which the functions of `math` refuse real numbers."""
    calls: list[tuple[Any, ...]] = [each for count in (1, 2, 3) for each in product(AWKWARD_NUMBERS, repeat=count)]
    calls.append(([-math.inf, math.inf],))  # for a sum
    functions = [each for name, each in vars(math).items() if callable(each) and not name.startswith("_")]
    wordings = set()
    for function, arguments in product(functions, calls):
        try:
            function(*arguments)
        except ValueError as error:
            wordings.add(_wording(error))
        except (TypeError, ArithmeticError):  # the first is of a function that takes other arguments
            pass
    return tuple(wordings)
