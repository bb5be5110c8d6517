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
from alrel.run.attempt import Attempt
from alrel.run.checks import ArrivalCheck, CheckSettings
from alrel.run.journal import Journal
from alrel.runtime.arrays import Vector, norm
from alrel.runtime.lazy import cached
from alrel.scaling.feasibility import assess
from alrel.scaling.scaled import ScaledProblem
from alrel.schedule.conflict.search import SearchSettings, search, without_objective
from alrel.schedule.conflict.variants import Variants
from alrel.schedule.context import Plan


class Confidence(Enum):
    """Says how sure it is that the model is infeasible."""

    CERTAIN = auto()  # a certificate holds far beyond its point
    HIGH = auto()  # the certificates are local, but every start has led to the same
    LOW = auto()  # the violation has several minima, and one of them may be zero
    LOWEST = auto()  # it has many, since most searches find a new one
    NONE = auto()  # as many searches have failed as have found a certificate, or there is a feasible point


def weights_of(certificate: Candidate) -> Vector:
    """Returns the constraints' unscaled weights, positive at a lower bound. Their violations so add up to 1."""
    problem, point, _ = certificate
    shifts = problem.shifts(point.constraints)
    return problem.original_constraints(problem.scales.constraints * shifts / shifts.dot(shifts))


def multipliers_of(certificate: Candidate) -> Vector:
    """Returns the share of the conflict that a unit move of each bound would remove."""
    return bound_multipliers(certificate.problem.original, certificate.x, weights_of(certificate))


