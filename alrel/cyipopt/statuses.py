"""Ipopt's status numbers. Pyomo looks a status up by its message, so these are cyipopt's to the letter."""

from alrel.result import Result, Status

USER_STOP, INVALID_OPTION, INVALID_NUMBER = 5, -12, -13
_CPU_TIME = b"Maximum CPU time exceeded."
STATUS_MESSAGES = {
    0: b"Algorithm terminated successfully at a locally optimal point, satisfying the convergence tolerances "
    b"(can be specified by options).",
    1: b'Algorithm stopped at a point that was converged, not to "desired" tolerances, but to "acceptable" '
    b"tolerances (see the acceptable-... options).",
    2: b"Algorithm converged to a point of local infeasibility. Problem may be infeasible.",
    3: b"Algorithm proceeds with very little progress.",
    4: b"It seems that the iterates diverge.",
    5: b"The user call-back function intermediate_callback (see Section 3.3.4 in the documentation) returned false, "
    b"i.e., the user code requested a premature termination of the optimization.",
    6: b"Feasible point for square problem found.",
    -1: b"Maximum number of iterations exceeded (can be specified by an option).",
    -2: b"Restoration phase failed, algorithm doesn't know how to proceed.",
    -3: b"An unrecoverable error occurred while Ipopt tried to compute the search direction.",
    -4: _CPU_TIME,
    -5: _CPU_TIME,  # the wall clock's, for which Pyomo knows no message
    -10: b"Problem has too few degrees of freedom.",
    -11: b"Invalid problem definition.",
    -12: b"Invalid option encountered.",
    -13: b"Algorithm received an invalid number (such as NaN or Inf) from the NLP; see also option "
    b"check_derivatives_for_naninf.",
    -100: b"Some uncaught Ipopt exception encountered.",
    -101: b"Unknown Exception caught in Ipopt.",
    -102: b"Not enough memory.",
    -199: b"An unknown internal error occurred. Please contact the Ipopt authors through the mailing list.",
}
_NUMBERS = {
    Status.OPTIMAL: 0,
    Status.ACCEPTABLE: 1,
    Status.INFEASIBLE: 2,
    Status.INFEASIBLE_AND_UNBOUNDED: 2,
    Status.UNBOUNDED: 4,
    Status.INTERRUPTED: USER_STOP,
    Status.ITERATION_LIMIT: -1,
    Status.EVALUATION_ERROR: INVALID_NUMBER,
}


def status_number(result: Result, max_wall_time: float) -> int:
    if result.status is Status.STALLED:
        return 3 if result.feasible else -2
    if result.status is Status.TIME_LIMIT:
        return -5 if result.times.total >= max_wall_time else -4
    return _NUMBERS[result.status]
