"""Looks for a feasible point, keeps the certificates that it finds instead, and says what confidence they give."""

from collections.abc import Callable
from enum import Enum, auto

from alrel.attempts.conflict.search import SearchSettings, search, without_objective
from alrel.driver.loop import Attempt
from alrel.driver.progress import Progress
from alrel.iteration import Candidate
from alrel.problem.bounds import bound_multipliers
from alrel.problem.scaled import ScaledProblem
from alrel.result import Status
from alrel.runtime.arrays import Vector, norm
from alrel.verdicts.goals import Certificate
from alrel.verdicts.infeasible import CERTIFIED, certificate_error
from alrel.verdicts.scope import Scope, scope_of


class Confidence(Enum):
    """That the model is infeasible."""

    CERTAIN = auto()  # a certificate holds far beyond its point
    HIGH = auto()  # the certificates are local, but every start has led to the same
    LOW = auto()  # the violation has several minima, and one of them may be zero
    NONE = auto()  # as many searches have failed as have found a certificate, or there is a feasible point


class Certificates:
    def __init__(self, first: Attempt, progress: Progress, are_scales_in_doubt: Callable[[], bool]) -> None:
        """In wrong scales, every start may end alike."""
        self.first, self.progress, self.settings = first, progress, SearchSettings.of(progress.options)
        self.found: list[Candidate] = []  # points whose scaled shift cannot be made smaller nearby
        self.scope = Scope.LOCAL  # the widest among theirs
        self._are_scales_in_doubt, self._is_disputed, self._failures = are_scales_in_doubt, False, 0

    @property
    def confidence(self) -> Confidence:
        if self.progress.has_feasible_point or not self.found:
            return Confidence.NONE
        if self.scope is not Scope.LOCAL:
            return Confidence.CERTAIN
        if self._failures >= len(self.found):
            return Confidence.NONE
        return Confidence.LOW if self._is_disputed or self._are_scales_in_doubt() else Confidence.HIGH

    @property
    def are_too_few(self) -> bool:
        """Where most searches get nowhere, a local certificate may only show where one more of them got stuck."""
        return not self.found or (self.scope is Scope.LOCAL and self._failures > len(self.found))

    def diagnose(self, at: Candidate) -> bool:
        """For a run that has paused at this point. True if it should end."""
        progress, problem = self.progress, at.problem if self.found else self.first.problem
        progress.note("The violation has stopped falling. Checking whether the constraints are in conflict.")
        found = self._search(problem, at.x, max(self.settings.least_within_run, progress.counts.iterations))
        if progress.is_over or (found and not progress.has_feasible_point):
            return True
        answer = "They can be met" if progress.has_feasible_point else "That is not certain"
        progress.note(f"{answer}. Going on with the attempt.")
        return False

    def seek_feasibility(self, x: Vector, most_iterations: int | None = None) -> bool:
        found = self._search(self.first.problem, x, most_iterations)
        if self.found:
            self._is_disputed |= not self._agrees(found)
        return self.progress.has_feasible_point

    def multipliers(self) -> Vector:
        """By the first certificate: the share of the conflict that a unit move of each bound would remove."""
        problem, point, _ = self.found[0]
        shifts = problem.shifts(point.constraints)
        duals = problem.original_constraints(problem.scales.constraints * shifts / shifts.dot(shifts))
        return bound_multipliers(problem.original, self.found[0].x, duals)

    def certify(self, smallest: Candidate) -> None:
        """For a smallest shift that no certificate has led to. The edge of f's domain may have stopped the searches."""
        self._failures = 0
        if certificate_error(*smallest, self.progress.options.tol) <= CERTIFIED:
            self._keep(smallest)
        else:
            self._search(self.first.problem, smallest.x)

    def _search(self, problem: ScaledProblem, x: Vector, most_iterations: int | None = None) -> Candidate | None:
        outcome = search(Certificate, without_objective(problem), x, self.progress, most_iterations=most_iterations)
        if outcome.status is not Status.INFEASIBLE or outcome.candidate is None:
            self._failures += not self._agrees(outcome.candidate)  # one that crawls to the same place has not failed
            return None
        self._keep(outcome.candidate)
        return outcome.candidate

    def _agrees(self, other: Candidate | None) -> bool:
        if other is None or not self.found:
            return False
        known, alike = self.found[0], self.settings.alike
        is_as_far = alike < norm(other.shifts) / norm(known.shifts) < 1 / alike
        return is_as_far and bool(self._weights(other).dot(self._weights(known)) >= alike)

    def _weights(self, at: Candidate) -> Vector:
        """In the first attempt's scales. Unlike the shifts, they hardly depend on the scales of the search."""
        weights = at.shifts * at.problem.scales.constraints**2 / self.first.problem.scales.constraints
        return weights / norm(weights)

    def _keep(self, at: Candidate) -> None:
        self.found.append(at)
        self.scope = max(self.scope, scope_of(*at, self.progress.options.tol))
