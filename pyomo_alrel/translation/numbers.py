"""The present values of Pyomo's data and bounds. Raises Unsupported for one that only the writer can judge."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core import value

from alrel._native import Unsupported
from alrel.runtime.arrays import Vector

WRITER_TOLERANCE = 1e-8  # by which Pyomo's writer lets a constant miss its bounds
PLAIN = {float, int}


def present_value(node: Any) -> float:
    found = _number(node)
    try:
        lower, upper = node.bounds if node.is_variable_type() else (None, None)
        is_outside = (lower is not None and lower - found > WRITER_TOLERANCE) or (
            upper is not None and found - upper > WRITER_TOLERANCE
        )
    except (ArithmeticError, TypeError, ValueError):
        is_outside = True
    if is_outside or found != found:
        raise Unsupported("a datum is no real number, or a fixed variable lies outside its bounds")
    return found


def bound_values(bounds: Sequence[Any], missing: float) -> Vector:
    plain = [missing if each is None else each if type(each) in PLAIN else _number(each) for each in bounds]
    try:
        found = np.array(plain, float)
    except OverflowError:
        found = np.array(list(map(_number, plain)))
    if not (np.isfinite(found) | (found == missing)).all():
        raise Unsupported("a bound is not a number")
    return found


def _number(datum: Any) -> float:
    """NaN for what is no real number. An integer may be beyond every float."""
    try:
        found = datum if type(datum) in PLAIN else value(datum, exception=False)
    except (ArithmeticError, TypeError, ValueError):
        return math.nan
    try:
        return math.nan if isinstance(found, complex | np.complexfloating | str) else float(found)
    except OverflowError:
        return math.inf if found > 0 else -math.inf
    except (TypeError, ValueError):
        return math.nan