class Certificates:
    def __init__(
        self, base: ScaledProblem, first: Attempt, journal: Journal, are_scales_in_doubt: Callable[[], bool]
    ) -> None:
        """`base` has only its variables scaled. In wrong scales, every start may end alike."""
        self.first = first
        self.best = first.best
        self.options = first.options
        self.journal = journal
        self.settings = SearchSettings.of(first.options)
        self.found: list[Candidate] = []  # points whose scaled shift cannot be made smaller nearby
        self.scope = Scope.LOCAL  # the widest among theirs
        self._base = base
        self._are_linear_ones_in_doubt = base.layout.degrees[1] > 1
        self._are_scales_in_doubt = are_scales_in_doubt
        self._is_disputed = False
        self._failures = 0
        self._different = 0  # the certificates that were unlike all before them

    @cached
    def variants(self) -> Variants:
        return Variants(self._base, self.first.x, self.options)

    @property
    def confidence(self) -> Confidence:
        if self.best.has_feasible_point or not self.found:
            return Confidence.NONE
        if self.scope > Scope.SEEMS_CONVEX or (self.scope is Scope.SEEMS_CONVEX and not self._are_scales_in_doubt()):
            return Confidence.CERTAIN
        if self._failures >= len(self.found):
            return Confidence.NONE
        if self._different > max(2, len(self.found) / 2):
            return Confidence.LOWEST
        return Confidence.LOW if self._is_disputed or self._are_scales_in_doubt() else Confidence.HIGH

    @property
    def scatter(self) -> bool:
        """Tells whether most searches have missed the least violation known, so that another may find a lower one."""
        sizes = [norm(each.shifts) for each in self.found]
        is_disputed = self.confidence in (Confidence.LOW, Confidence.LOWEST)
        return is_disputed and bool(min(sizes) < self.settings.alike * np.median(sizes))

    @property
    def are_too_few(self) -> bool:
        """Where most searches get nowhere, a local certificate may only show where one more of them got stuck."""
        return not self.found or (self.scope is Scope.LOCAL and self._failures > len(self.found))

    def diagnose(self, at: Candidate) -> Plan[bool]:
        """Searches from where a run has paused, and tells whether that has shown a conflict."""
        journal, settings = self.journal, self.settings
        journal.note("The violation has stopped falling. Checking whether the constraints are in conflict.")
        problem = at.problem if self.found else self.first.problem
        wanted_iterations = max(settings.least_within_run, journal.counts.iterations)
        most_iterations = min(wanted_iterations, settings.most_iterations)
        end, is_conflict = yield from self._search(problem, at.x, most_iterations)
        if self.best.has_feasible_point:
            journal.note("They can be met. Going on from the point that meets them.")
            return False
        is_conflict = is_conflict or self._agrees(end)
        if not is_conflict:
            journal.note("That is not certain. Going on with the attempt.")
        return is_conflict

    def seek_feasibility(self, x: Vector, most_iterations: int | None = None) -> Plan[None]:
        end, _ = yield from self._search(self.first.problem, x, most_iterations)
        if self.found and self.scope is not Scope.LINEAR and not self._agrees(end):
            self._is_disputed = True

    def accept_as_feasible(self, x: Vector) -> Plan[None]:
        """Takes a point that a repair has found without moving a bound."""
        problem = self.first.problem
        if point := problem.differentiated(problem.clip(problem.scaled_x(x))):
            self.best.consider(Candidate(problem, point, np.zeros(problem.m)))
        if not self.best.has_feasible_point:
            yield from self.seek_feasibility(x)

    def multipliers(self) -> Vector:
        return multipliers_of(self.found[0])

    def certify(self, smallest: Candidate) -> Plan[None]:
        """Takes a smallest shift that no certificate has led to. The edge of f's domain may have been in the way."""
        self._failures = 0
        if certificate_error(*smallest, self.options.tol) <= CERTIFIED:
            self._keep(smallest)
        else:
            yield from self._search(self.first.problem, smallest.x)

    def _search(
        self, problem: ScaledProblem, x: Vector, most_iterations: int | None = None
    ) -> Plan[tuple[Candidate | None, bool]]:
        """Returns where the search has ended, and whether that point is a certificate."""
        conflict = yield from self._linear_conflict(x)
        if conflict:
            self.found = [conflict]
            self.scope = Scope.LINEAR
            return conflict, True
        attempt = search(Certificate, without_objective(problem), x, self.best, most_iterations=most_iterations)
        if self.found:
            attempt = attempt._replace(arrival=ArrivalCheck(self._agrees, CheckSettings.of(self.options)))
        outcome = yield attempt
        if outcome.status is Status.INFEASIBLE and outcome.candidate:
            self._keep(outcome.candidate)
            return outcome.candidate, True
        if not self._agrees(outcome.candidate):  # one that crawls to the same place has not failed
            self._failures += 1
        return outcome.candidate, False

    def _linear_conflict(self, x: Vector) -> Plan[Candidate | None]:
        """Returns a certificate among the linear constraints and the bounds, if there is one. It looks only once.

        One linear program settles that, however hard the other constraints make a search.
        """
        if not self._are_linear_ones_in_doubt:
            return None
        self._are_linear_ones_in_doubt = False
        problem = self.first.problem
        tol = self.options.tol
        is_linear = problem.original.degrees()[1] <= 1
        point = problem.probe(problem.clip(problem.scaled_x(x)))
        is_violated = abs(problem.shifts(point.constraints)) > tol * assess(problem, point).terms
        if not is_violated[is_linear[problem.layout.constraints]].any():
            return None
        self.journal.note("Checking the linear constraints alone.")
        conflict = yield from self.variants.conflict_among(np.r_[is_linear, np.ones(len(x), bool)], x)
        if conflict and certificate_error(*conflict, tol) <= tol:  # it is reported as a proof
            return conflict
        return None

    def _agrees(self, other: Candidate | None) -> bool:
        """Tells whether a point has about the violation and the weights of the first certificate."""
        return other is not None and bool(self.found) and self._are_alike(self.found[0], other)

    def _are_alike(self, known: Candidate, other: Candidate) -> bool:
        alike = self.settings.alike
        is_as_far = alike < norm(other.shifts) / norm(known.shifts) < 1 / alike
        return is_as_far and bool(self._weights(other).dot(self._weights(known)) >= alike)

    def _weights(self, at: Candidate) -> Vector:
        """Returns the constraints' weights as a unit vector, in the first attempt's scales.

        Unlike the shifts, they hardly depend on the scales of the search.
        """
        weights = at.shifts * at.problem.scales.constraints**2 / self.first.problem.scales.constraints
        return weights / norm(weights)

    def _keep(self, at: Candidate) -> None:
        if not any(self._are_alike(known, at) for known in self.found):
            self._different += 1
        self.found.append(at)
        self.scope = max(self.scope, scope_of(*at, self.options.tol))
