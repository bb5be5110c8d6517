"""The two solves of a model with complementarity constraints."""

from collections.abc import Callable
from dataclasses import replace

from alrel.driver.progress import Progress
from alrel.problem.base import Problem
from alrel.problem.complementarity import WithProducts
from alrel.result import Result, Status


def solve_with_complementarity(problem: Problem, solve: Callable[[Problem], Result], progress: Progress) -> Result:
    smooth = WithProducts(problem)
    result = solve(smooth)
    if result.success:
        progress.note("Solving again with one side of each complementarity held at its bound.")
        smooth.hold_smaller_factors(result.x)
        smooth.start_duals = result.duals
        exact = solve(smooth)
        if exact.success:
            return smooth.restore(exact)
        caveat = "The complementarity products are within the tolerance, but could not be made exactly zero."
        result = replace(result, status=Status.ACCEPTABLE, message=f"{result.message}\n{caveat}".strip())
    return smooth.restore(result)
