"""An active-set method on the pieces of the terms that the model does not push one way only.

Each such term is either relaxed to its epigraph, or held at one piece, which must then stay the largest. So every round
is a smooth problem. Its solution solves the model if no relaxed term has come off its graph, and if no held piece that
ties with another has a negative multiplier: the multipliers then weigh the pieces' gradients into a subgradient.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from alrel.model.point import KktPoint
from alrel.model.problem import Guess, Problem
from alrel.options import Settings
from alrel.reformulation.epigraphs import WithEpigraphs
from alrel.runtime.arrays import Indices, Mask, Vector, largest
from alrel.schedule.answers import Answer
from alrel.schedule.context import Context, Plan
from alrel.schedule.evidence import Caveat, Infeasible, Solution, Stall
from alrel.schedule.smooth import solve_smooth


class SideSettings(Settings):
    most_rounds: int = 60
    most_conflicts: int = 6  # rounds whose sides cannot be met together
    on_graph: float = 10  # times tol: a smaller relative gap is none
    loose: float = 1e-4  # a larger one is neither a tie, nor left by the barrier
    negligible: float = 1e-6  # of the largest multiplier of a piece
    same_objective: float = 100  # times tol, relatively


class Choice(NamedTuple):
    is_relaxed: Mask
    held: Indices  # for each term, the piece that it is held at unless it is relaxed


class Round(NamedTuple):
    choice: Choice
    answer: Answer
    point: KktPoint  # with the hidden variables and the pieces' duals


class Sides:
    def __init__(self, problem: WithEpigraphs, context: Context) -> None:
        self.problem = problem
        self.context = context
        self.sense = context.answers.sense
        self.tol = context.options.tol
        self.settings = SideSettings.of(context.options)
        self.may_relax = np.ones(len(problem.is_exact), bool)  # until the model has gained from that
        self.rounds_left = self.settings.most_rounds
        self.conflicts_left = self.settings.most_conflicts
        self.sizes = problem.gaps(problem.start)[1]  # the largest so far, since all of a term may vanish at its kink

    def from_stall(self, stalled: KktPoint) -> Plan[Answer | None]:
        """Starts where the model as written has stalled. It returns None if the rounds lead to no solution."""
        problem = self.problem
        x = problem.on_graphs(stalled.x)
        self.sizes = np.maximum(self.sizes, problem.gaps(x)[1])
        is_pressed = self._weights(problem.completed(x, stalled.duals)) >= 0
        choice = Choice(problem.is_exact | is_pressed, self._largest_pieces(x))
        first = yield from self._on_graphs(choice, Guess(stalled.x))
        if first is None:
            return None
        best = yield from self._descend(first)
        return best.answer

    def from_solution(self, solution: KktPoint) -> Plan[Answer | None]:
        """A solution of the model as written knows only one side of a concave kink. This returns any better one."""
        x = self.problem.on_graphs(solution.x)
        choice = Choice(self.problem.is_exact, self._largest_pieces(x))
        if not self._ties(choice, x).any():
            return None
        first = yield from self._on_graphs(choice, Guess(solution.x, solution.duals))
        if first is None:
            return None
        best = yield from self._descend(first)
        return best.answer if self._is_better(best.point, solution) else None

    def _is_better(self, point: KktPoint, other: KktPoint) -> bool:
        noise = self.settings.same_objective * self.tol * abs(other.objective)
        return self.sense * (other.objective - point.objective) > noise

    def _descend(self, best: Round) -> Plan[Round]:
        """Moves the blocked terms to their other sides, as long as that lowers the objective."""
        while True:
            guess = Guess(best.answer.point.x, best.answer.point.duals)
            for moved in self._moves(best):
                if not self.rounds_left:
                    return _undecided(best)
                found = yield from self._on_graphs(self._crossed(best, moved), guess)
                if found and self._is_better(found.point, best.point):
                    best = found
                    break
            else:
                return best

    def _moves(self, at: Round) -> list[Indices]:
        """Returns the sets of terms to move: all blocked ones at once, and then one at a time."""
        blocked = self._blocked(at)
        single_moves = list(blocked[:, None])
        return [blocked, *single_moves] if len(blocked) > 1 else single_moves

    def _on_graphs(self, choice: Choice, guess: Guess) -> Plan[Round | None]:
        """Solves from a point of the model, and holds more terms until each equals its hidden variable."""
        problem, settings = self.problem, self.settings
        while self.rounds_left:
            self.rounds_left -= 1
            answer = yield from solve_smooth(self._smooth(choice, guess), self.context, may_recover=False)
            at = Round(choice, answer, answer.point_in(problem))
            if _is_conflict(answer) and self.conflicts_left and len(moved := self._blocked(at)):
                self.conflicts_left -= 1  # the multipliers show which sides are in conflict
                choice, guess = self._crossed(at, moved), Guess(answer.point.x)
                continue

            is_risked = choice.is_relaxed & ~problem.is_exact
            if answer.is_solution:
                gaps, sizes = problem.gaps(at.point.x)
                self.sizes = np.maximum(self.sizes, sizes)
                excesses = gaps - settings.on_graph * self.tol * self.sizes
                is_off = is_risked & (problem.by_term(np.minimum, excesses) > 0)
                if not is_off.any():
                    return at
                is_loose = is_off & (problem.by_term(np.minimum, gaps) > settings.loose * largest(self.sizes))
            elif is_risked.any():
                is_off = is_loose = is_risked
            else:
                return None

            if is_loose.any():  # the point means nothing for the model, so these keep their sides at the guess
                self.may_relax &= ~is_loose
                choice = Choice(choice.is_relaxed & ~is_loose, choice.held)
            else:
                held = np.where(is_risked, self._largest_pieces(at.point.x), choice.held)
                choice = Choice(choice.is_relaxed & ~is_off, held)
                guess = Guess(answer.point.x, answer.point.duals)
        return None

    def _smooth(self, choice: Choice, guess: Guess) -> Problem:
        smooth = copy(self.problem)
        held_pieces = smooth.constraints.hidden[choice.held[~choice.is_relaxed]]
        smooth.constraint_upper = smooth.constraint_upper.copy()
        smooth.constraint_upper[held_pieces] = 0.0
        smooth.start_from(guess)
        return smooth

    def _largest_pieces(self, x: Vector, but: Indices | None = None) -> Indices:
        problem = self.problem
        gaps = problem.gaps(x)[0]
        if but is not None:
            gaps[but] = np.inf
        return problem.first_of(gaps == problem.by_term(np.minimum, gaps)[problem.term_of])

    def _multipliers(self, duals: Vector) -> Vector:
        return self.sense * duals[self.problem.constraints.hidden]

    def _weights(self, duals: Vector) -> Vector:
        """Returns a number for each term, which is positive if the model presses the term against its epigraph."""
        return self.problem.by_term(np.add, self._multipliers(duals))

    def _ties(self, choice: Choice, x: Vector) -> Mask:
        """Tells which held terms are on a kink."""
        gaps, sizes = self.problem.gaps(x)
        others = self._largest_pieces(x, but=choice.held)
        is_held = ~(choice.is_relaxed | self.problem.is_norm)
        return is_held & (gaps[others] <= self.settings.loose * largest(sizes))

    def _blocked(self, at: Round) -> Indices:
        """Returns the tied terms whose held piece has a negative multiplier, the most negative one first."""
        multipliers = self._multipliers(at.point.duals)
        of_held = multipliers[at.choice.held]
        is_negative = of_held < -self.settings.negligible * largest(multipliers)
        blocked = np.flatnonzero(self._ties(at.choice, at.point.x) & is_negative)
        return blocked[np.argsort(of_held[blocked], kind="stable")]

    def _crossed(self, at: Round, moved: Indices) -> Choice:
        """A term that is pressed against its epigraph is relaxed too, so that one round can cross many kinks."""
        choice, x = at.choice, at.point.x
        held = np.where(choice.is_relaxed, self._largest_pieces(x), choice.held)
        held[moved] = self._largest_pieces(x, but=choice.held)[moved]
        is_pressed = self.may_relax & (self._weights(at.point.duals) > 0)
        return Choice(choice.is_relaxed | is_pressed, held)


def _is_conflict(answer: Answer) -> bool:
    evidence = answer.evidence
    return isinstance(evidence, Infeasible) or (isinstance(evidence, Stall) and evidence.is_conflict)


def _undecided(best: Round) -> Round:
    evidence = best.answer.evidence
    assert isinstance(evidence, Solution)
    return best._replace(answer=best.answer._replace(evidence=evidence.with_caveat(Caveat.UNTRIED_SIDES)))
