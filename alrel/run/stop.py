"""What ends a run, or pauses it."""

from typing import NamedTuple

from alrel.judgement.unbounded import Ray
from alrel.result import Status


class Stop(NamedTuple):
    """Its status describes this run alone. report/status.py gives the solve its own."""

    status: Status
    reason: str = ""
    has_diverged: bool = False
    ray: Ray | None = None


LEVELLED = Stop(Status.STALLED, "the objective has levelled off")
# The run could go on after this one. It stands unless a plan resumes the run.
SUSPECTED_CONFLICT = Stop(Status.INFEASIBLE, "the constraints are in conflict")
