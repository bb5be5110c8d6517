"""What a solve has established about the model, as data in the user's own variables. report/ puts it into words."""

from enum import Enum, auto
from typing import TYPE_CHECKING, NamedTuple

from alrel.judgement.optimality import Optimality
from alrel.result import Iis, Repair
from alrel.run.limits import Limit
from alrel.runtime.arrays import Mask, Vector
from alrel.scaling.domain import Undefined

if TYPE_CHECKING:  # start-up time
    from alrel.findings.typos import Typo
    from alrel.judgement.scope import Scope


class Caveat(Enum):
    """Why a solution is only acceptable, if not by the tolerances of its test."""

    STATED_UNITS = auto()  # the constraints hold only in the units of the user's scaling factors
    INEXACT_PRODUCTS = auto()  # of a complementarity


class Solution(NamedTuple):
    is_optimal: bool  # otherwise it is acceptable
    test: Optimality | None = None  # that it has passed
    caveats: tuple[Caveat, ...] = ()
    runaway: Mask | None = None  # the variables that have, if the objective is only near its infimum
    optima: tuple[float, ...] = ()  # the different objectives that several starts have reached, the best one first

    def with_runaway(self, variables: Mask) -> "Solution":
        return self._replace(is_optimal=False, runaway=variables)

    def with_caveat(self, caveat: Caveat) -> "Solution":
        return self._replace(is_optimal=False, caveats=(*self.caveats, caveat))


class Unbounded(NamedTuple):
    direction: Vector | None = None  # if the way out is straight
    is_proved: bool = False


class Stall(NamedTuple):
    reason: str  # for which the last attempt has stopped
    worse_optimum: float | None = None  # the objective of a local optimum that a feasible point beats
    is_conflict: bool = False  # the attempt has stopped at a certificate, and nothing more was tried


class Shift(Enum):
    """Which shift of the constraints the point of an infeasible model shows."""

    CROSSED_BOUNDS = auto()  # none, since a lower bound exceeds its upper bound
    NOT_SOUGHT = auto()  # none: the point is a certificate's
    HARD_CONFLICT = auto()  # none, since the bounds that may not move are in conflict
    NOT_FOUND = auto()  # none that keeps to those bounds
    ONLY = auto()  # the only one, since every variable is fixed
    SCALED = auto()  # the smallest in the scales
    SMALLEST = auto()  # the smallest in the user's units
    WEIGHTED = auto()  # the smallest under the weights, and with the hard bounds held


class ShiftedObjective(Enum):
    """What is known of the objective under that shift."""

    NOTHING = auto()
    NOT_OPTIMIZED = auto()
    LOCAL_OPTIMUM = auto()
    GLOBAL_OPTIMUM = auto()
    UNBOUNDED = auto()


class Repairs(NamedTuple):
    found: list[Repair]  # the most plausible first. There may be none.
    are_least: list[bool]  # otherwise the search for that one has stalled
    typos: "list[Typo]"  # among the bounds that the first one moves


class Infeasible(NamedTuple):
    shift: Shift
    scope: "Scope | None" = None  # how far the certificates hold
    shift_scope: "Scope | None" = None  # how far the shift is the smallest
    objective: ShiftedObjective = ShiftedObjective.NOTHING
    direction: Vector | None = None  # along which that objective is unbounded
    bounds: Vector | None = None  # those among which the conflict was found, if the point shows no shift
    repairs: Repairs | None = None  # if they were sought
    iis: Iis | None = None
    dual_direction: Vector | None = None
    cut_short_by: Limit | None = None

    @property
    def has_shifts(self) -> bool:
        return self.shift in (Shift.ONLY, Shift.SCALED, Shift.SMALLEST, Shift.WEIGHTED)


Evidence = Solution | Unbounded | Infeasible | Stall | Undefined | Limit
