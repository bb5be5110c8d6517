"""The data of a run, which the driver and all its parts share."""

from alrel.iteration.record import MODERATE_VIOLATION, SMALL_ERROR, SUFFICIENT_DECREASE, Record
from alrel.iteration.state import Start, State, Suspended, Traits
from alrel.iteration.subproblem import BoundVariables, Candidate, Iterate, Phase, Step, Subproblem
