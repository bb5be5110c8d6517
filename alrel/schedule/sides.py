"""An active-set method on the pieces of the terms that the model does not push one way only.

Each such term is either relaxed to its epigraph, or held at one piece, which must then stay the largest. So every round
is a smooth problem. Its solution solves the model if no relaxed term has come off its graph, and if no held piece that
ties with another has a negative multiplier: the multipliers then weigh the pieces' gradients into a subgradient.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from alrel.model.problem import Guess, Problem
from alrel.options import Settings
from alrel.reformulation.epigraphs import WithEpigraphs
from alrel.runtime.arrays import Indices, Mask, Vector, largest
from alrel.schedule.answers import Answer
from alrel.schedule.context import Context, Plan
from alrel.schedule.crossing import NEGLIGIBLE, Crossing, Round
from alrel.schedule.evidence import Infeasible, Stall
from alrel.schedule.smooth import solve_smooth
from alrel.schedule.ties import TIE, feeding, reaches


class SideSettings(Settings):
    most_conflicts: int = 6  # rounds whose sides cannot be met together
    on_graph: float = 10  # times tol: a smaller relative gap is none
    slack: float = 10  # times the objective's resolution: what the barrier's distance from all graphs may cost


class Choice(NamedTuple):
    is_relaxed: Mask
    held: Indices  # for each term, the piece that it is held at unless it is relaxed


def rests_on_hidden_slack(answer: Answer, problem: WithEpigraphs, settings: SideSettings) -> bool:
    """Tells whether putting the hidden variables on their terms changes the objective, or a constraint that binds.

    One of them has then left its term, to where the function around it is flat.
    """
    if answer.test is None:
        return False
    solved = answer.point_in(problem)
    objective, constraints = problem.values(problem.on_graphs(solved.x[problem.variables.own]))
    slack = abs(solved.objective - objective) + np.nansum(abs(solved.duals * (solved.constraints - constraints)))
    return bool(slack > settings.slack * answer.resolution)


class Sides(Crossing[Choice]):
    def __init__(self, problem: WithEpigraphs, context: Context, origin: Answer) -> None:
        """`origin` is the answer of the model as written."""
        self.problem = problem
        self.context = context._replace(may_recover=False)
        self.origin = origin
        self.point = origin.point_in(problem.original)
        self.x = problem.on_graphs(self.point.x)
        self.sense = origin.sense
        self.tol = context.options.tol
        self.settings = SideSettings.of(context.options)
        self.may_relax = np.ones(len(problem.is_exact), bool)  # until the model has gained from that
        self.conflicts_left = self.settings.most_conflicts
        self.first_choice = Choice(problem.is_exact, self._largest_pieces(self.x))
        self.reaches = reaches(problem, self.x, origin)
        # These are the largest so far, since all of a term may vanish at its kink.
        self.sizes = np.maximum(problem.gaps(problem.start)[1], problem.gaps(self.x)[1])

    def starts_on_kinks(self) -> bool:
        return bool(self._ties(self.first_choice, self.x).any())

    def variables_at_kinks(self) -> Mask:
        """Tells which of the user's variables feed the tied terms."""
        return feeding(self.problem, self._ties(self.first_choice, self.x)[self.problem.term_of])

    def from_stall(self) -> Plan[Answer | None]:
        """Returns None if the rounds lead to no solution."""
        is_pressed = self._weights(self.problem.completed(self.x, self.point.duals)) >= 0
        choice = Choice(self.problem.is_exact | is_pressed, self.first_choice.held)
        first = yield from self._on_graphs(choice, Guess(self.point.x))
        return (yield from self.descend(first)) if first else None

    def from_solution(self) -> Plan[Answer | None]:
        """A solution of the model as written knows only one side of a concave kink. This returns any better one."""
        best = (yield from self.from_own_sides()) if self.starts_on_kinks() else None
        return best if best and (not best.is_solution or best.beats(self.origin)) else None

    def from_own_sides(self) -> Plan[Answer | None]:
        """Starts from a solution, with each term that is not pushed one way held at its largest piece."""
        first = yield from self._on_graphs(self.first_choice, Guess(self.point.x, self.point.duals))
        return (yield from self.descend(first)) if first else None

    def across(self, at: Round[Choice], borders: Indices) -> Plan[Round[Choice] | None]:
        return self._on_graphs(self._crossed(at, borders), self._guess_from(at.answer))

    def _guess_from(self, answer: Answer) -> Guess:
        point = answer.point_in(self.problem.original)
        return Guess(point.x, point.duals if answer.is_solution else None)

    def _on_graphs(self, choice: Choice, guess: Guess) -> Plan[Round[Choice] | None]:
        """Solves from a point of the model, and holds more terms until each equals its hidden variable."""
        problem, settings = self.problem, self.settings
        while True:
            answer = yield from solve_smooth(self._smooth(choice, guess), self.context)
            at = Round(choice, answer, answer.point_in(problem))
            if _is_conflict(answer) and self.conflicts_left and len(moved := self._in_conflict(at)):
                self.conflicts_left -= 1
                choice, guess = self._crossed(at, moved), self._guess_from(answer)
                continue

            is_risked = choice.is_relaxed & ~problem.is_exact
            if answer.is_solution:
                has_slack = rests_on_hidden_slack(answer, problem, settings)
                gaps, sizes = problem.gaps(at.point.x)
                self.sizes = np.maximum(self.sizes, sizes)
                excesses = gaps - settings.on_graph * self.tol * self.sizes
                is_above = problem.by_term(np.minimum, excesses) > 0
                is_far_above = problem.by_term(np.minimum, gaps) > TIE * largest(self.sizes)
                is_loose = is_risked & is_above & is_far_above
                is_off = (is_risked & is_above) | (choice.is_relaxed & is_far_above & has_slack)
                if not is_off.any():
                    return at
            elif is_risked.any():
                is_off = is_loose = is_risked
            else:
                return at if answer.is_settled else None

            if is_loose.any():  # the point means nothing for the model, so these keep their sides at the guess
                self.may_relax &= ~is_loose
                choice = Choice(choice.is_relaxed & ~is_loose, choice.held)
            else:
                self.may_relax &= ~(is_off & problem.is_exact)
                guess = self._guess_from(answer)
                held = np.where(choice.is_relaxed, self._largest_pieces(problem.on_graphs(guess.x)), choice.held)
                choice = Choice(choice.is_relaxed & ~is_off, held)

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
        scales = np.maximum(self.problem.by_term(np.maximum, self.reaches), largest(sizes))
        return is_held & (gaps[others] <= TIE * scales)

    def blocked(self, at: Round[Choice]) -> Indices:
        """Returns the tied terms whose held piece has a negative multiplier."""
        return self._pulled(at, self._ties(at.choice, at.point.x))

    def _in_conflict(self, at: Round[Choice]) -> Indices:
        """Returns the terms whose sides a certificate blames: those on their kinks, or else all."""
        blocked = self.blocked(at)
        return blocked if len(blocked) else self._pulled(at, ~(at.choice.is_relaxed | self.problem.is_norm))

    def _pulled(self, at: Round[Choice], is_candidate: Mask) -> Indices:
        """Returns those terms whose held piece has a negative multiplier, the most negative one first."""
        multipliers = self._multipliers(at.point.duals)
        of_held = multipliers[at.choice.held]
        pulled = np.flatnonzero(is_candidate & (of_held < -NEGLIGIBLE * largest(multipliers)))
        return pulled[np.argsort(of_held[pulled], kind="stable")]

    def _crossed(self, at: Round[Choice], moved: Indices) -> Choice:
        """A term that is pressed against its epigraph is relaxed too, so that one round can cross many kinks."""
        choice, x = at.choice, at.point.x
        held = np.where(choice.is_relaxed, self._largest_pieces(x), choice.held)
        held[moved] = self._largest_pieces(x, but=choice.held)[moved]
        is_pressed = self.may_relax & (self._weights(at.point.duals) > 0)
        return Choice(choice.is_relaxed | is_pressed, held)


def _is_conflict(answer: Answer) -> bool:
    evidence = answer.evidence
    return isinstance(evidence, Infeasible) or (isinstance(evidence, Stall) and evidence.is_conflict)
