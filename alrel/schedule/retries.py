"""What a solve may try after its first attempt has failed, and what that may cost."""

from enum import Enum, auto
from typing import NamedTuple

from alrel.options import Settings


class When(Enum):
    CLUELESS = auto()  # there is neither a feasible point nor a certificate
    IN_CONFLICT = auto()  # there is a local certificate, and no feasible point
    INFEASIBLE = auto()  # there is no feasible point
    FEASIBLE = auto()
    SCALES_DIFFER = auto()  # the two choices of scales do
    CONSTRAINED = auto()  # and Newton's method has had the hard penalty that it chooses itself
    NEWTON_FAILS = auto()  # there is a feasible point, and the user has left the inner solver to alrel
    ALWAYS = auto()


class Kind(Enum):
    SEARCH = auto()  # for a feasible point or a certificate, without the objective
    SOLVE = auto()
    HOLD = auto()  # solve from the best feasible point, under a penalty that holds it in place
    GRADIENT = auto()  # solve without second derivatives, which a kink misleads


class Retry(NamedTuple):
    when: When
    kind: Kind
    description: str
    radius: float = 0.0  # by which the start is perturbed, relative to each variable's scale
    rescales: bool = False  # the variables get the scales that the first attempt did not choose
    penalty: float | None = None  # the first one. A hard one makes for the constraints at any cost in the objective.


class RetrySettings(Settings):
    retries: tuple[Retry, ...] = (  # each time, the first that applies and has not been tried
        Retry(When.CLUELESS, Kind.SEARCH, "to find a feasible point"),
        Retry(When.IN_CONFLICT, Kind.SEARCH, "to find a feasible point from another start", 1.0),
        Retry(When.SCALES_DIFFER, Kind.SOLVE, "other scales for the variables", rescales=True),
        Retry(When.FEASIBLE, Kind.HOLD, "again from the best feasible point"),
        Retry(When.INFEASIBLE, Kind.SEARCH, "to find a feasible point from a distant start", 10.0),
        Retry(When.ALWAYS, Kind.SOLVE, "another start", 1.0),
        Retry(When.ALWAYS, Kind.SOLVE, "a distant start", 10.0),
        Retry(When.CONSTRAINED, Kind.SOLVE, "a soft penalty", penalty=1e3),
        Retry(When.NEWTON_FAILS, Kind.GRADIENT, "inner=asa"),
    )
    # By falling confidence that the model is infeasible, in multiples of the first attempt's iterations:
    # no retry begins once those before it have taken so many.
    budgets: tuple[float, ...] = (0, 0.4, 6, 25)
    push: float = 1e-5  # mu_init and bound_push, for a start that should be kept
    most_same_ends: int = 3  # attempts that end at one feasible point, after which no other start is tried
    same_point: float = 1e-4  # relative to each variable's scale
    most_retries: int = 50  # one that ends where it starts spends no iteration
    least_first: int = 80  # iterations that a first attempt counts for
    least_retry: int = 800  # and that a retry may take
