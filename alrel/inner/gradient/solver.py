"""What the gradient-based solvers have in common."""

import math

from alrel._native import largest
from alrel.problem.scaled import LARGEST_GRADIENT, Point, ScaledProblem
from alrel.subproblem import InnerSolver, Traits


class GradientSolver(InnerSolver):
    traits = Traits(
        theta=1.0,
        penalty_growth=10,
        wanted_decrease=0.5,
        hard_penalty=1e4,
        max_iter=1_000_000,
        patience=math.inf,
        most_failures=30,  # it also fails at the limit of its precision, and the next subproblem may go better
        is_second_order=False,
    )

    @staticmethod
    def first_penalty(problem: ScaledProblem, start: Point) -> float:
        """These solvers slow down with c times the largest eigenvalue of J J'."""
        return 10 / min(max(1.0, largest(start.jacobian)), LARGEST_GRADIENT)
