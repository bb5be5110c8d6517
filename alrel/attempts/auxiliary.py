"""Solves a program of alrel's own making, apart from the user's log and counts."""

from alrel._types import Vector
from alrel.attempts.attempt import Attempt, run_attempt
from alrel.attempts.parts import completed
from alrel.attempts.progress import Progress, StopAll
from alrel.options.declared import Options
from alrel.output.log import Log
from alrel.problem.base import Problem
from alrel.problem.layout import Layout
from alrel.problem.scaled import Meter, ScaledProblem
from alrel.result import SOLVED


def solve_auxiliary(program: Problem, within: Progress) -> Vector | None:
    """The program is well scaled. None if one attempt does not solve it."""
    options = completed(
        Options({"tol": 1e-10, "max_iter": 200, "retry": False, "max_wall_time": within.seconds_left()})
    )
    progress = Progress(options, Log([]), within.interrupts)
    problem = ScaledProblem(Layout(program), Meter(progress.counts, progress.times))
    if not problem.n:
        return None
    try:
        outcome = run_attempt(Attempt(problem, options, program.start), progress)
    except StopAll:
        return None
    return outcome.candidate.x if outcome.candidate and outcome.status in SOLVED else None
