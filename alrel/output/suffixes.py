"""The suffixes that a front end hands back, with Ipopt's names and signs where it has them."""

from alrel._types import Indices, Vector
from alrel.result import Result


def variable_suffixes(result: Result) -> dict[str, Vector]:
    suffixes = {
        "ipopt_zL_out": result.lower_duals,
        "ipopt_zU_out": result.upper_duals,
        "rc": result.lower_duals + result.upper_duals,
        "unbdd": result.direction,
        "alrel_ergodic": result.ergodic_x,
    }
    return {name: values for name, values in suffixes.items() if values is not None}


def row_suffixes(result: Result) -> dict[str, Vector]:
    return {} if result.shifts is None else {"alrel_shift": result.shifts}


def entries(name: str, values: Vector, lower: Vector, upper: Vector) -> Indices:
    """Which variables get a value. As with Ipopt, each bound has a multiplier, even one of zero."""
    if name == "ipopt_zL_out":
        return (lower > -float("inf")).nonzero()[0]
    if name == "ipopt_zU_out":
        return (upper < float("inf")).nonzero()[0]
    return (values == values).nonzero()[0]
