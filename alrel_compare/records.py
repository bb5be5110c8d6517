"""What is compared, and what one run gives."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from alrel.runtime.arrays import Vector


class Contender(NamedTuple):
    label: str
    route: str  # "alrel", "cyipopt", or the path of an Ipopt executable
    options: dict[str, Any]


class Claim(NamedTuple):
    """What a solver says of its run."""

    status: str
    success: bool
    x: Vector | None
    duals: Vector | None  # with AMPL's signs
    iterations: int | None
    function_evaluations: int | None
    gradient_evaluations: int | None
    history: list[tuple[float, float, float]]  # objective, primal and dual infeasibility


@dataclass
class Row:
    """One run. `solved` means that the solver claimed success, and that the recomputed KKT residual bears it out."""

    model: str
    solver: str
    status: str
    solved: bool = False
    objective: float = math.nan
    violation: float = math.nan
    kkt: float = math.nan
    iterations: int | None = None
    function_evaluations: int | None = None
    gradient_evaluations: int | None = None
    seconds: float = math.nan
    message: str = ""
    history: list[tuple[float, float, float]] = field(default_factory=list, repr=False)
