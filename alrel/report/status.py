"""The status of a solve. Nothing else gives one."""

from alrel.result import Status
from alrel.run.limits import Limit
from alrel.scaling.domain import Undefined
from alrel.schedule.evidence import Evidence, Infeasible, ShiftedObjective, Solution, Stall, Unbounded


def status_of(evidence: Evidence) -> Status:
    match evidence:
        case Solution():
            return Status.OPTIMAL if evidence.is_optimal else Status.ACCEPTABLE
        case Infeasible(objective=ShiftedObjective.UNBOUNDED):
            return Status.INFEASIBLE_AND_UNBOUNDED
        case Infeasible():
            return Status.INFEASIBLE
        case Unbounded():
            return Status.UNBOUNDED
        case Stall():
            return Status.STALLED
        case Undefined():
            return Status.EVALUATION_ERROR
        case Limit.ITERATIONS | Limit.PAPER_UPDATES | Limit.PAPER_EVALUATIONS:
            return Status.ITERATION_LIMIT
        case Limit.WALL_TIME | Limit.CPU_TIME:
            return Status.TIME_LIMIT
        case Limit.CTRL_C | Limit.CALLBACK:
            return Status.INTERRUPTED
