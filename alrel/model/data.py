"""The numbers that a modeller has named, such as Params, which a front end folds into the functions and the bounds."""

from typing import Any, NamedTuple

from alrel.runtime.arrays import Indices, Mask, Vector


class WithData(NamedTuple):
    """The model once more, with a fixed variable for each datum. A bound that depends on data is a constraint here.

    The masks and the limits are for this problem's variables.
    """

    problem: Any  # a Problem
    variables: Indices  # for each of them, the model's own variable, or -1
    owners: Indices  # for each constraint, whose bound it holds, as a place in the arrays of bounds.py, or -1
    is_datum: Mask
    is_in_bound: Mask  # a datum that stands in a bound or on a right side
    is_state: Mask  # the first value of a trajectory, which is measured and not chosen
    is_integer: Mask
    limits: Vector  # the lower and the upper ends of their domains
