"""What the solvers that take Newton steps have in common."""

from alrel.problem.scaled import Point, ScaledProblem
from alrel.subproblem import InnerSolver, Traits


class NewtonSolver(InnerSolver):
    traits = Traits(
        theta=1e-6,  # c is so large that t is tiny, and y would have to vanish with it
        penalty_growth=100,
        wanted_decrease=0.25,
        hard_penalty=1e14,
        max_iter=10_000,
        patience=100,
        most_failures=1,  # it fails only when it is lost
        is_second_order=True,
        needs_quadratic_kernel=True,
    )

    @staticmethod
    def first_penalty(problem: ScaledProblem, start: Point) -> float:
        """Multipliers converge fast when c times the least eigenvalue of J J' is large.

        Newton's method does not mind a large c, and discretized models lose conditioning as they gain rows.
        """
        return min(1e6 * max(1.0, problem.m / 10) ** 3, 1e16)
