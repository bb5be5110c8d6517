"""Looks for a feasible point, keeps the certificates that it finds instead, and says what doubt they leave."""

from collections.abc import Callable
from enum import Enum, auto

from alrel._native import norm
from alrel._types import Vector
from alrel.attempts.attempt import Attempt
from alrel.attempts.conflict.search import MOST_ITERATIONS, search, without_objective
from alrel.attempts.progress import Candidate, Progress
from alrel.problem.limits import pressures
from alrel.problem.scaled import ScaledProblem
from alrel.result import Status
from alrel.verdicts.goals import Conflict
from alrel.verdicts.infeasible import CERTIFIED, conflict_error
from alrel.verdicts.scope import Scope, scope_of

LEAST_INQUIRY = 100  # iterations that it may take, or as many as the solve has so far
ALIKE = 0.9  # of two certificates that agree: their cosine, and the ratio of their violations


class Doubt(Enum):
    """That the model is infeasible."""

    NONE = auto()  # a certificate holds far beyond its point
    LITTLE = auto()  # the certificates are local, but every start has led to the same
    SOME = auto()  # the violation has several minima, and one of them may be zero
    FULL = auto()  # as many searches have failed as have found a certificate, or there is a feasible point


class Evidence:
    def __init__(self, first: Attempt, progress: Progress, are_sizes_in_doubt: Callable[[], bool]) -> None:
        """In wrong sizes, every start may end alike."""
        self.first, self.progress = first, progress
        self.stationary: list[Candidate] = []  # points whose scaled shift cannot be made smaller nearby
        self.scope = Scope.LOCAL  # the widest among theirs
        self._are_sizes_in_doubt, self._is_disputed, self._failures = are_sizes_in_doubt, False, 0

    @property
    def doubt(self) -> Doubt:
        if self.progress.has_feasible_point or not self.stationary:
            return Doubt.FULL
        if self.scope is not Scope.LOCAL:
            return Doubt.NONE
        if self._failures >= len(self.stationary):
            return Doubt.FULL
        return Doubt.SOME if self._is_disputed or self._are_sizes_in_doubt() else Doubt.LITTLE

    @property
    def is_thin(self) -> bool:
        """Where most searches get nowhere, a local certificate may only show where one more of them got stuck."""
        return not self.stationary or (self.scope is Scope.LOCAL and self._failures > len(self.stationary))

    def inquire(self, problem: ScaledProblem, x: Vector) -> bool:
        """Answers an attempt's suspicion."""
        self.progress.log.note("The violation has stopped falling. Checking whether the rows are in conflict.")
        problem, most = (
            problem if self.stationary else self.first.problem,
            max(LEAST_INQUIRY, self.progress.counts.iterations),
        )
        if self._search(problem, x, most) and not self.progress.has_feasible_point:
            return True
        found = "They can be met" if self.progress.has_feasible_point else "That is not certain"
        self.progress.log.note(f"{found}. Going on with the attempt.")
        return False

    def seek_feasibility(self, problem: ScaledProblem, x: Vector, most_iterations: int = MOST_ITERATIONS) -> bool:
        found = self._search(problem, x, most_iterations)
        if self.stationary:
            self._is_disputed |= not self._agrees(found)
        return self.progress.has_feasible_point

    def pressures(self) -> Vector:
        """By the first certificate: the share of the conflict that a unit move of each limit would remove."""
        problem, point, _ = found = self.stationary[0]
        shifts = problem.shifts(point.rows)
        duals = problem.original_rows(problem.scales.rows * shifts / shifts.dot(shifts))
        return pressures(problem.original, found.x, duals)

    def certify(self, smallest: Candidate) -> None:
        """For a smallest shift that no certificate has led to. The edge of f's domain may have stopped the searches."""
        self._failures = 0
        if conflict_error(*smallest, self.progress.options.tol) <= CERTIFIED:
            self._keep(smallest)
        else:
            self._search(self.first.problem, smallest.x)

    def _search(self, problem: ScaledProblem, x: Vector, most_iterations: int = MOST_ITERATIONS) -> Candidate | None:
        outcome = search(Conflict, without_objective(problem), x, self.progress, most_iterations=most_iterations)
        if outcome.status is not Status.INFEASIBLE or outcome.candidate is None:
            self._failures += not self._agrees(outcome.candidate)  # one that crawls to the same place has not failed
            return None
        self._keep(outcome.candidate)
        return outcome.candidate

    def _agrees(self, found: Candidate | None) -> bool:
        if found is None or not self.stationary:
            return False
        known = self.stationary[0]
        is_as_far = ALIKE < norm(found.shifts) / norm(known.shifts) < 1 / ALIKE
        return is_as_far and bool(self._weights(found).dot(self._weights(known)) >= ALIKE)

    def _weights(self, found: Candidate) -> Vector:
        """Those of the first attempt's rows. Unlike the shifts, they hardly depend on the scales of the search."""
        weights = found.shifts * found.problem.scales.rows**2 / self.first.problem.scales.rows
        return weights / norm(weights)

    def _keep(self, found: Candidate) -> None:
        self.stationary.append(found)
        self.scope = max(self.scope, scope_of(*found, self.progress.options.tol))
