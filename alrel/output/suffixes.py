"""The suffixes that a front end hands back, with Ipopt's names and signs where it has them."""

import numpy as np

from alrel.result import Result
from alrel.runtime.arrays import Indices, Vector

REPAIR = "alrel_repair"
IIS = "iis"


def variable_suffixes(result: Result) -> dict[str, Vector]:
    suffixes = {
        "ipopt_zL_out": result.lower_duals,
        "ipopt_zU_out": result.upper_duals,
        "rc": result.lower_duals + result.upper_duals,
        "unbdd": result.direction,
        "alrel_ergodic": result.ergodic_x,
        "alrel_shift": result.bound_shifts,
        REPAIR: _moves(result, "variable", len(result.x)),
        "alrel_repair_x": result.repair.x if result.repair else None,
        IIS: result.iis.variables if result.iis else None,
    }
    for number, estimate in enumerate(result.sipopt, 1):
        name = f"sens_sol_state_{number}"
        suffixes |= {name: estimate["x"], f"{name}_z_L": estimate["z_L"], f"{name}_z_U": estimate["z_U"]}
    return {name: values for name, values in suffixes.items() if values is not None}


def constraint_suffixes(result: Result) -> dict[str, Vector]:
    suffixes = {
        "alrel_shift": result.shifts,
        REPAIR: _moves(result, "row", len(result.duals)),
        "dunbdd": result.dual_direction,
        IIS: result.iis.constraints if result.iis else None,
    }
    for number, estimate in enumerate(result.sipopt, 1):
        suffixes[f"sens_sol_state_{number}"] = estimate["multipliers"]
    return {name: values for name, values in suffixes.items() if values is not None}


def constraint_entries(name: str, values: Vector) -> Indices:
    """Returns the constraints that get a value. A repair and a conflicting set have only their members."""
    if name in (REPAIR, IIS):
        return values.nonzero()[0]
    return (~np.isnan(values)).nonzero()[0]


def _moves(result: Result, kind: str, count: int) -> Vector | None:
    if result.repair is None:
        return None
    moves = np.zeros(count)
    for change in result.repair.changes:
        if change.kind == kind:
            moves[change.index] = change.move
    return moves


def entries(name: str, values: Vector, lower: Vector, upper: Vector) -> Indices:
    """Returns the variables that get a value. As with Ipopt, each bound has a multiplier, even one of zero."""
    if name == "ipopt_zL_out":
        return (lower > -float("inf")).nonzero()[0]
    if name == "ipopt_zU_out":
        return (upper < float("inf")).nonzero()[0]
    if name in (REPAIR, IIS, "alrel_shift"):
        return values.nonzero()[0]
    return (~np.isnan(values)).nonzero()[0]
