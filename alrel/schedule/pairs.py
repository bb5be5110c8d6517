"""Chooses the side of each complementarity that is held at its bound."""

import numpy as np

from alrel.reformulation.complementarity import WithProducts
from alrel.runtime.arrays import Indices, Vector, largest
from alrel.schedule.answers import Answer
from alrel.schedule.context import Context, Plan
from alrel.schedule.crossing import NEGLIGIBLE, Crossing, Round, Solve
from alrel.schedule.evidence import Caveat, Solution

BOTH_ZERO = 1e-6  # a pair whose factors are both smaller could as well hold the other one


class Pairs(Crossing[Indices]):
    """The choice of a piece is -1 or 1 where the variable is held at its lower or upper bound, and else 0."""

    def __init__(self, problem: WithProducts, context: Context, solve: Solve) -> None:
        self.problem = problem
        self.context = context
        self.solve = solve

    def from_solution(self, answer: Answer) -> Plan[Answer]:
        """Turns a solution whose products are small into one whose products are zero."""
        assert isinstance(answer.evidence, Solution)
        self.context.journal.note("Solving again with one side of each complementarity held at its bound.")
        point = answer.point_in(self.problem)
        sides = self.problem.sides_at(point.x)
        exact = yield from self.solve(self.problem.on_branch(sides, point), self.context)
        if not exact.is_solution:
            return answer._replace(evidence=answer.evidence.with_caveat(Caveat.INEXACT_PRODUCTS))
        return (yield from self.descend(Round(sides, exact, exact.point_in(self.problem))))

    def blocked(self, at: Round[Indices]) -> Indices:
        """Returns the pairs whose factors are both zero, and whose held one would lower the objective by growing."""
        problem, x = self.problem, at.point.x
        gradient, jacobian = problem.derivatives(x)
        z = self.context.answers.sense * (gradient - problem.transposed_jacobian_times(jacobian, at.point.duals))
        nearer = self._nearer_bounds(x)
        slopes = -nearer * np.where(at.choice != 0, z[problem.paired], z[problem.slacks])
        bounds = np.where(nearer < 0, problem.lower[problem.paired], problem.upper[problem.paired])
        is_tied = np.maximum(abs(x[problem.paired] - bounds), abs(x[problem.slacks])) <= BOTH_ZERO
        has_room = problem.lower[problem.paired] < problem.upper[problem.paired]
        blocked = np.flatnonzero(is_tied & has_room & (slopes < -NEGLIGIBLE * max(largest(gradient), largest(slopes))))
        return blocked[np.argsort(slopes[blocked], kind="stable")]

    def across(self, at: Round[Indices], borders: Indices) -> Plan[Round[Indices] | None]:
        sides = at.choice.copy()
        sides[borders] = np.where(sides != 0, 0, self._nearer_bounds(at.point.x))[borders]
        branch = self.problem.on_branch(sides, at.point)
        answer = yield from self.solve(branch, self.context._replace(may_recover=False))
        return Round(sides, answer, answer.point_in(self.problem)) if answer.is_settled else None

    def _nearer_bounds(self, x: Vector) -> Indices:
        problem, paired = self.problem, self.problem.paired
        return np.where(x[paired] - problem.lower[paired] <= problem.upper[paired] - x[paired], -1, 1)
