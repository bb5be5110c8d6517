"""Looks for a feasible point, keeps the certificates that it finds instead, and says what confidence they give."""

from collections.abc import Callable
from enum import Enum, auto

import numpy as np

from alrel.iteration import Candidate
from alrel.judgement.goals import Certificate
from alrel.judgement.infeasible import CERTIFIED, certificate_error
from alrel.judgement.scope import Scope, scope_of
from alrel.model.bounds import bound_multipliers
from alrel.result import Status
from alrel.run.loop import Attempt
from alrel.run.progress import Progress
from alrel.runtime.arrays import Vector, norm
from alrel.runtime.lazy import cached
from alrel.scaling.feasibility import assess
from alrel.scaling.scaled import ScaledProblem
from alrel.schedule.conflict.search import SearchSettings, search, without_objective
from alrel.schedule.conflict.variants import Variants


class Confidence(Enum):
    """That the model is infeasible."""

    CERTAIN = auto()  # a certificate holds far beyond its point
    HIGH = auto()  # the certificates are local, but every start has led to the same
    LOW = auto()  # the violation has several minima, and one of them may be zero
    NONE = auto()  # as many searches have failed as have found a certificate, or there is a feasible point


def weights_of(certificate: Candidate) -> Vector:
    """Those of the constraints in the user's units, positive at a lower bound. Their violations so add up to 1."""
    problem, point, _ = certificate
    shifts = problem.shifts(point.constraints)
    return problem.original_constraints(problem.scales.constraints * shifts / shifts.dot(shifts))


def multipliers_of(certificate: Candidate) -> Vector:
    """The share of the conflict that a unit move of each bound would remove."""
    return bound_multipliers(certificate.problem.original, certificate.x, weights_of(certificate))


class Certificates:
    def __init__(
        self, base: ScaledProblem, first: Attempt, progress: Progress, are_scales_in_doubt: Callable[[], bool]
    ) -> None:
        """`base` has only its variables scaled. In wrong scales, every start may end alike."""
        self._base, self._are_linear_ones_in_doubt = base, base.layout.degrees[1] > 1
        self.first, self.progress, self.settings = first, progress, SearchSettings.of(progress.options)
        self.found: list[Candidate] = []  # points whose scaled shift cannot be made smaller nearby
        self.scope = Scope.LOCAL  # the widest among theirs
        self._are_scales_in_doubt, self._is_disputed, self._failures = are_scales_in_doubt, False, 0

    @cached
    def variants(self) -> Variants:
        return Variants(self._base, self.first.x, self.progress)

    @property
    def confidence(self) -> Confidence:
        if self.progress.has_feasible_point or not self.found:
            return Confidence.NONE
        if self.scope > Scope.SEEMS_CONVEX or (self.scope is Scope.SEEMS_CONVEX and not self._are_scales_in_doubt()):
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
        most = min(max(self.settings.least_within_run, progress.counts.iterations), self.settings.most_iterations)
        found = self._search(problem, at.x, most)
        if progress.is_over or (found and not progress.has_feasible_point):
            return True
        if progress.has_feasible_point:
            progress.note("They can be met. Going on from the point that meets them.")
        else:
            progress.note("That is not certain. Going on with the attempt.")
        return False

    def seek_feasibility(self, x: Vector, most_iterations: int | None = None) -> bool:
        found = self._search(self.first.problem, x, most_iterations)
        if self.found and self.scope is not Scope.LINEAR:
            self._is_disputed |= not self._agrees(found)
        return self.progress.has_feasible_point

    def accept_as_feasible(self, x: Vector) -> None:
        """For a point that a repair has found without moving a bound."""
        problem = self.first.problem
        if point := problem.differentiated(problem.clip(problem.scaled_x(x))):
            self.progress.consider(Candidate(problem, point, np.zeros(problem.m)))
        if not self.progress.has_feasible_point:
            self.seek_feasibility(x)

    def multipliers(self) -> Vector:
        return multipliers_of(self.found[0])

    def certify(self, smallest: Candidate) -> None:
        """For a smallest shift that no certificate has led to. The edge of f's domain may have stopped the searches."""
        self._failures = 0
        if certificate_error(*smallest, self.progress.options.tol) <= CERTIFIED:
            self._keep(smallest)
        else:
            self._search(self.first.problem, smallest.x)

    def _search(self, problem: ScaledProblem, x: Vector, most_iterations: int | None = None) -> Candidate | None:
        if conflict := self._linear_conflict(x):
            self.found, self.scope = [conflict], Scope.LINEAR
            return conflict
        outcome = search(Certificate, without_objective(problem), x, self.progress, most_iterations=most_iterations)
        if outcome.status is not Status.INFEASIBLE or outcome.candidate is None:
            self._failures += not self._agrees(outcome.candidate)  # one that crawls to the same place has not failed
            return None
        self._keep(outcome.candidate)
        return outcome.candidate

    def _linear_conflict(self, x: Vector) -> Candidate | None:
        """One linear program settles that, however hard the other constraints make a search."""
        if not self._are_linear_ones_in_doubt:
            return None
        self._are_linear_ones_in_doubt, problem = False, self.first.problem
        is_linear = problem.original.degrees()[1] <= 1
        point = problem.probe(problem.clip(problem.scaled_x(x)))
        tol = self.progress.options.tol
        is_violated = abs(problem.shifts(point.constraints)) > tol * assess(problem, point).terms
        if not is_violated[is_linear[problem.layout.constraints]].any():
            return None
        self.progress.note("Checking the linear constraints alone.")
        conflict = self.variants.conflict_among(np.r_[is_linear, np.ones(len(x), bool)], x)
        return conflict if conflict and certificate_error(*conflict, tol) <= tol else None  # it is told as a proof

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
