"""An active-set method on the pieces of the terms that the model does not push one way only.

Each such term is either relaxed to its epigraph, or held at one piece, which must then stay the largest. So every round
is a smooth problem. Its solution solves the model if no relaxed term has come off its graph, and if no held piece that
ties with another has a negative multiplier: the multipliers then weigh the pieces' gradients into a subgradient.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from alrel.model.problem import Problem
from alrel.options import Options, Settings
from alrel.reformulation.epigraphs import WithEpigraphs
from alrel.result import Result, Status
from alrel.runtime.arrays import Indices, Mask, Vector, largest

UNDECIDED = "Some nonsmooth terms are on their kinks, and their other sides have not all been tried."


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


class Sides:
    def __init__(
        self, problem: WithEpigraphs, solve: Callable[[Problem], Result], sense: float, options: Options
    ) -> None:
        self.problem, self.solve, self.sense, self.tol = problem, solve, sense, options.tol
        self.settings = SideSettings.of(options)
        self.may_relax = np.ones(len(problem.is_exact), bool)  # until the model has gained from that
        self.rounds_left, self.conflicts_left = self.settings.most_rounds, self.settings.most_conflicts
        self.sizes = problem.gaps(problem.start)[1]  # the largest so far, since all of a term may vanish at its kink

    def from_stall(self, stalled: Result) -> Result | None:
        """From where the model as written has stalled. None if the rounds lead to no solution."""
        x = self.problem.on_graphs(stalled.x)
        self.sizes = np.maximum(self.sizes, self.problem.gaps(x)[1])
        is_pressed = self._weights(self.problem.completed(x, stalled.duals)) >= 0
        found = self._on_graphs(Choice(self.problem.is_exact | is_pressed, self._largest_pieces(x)), stalled.x, None)
        return found and self._descend(*found)

    def from_solution(self, solution: Result) -> Result | None:
        """One of the model as written knows only one side of a concave kink. None if no other side is better."""
        problem, x = self.problem, self.problem.on_graphs(solution.x)
        choice = Choice(problem.is_exact, self._largest_pieces(x))
        if not self._ties(choice, x).any() or not (held := self._on_graphs(choice, solution.x, solution.duals)):
            return None
        found = self._descend(*held)
        return found if self._is_better(found, solution) else None

    def _is_better(self, result: Result, other: Result) -> bool:
        noise = self.settings.same_objective * self.tol * abs(other.objective)
        return self.sense * (other.objective - result.objective) > noise

    def _descend(self, choice: Choice, best: Result) -> Result:
        """Moves the blocked terms to their other sides: all at once, and if that gains nothing, one at a time."""
        n, m = self.problem.n, self.problem.m
        while len(blocked := self._blocked(choice, best)):
            for moved in [blocked, *blocked[:, None]][len(blocked) == 1 :]:
                if not self.rounds_left:
                    return replace(best, status=Status.ACCEPTABLE, message=f"{best.message}\n{UNDECIDED}".strip())
                found = self._on_graphs(self._crossed(choice, best, moved), best.x[:n], best.duals[:m])
                if found and self._is_better(found[1], best):
                    choice, best = found
                    break
            else:
                break
        return best

    def _on_graphs(self, choice: Choice, x: Vector, duals: Vector | None) -> tuple[Choice, Result] | None:
        """Solves from the model's x and duals, and holds more terms until each equals its hidden variable."""
        problem, settings = self.problem, self.settings
        while self.rounds_left:
            self.rounds_left -= 1
            result, is_risked = self.solve(self._smooth(choice, x, duals)), choice.is_relaxed & ~problem.is_exact
            if (
                result.status is Status.INFEASIBLE
                and self.conflicts_left
                and len(moved := self._blocked(choice, result))
            ):
                self.conflicts_left -= 1  # the multipliers show which sides are in conflict
                choice, x, duals = self._crossed(choice, result, moved), result.x[: problem.n], None
                continue
            gaps, sizes = problem.gaps(result.x)
            self.sizes = sizes = np.maximum(self.sizes, sizes * result.success)
            is_off = is_risked & (problem.by_term(np.minimum, gaps - settings.on_graph * self.tol * sizes) > 0)
            if result.success and not is_off.any():
                return choice, result
            is_loose = is_off & (problem.by_term(np.minimum, gaps) > settings.loose * largest(sizes))
            if not result.success and not (is_loose := is_risked).any():
                return None
            if is_loose.any():  # the point means nothing for the model, so these keep their sides at x
                self.may_relax &= ~is_loose
                choice = Choice(choice.is_relaxed & ~is_loose, choice.held)
            else:
                x, duals = result.x[: problem.n], result.duals[: problem.m]
                choice = Choice(
                    choice.is_relaxed & ~is_off, np.where(is_risked, self._largest_pieces(result.x), choice.held)
                )
        return None

    def _smooth(self, choice: Choice, x: Vector, duals: Vector | None) -> Problem:
        smooth = copy(self.problem)
        smooth.constraint_upper = smooth.constraint_upper.copy()
        smooth.constraint_upper[smooth.m + choice.held[~choice.is_relaxed]] = 0.0
        smooth.start_from(x, duals)
        smooth.start_bound_duals = None
        return smooth

    def _largest_pieces(self, x: Vector, but: Indices | None = None) -> Indices:
        problem, gaps = self.problem, self.problem.gaps(x)[0]
        if but is not None:
            gaps[but] = np.inf
        return problem.first_of(gaps == problem.by_term(np.minimum, gaps)[problem.term_of])

    def _weights(self, duals: Vector) -> Vector:
        """Positive for a term that the model presses against its epigraph."""
        return self.problem.by_term(np.add, self.sense * duals[self.problem.m :])

    def _ties(self, choice: Choice, x: Vector) -> Mask:
        """The held terms that are on a kink."""
        (gaps, sizes), others = self.problem.gaps(x), self._largest_pieces(x, but=choice.held)
        return ~(choice.is_relaxed | self.problem.is_norm) & (gaps[others] <= self.settings.loose * largest(sizes))

    def _blocked(self, choice: Choice, at: Result) -> Indices:
        """Those of them whose piece has a negative multiplier. The most negative one is first."""
        multipliers = self.sense * at.duals[self.problem.m :]
        is_negative = multipliers[choice.held] < -self.settings.negligible * largest(multipliers)
        blocked = np.flatnonzero(self._ties(choice, at.x) & is_negative)
        return blocked[np.argsort(multipliers[choice.held[blocked]], kind="stable")]

    def _crossed(self, choice: Choice, at: Result, moved: Indices) -> Choice:
        """A term that is pressed against its epigraph is relaxed too, so that one round can cross many kinks."""
        held = np.where(choice.is_relaxed, self._largest_pieces(at.x), choice.held)
        held[moved] = self._largest_pieces(at.x, but=choice.held)[moved]
        return Choice(choice.is_relaxed | (self.may_relax & (self._weights(at.duals) > 0)), held)
