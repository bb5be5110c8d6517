"""Chooses a side for each comparison of a model, so that a minimum at the jump of an `if` is found."""

import numpy as np

from alrel.reformulation.branches import WithBranches
from alrel.reformulation.chain import Chain
from alrel.runtime.arrays import ROUNDING, Indices, Mask, Vector
from alrel.schedule.answers import Answer
from alrel.schedule.context import Context, Plan
from alrel.schedule.crossing import Crossing, Round, Solve
from alrel.schedule.ties import TIE, reaches

MARGIN = 3  # times what the test of optimality allows a constraint


class Jumps(Crossing[Mask]):
    """The choice of a piece is the truth of each comparison."""

    def __init__(self, problem: WithBranches, context: Context, solve: Solve) -> None:
        """`solve` is the plan for one branch, which may have kinks."""
        self.problem = problem
        self.context = context._replace(may_recover=False)
        self.solve = solve
        self.sizes = np.ones(len(problem.constraints.hidden))  # of the comparisons

    def from_stall(self, stalled: Answer) -> Plan[Answer | None]:
        """Returns None if neither the branch at this point has a solution, nor the one beyond its nearest borders."""
        x, truths, is_tied = self._survey(stalled)
        first = yield from self._on_sides(truths, x)
        if first is None and is_tied.any():
            first = yield from self._on_sides(truths ^ is_tied, x)
        return (yield from self.descend(first)) if first else None

    def from_solution(self, solution: Answer) -> Plan[Answer | None]:
        """A solution of the model as written knows only one side of a jump. This returns any better one."""
        x, truths, is_tied = self._survey(solution)
        if not is_tied.any():
            return None
        point = solution.point_in(self.problem.original)
        here = self.problem.variables.joined(x, 1.0 * truths)
        best = yield from self.descend(Round(truths, solution, point._replace(x=here)))
        return None if best is solution else best

    def marked(self, solution: Answer) -> Answer:
        """Adds which variables feed the comparisons that are tied, since a branch may be hard to enter by a run."""
        is_tied = self._survey(solution)[2]
        if not is_tied.any():
            return solution
        problem = self.problem
        rows, columns = problem.jacobian_pattern
        is_fed = np.zeros(problem.variables.size, bool)
        is_fed[columns[np.isin(rows, problem.constraints.hidden[is_tied])]] = True
        is_fed = Chain(problem).of_variables(is_fed)
        return solution._replace(at_kinks=is_fed if solution.at_kinks is None else is_fed | solution.at_kinks)

    def blocked(self, at: Round[Mask]) -> Indices:
        """Returns the borders that the point lies on, but for those beyond which the objective only jumps up."""
        tied = np.flatnonzero(self._are_tied(at.point.x))
        objective, constraints = self.problem.values(at.point.x)
        blocked = []
        for border in tied.tolist():
            beyond = at.point.x.copy()
            place = self.problem.variables.hidden[border]
            beyond[place] = 1 - beyond[place]
            other_objective, other_constraints = self.problem.values(beyond)
            jump = at.answer.sense * (other_objective - objective)
            is_uphill = jump > at.answer.resolution + TIE * abs(objective)
            if not (is_uphill and np.array_equal(constraints, other_constraints, equal_nan=True)):
                blocked.append(border)
        return np.array(blocked, int)

    def across(self, at: Round[Mask], borders: Indices) -> Plan[Round[Mask] | None]:
        truths = at.choice.copy()
        truths[borders] ^= True
        return self._on_sides(truths, at.point.x[self.problem.variables.own])

    def _survey(self, answer: Answer) -> tuple[Vector, Mask, Mask]:
        """Returns the answer's x, the comparisons' truths there, and which of them are ties."""
        problem = self.problem
        x = answer.point_in(problem.original).x
        truths = problem.truths_at(x)
        whole = problem.variables.joined(x, 1.0 * truths)
        self.sizes = reaches(problem, whole, answer)
        return x, truths, self._are_tied(whole)

    def _are_tied(self, x: Vector) -> Mask:
        return abs(self.problem.values(x)[1][self.problem.constraints.hidden]) <= TIE * self.sizes

    def _on_sides(self, truths: Mask, x: Vector) -> Plan[Round[Mask] | None]:
        problem, rows = self.problem, self.problem.constraints.hidden
        whole = problem.variables.joined(x, 1.0 * truths)
        margins = MARGIN * (self.context.options.tol * self.sizes + ROUNDING * problem.constraint_terms(whole, rows))
        is_undefined = ~np.isfinite(problem.values(whole)[1][rows] + margins)  # as within a branch that is not taken
        sides = problem.on_sides(truths, np.where(is_undefined, np.inf, margins), x)
        answer = yield from self.solve(sides, self.context)
        return Round(truths, answer, answer.point_in(sides)) if answer.is_settled else None
