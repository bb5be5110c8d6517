"""Chooses a side for each comparison of a model, so that a minimum at the jump of an `if` is found."""

import numpy as np

from alrel.reformulation.branches import WithBranches
from alrel.reformulation.chain import Chain
from alrel.reformulation.epigraphs import with_epigraphs
from alrel.runtime.arrays import ROUNDING, Indices, Mask, Vector, largest
from alrel.schedule.answers import Answer
from alrel.schedule.context import Context, Plan
from alrel.schedule.crossing import NEGLIGIBLE, Crossing, Round, Solve
from alrel.schedule.ties import TIE, feeding, reaches, typical_moves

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
        point = point._replace(x=here, duals=self.problem.constraints.joined(point.duals, 0.0))
        best = yield from self.descend(Round(truths, solution, point))
        return None if best is solution else best

    def marked(self, solution: Answer) -> Answer:
        """Adds which variables feed the ties: of comparisons, and of the kinks that an `if` has hidden."""
        x, truths, is_tied = self._survey(solution)
        is_fed = feeding(self.problem, is_tied)
        branch = self.problem.on_sides(truths, np.full(len(truths), np.inf), x)
        if terms := with_epigraphs(branch, solution.sense < 0, takes_all=True):
            on_graphs = terms.on_graphs(branch.start)
            is_largest = terms.gaps(on_graphs)[0] <= TIE * reaches(terms, on_graphs, solution)
            is_on_kink = ~terms.is_exact & (terms.by_term(np.add, 1 * is_largest) > 1)
            is_fed |= feeding(terms, is_on_kink[terms.term_of])
        if solution.at_kinks is not None:
            is_fed |= solution.at_kinks
        return solution._replace(at_kinks=is_fed) if is_fed.any() else solution

    def blocked(self, at: Round[Mask]) -> Indices:
        """Returns the borders that the point lies on, and beyond which the model may be better."""
        tied = np.flatnonzero(self._are_tied(at.point.x))
        if not len(tied):
            return tied
        is_continuous = self._jump(at, tied) == 0  # as a rule all are, or none
        jumps = np.zeros(len(tied)) if is_continuous else np.array([self._jump(at, each) for each in tied[:, None]])
        continuous = tied[jumps == 0]
        return np.r_[tied[jumps < 0], continuous[self._fall_beyond(at, continuous)]]

    def _jump(self, at: Round[Mask], borders: Indices) -> int:
        """Returns 0 if no function jumps at these borders, 1 if only the objective does so and upward, and else -1."""
        problem, x = self.problem, at.point.x
        objective, constraints = problem.values(x)
        other_objective, other_constraints = problem.values(self._beyond(x, borders))
        # The point is a little off the borders, where two branches that meet already differ by their slopes.
        distances = np.zeros(len(x))
        distances[Chain(problem).variables] = TIE * typical_moves(at.answer)
        gradient, jacobian = (abs(np.nan_to_num(each)) for each in self._slope_changes(x, borders))
        rows, columns = problem.jacobian_pattern
        explained = np.bincount(rows, jacobian * distances[columns], len(constraints))
        own = problem.constraints.own
        allowed = explained + self.context.options.tol * (abs(constraints) + self.context.options.tol)
        if not (abs(other_constraints - constraints) <= allowed)[own].all():
            return -1
        change = at.answer.sense * (other_objective - objective)
        if abs(change) <= at.answer.resolution + gradient.dot(distances):
            return 0
        return 1 if change > 0 else -1

    def _fall_beyond(self, at: Round[Mask], borders: Indices) -> Mask:
        """Tells across which of these borders, where nothing jumps, the Lagrangian has a negative slope."""
        problem, x, sense = self.problem, at.point.x, at.answer.sense
        gradient, jacobian = problem.derivatives(x)
        gradient_change, jacobian_change = self._slope_changes(x, borders)
        z_change = sense * (gradient_change - problem.transposed_jacobian_times(jacobian_change, at.point.duals))
        rows, columns = problem.jacobian_pattern
        is_free = problem.variables.joined(problem.original.lower < problem.original.upper, False)
        normals = np.nan_to_num(jacobian) * is_free[columns]
        places = problem.constraints.hidden[borders]
        lengths = np.bincount(rows, normals**2, problem.constraints.size)[places]
        outward = np.where(at.choice[borders], -1.0, 1.0)
        bends = outward * np.bincount(rows, normals * z_change[columns], problem.constraints.size)[places] / lengths
        pulls = abs(at.point.duals[places])
        return bends - pulls < -NEGLIGIBLE * (abs(bends) + pulls + largest(gradient) / np.sqrt(lengths))

    def _slope_changes(self, x: Vector, borders: Indices) -> tuple[Vector, Vector]:
        here, there = self.problem.derivatives(x), self.problem.derivatives(self._beyond(x, borders))
        return there[0] - here[0], there[1] - here[1]

    def _beyond(self, x: Vector, borders: Indices) -> Vector:
        beyond = x.copy()
        places = self.problem.variables.hidden[borders]
        beyond[places] = 1 - x[places]
        return beyond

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
