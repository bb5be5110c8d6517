"""What a run is after, and how it knows that it has arrived."""

import math
from dataclasses import replace
from typing import NamedTuple

from alrel.iteration import Iterate, Record, Traits
from alrel.judgement.degeneracy import DegeneracySettings
from alrel.judgement.infeasible import CERTIFIED, certificate_error, shift_error
from alrel.judgement.optimality import Optimality, refined, with_exact_zeros
from alrel.multipliers.penalty import paper_errors
from alrel.options import Options, Settings
from alrel.result import Status
from alrel.runtime.arrays import largest
from alrel.scaling.feasibility import assess


class GoalSettings(Settings):
    near: float = 300  # times acceptable_tol: a violation that is worth the test
    close: float = 10  # times tol: errors that show a solution
    still: float = 1e-3  # times acceptable_tol: a smaller relative change of the objective is no progress
    most_after_optimum: int = 15  # iterations that may follow an optimal one, to resolve its near-zero variables
    most_after_certificate: int = 3  # and those that may follow a certificate, or fail to halve its error
    exact_certificate: float = 0.03  # times tol: the error that ends them


class Fallback(NamedTuple):
    status: Status
    iterate: Iterate
    test: Optimality | None = None  # that it has passed


class Goal:
    is_close = False  # the last iterate was so near a solution that its active set should show
    fallback: Fallback | None = None  # what to return if the run gets no further

    def __init__(self, options: Options, traits: Traits) -> None:
        self.options, self.traits, self.settings = options, traits, GoalSettings.of(options)
        self.start_counting()

    def start_counting(self) -> None:
        """At the start, and in new scales."""
        self.last_objective, self.acceptable_run, self.extra_iterations = math.inf, 0, 0

    def verdict(self, iterate: Iterate, violation: float, is_repeated: bool) -> Status | None:
        """`violation` is relative to the constraints' scales. A subproblem's start repeats the last point."""
        return None

    def verdict_after_subproblem(self, iterate: Iterate) -> Status | None:
        return None

    @property
    def is_reached(self) -> bool:
        """Any further iteration only refines the solution."""
        return self.fallback is not None and self.fallback.status is Status.OPTIMAL

    def settles_for(self, last: Iterate) -> bool:
        """When the run is getting nowhere: a last chance to set `fallback`, and whether that will do."""
        return False


class PaperOptimum(Goal):
    """Eckstein and Silva's (67), which they test after each subproblem."""

    def verdict_after_subproblem(self, iterate: Iterate) -> Status | None:
        return Status.OPTIMAL if max(paper_errors(iterate, self.options.tol)) < self.options.tol else None


class Optimum(Goal):
    """A point that passes the test of optimality, to tol or else to acceptable_tol."""

    def verdict(self, iterate: Iterate, violation: float, is_repeated: bool) -> Status | None:
        tol, settings, scaled = self.options.tol, self.settings, assess(iterate.problem, iterate.point).violation
        is_still, self.last_objective = self._is_still(iterate), iterate.point.original_objective
        tests = self._tests(iterate) if self._is_near(iterate, min(violation, scaled)) else []
        passed = self._keep_first(Status.OPTIMAL, tests, iterate)
        error = max(scaled, iterate.step.barrier, largest(iterate.residual))
        self.is_close = not self.is_reached and error <= settings.close * tol
        if self.is_reached:
            # A penalty leaves every violation on the side that favours the objective. One more step removes that.
            is_biased = iterate.problem.has_objective and scaled > tol / settings.close and not self.extra_iterations
            self.extra_iterations += not is_repeated
            is_done = passed and not is_biased and passed.is_resolved
            return Status.OPTIMAL if is_done or self.extra_iterations > settings.most_after_optimum else None
        is_acceptable = is_still and self._keep_first(Status.ACCEPTABLE, tests, iterate)
        # A first-order solver takes thousands of steps to a subproblem, so its subproblems are what count.
        if self.traits.is_second_order or is_repeated:
            self.acceptable_run = self.acceptable_run + 1 if is_acceptable else 0
        return Status.ACCEPTABLE if 0 < self.options.acceptable_iter <= self.acceptable_run else None

    def settles_for(self, last: Iterate) -> bool:
        if self.fallback is None and not self._keep_first(Status.OPTIMAL, tests := self._tests(last, True), last):
            self._keep_first(Status.ACCEPTABLE, tests, last)
        return self.fallback is not None and self.traits.is_second_order and self.options.acceptable_iter > 0

    def _tests(self, iterate: Iterate, is_last: bool = False) -> list[Optimality]:
        """Of the iterate, and of points beside it. Those that cost factorizations wait until they are needed."""
        iterate.problem.layout.frame.release()  # the steps' spare vectors make room for the test's
        test = Optimality(*iterate.candidate, self.options)
        if test.holds() and test.is_resolved:
            return [test]
        if not test.holds() and (is_last or test.degeneracy.is_possible):
            steps = refined(test, self.options.loosest_tol if is_last else self.options.tol)
            if solution := next((each for each in steps if each.holds() or (is_last and each.holds(True))), None):
                return [solution, test]
        return [*with_exact_zeros(test), test]

    def _keep_first(self, status: Status, tests: list[Optimality], iterate: Iterate) -> Optimality | None:
        """The first that holds for this status becomes the fallback."""
        if passed := next((test for test in tests if test.holds(status is Status.ACCEPTABLE)), None):
            solution = replace(iterate, point=passed.point, multipliers=passed.multipliers)
            self.fallback = Fallback(status, solution, passed)
        return passed

    def _is_near(self, iterate: Iterate, violation: float) -> bool:
        """Spares the test where the scaled errors are plainly too large."""
        loosest = self.options.loosest_tol
        if violation > loosest * (self.settings.near if self.traits.is_second_order else 1):
            return False
        scale = max(1.0, largest(iterate.multipliers), assess(iterate.problem, iterate.point).largest_slope)
        is_stationary = iterate.at_precision_limit or largest(iterate.residual) <= loosest * scale
        return not iterate.problem.has_objective or (iterate.step.barrier <= loosest and is_stationary)

    def _is_still(self, iterate: Iterate) -> bool:
        """An acceptable point is not the end while the objective still moves, as it does along a valley."""
        objective, tol = iterate.point.original_objective, self.options.acceptable_tol
        still = self.settings.still * tol * (abs(objective) + tol / abs(iterate.problem.objective_weight))
        allowed = self.options.acceptable_obj_change_tol * max(1.0, abs(objective))
        return abs(objective - self.last_objective) <= min(allowed, still)


class SmallestShift(Goal):
    """A feasible point, or one whose shift cannot be made smaller nearby."""

    if_feasible = Status.OPTIMAL

    def start_counting(self) -> None:
        self.errors, self.least_error, self.extra_iterations = Record(), CERTIFIED, 0  # no fallback has a larger error

    def verdict(self, iterate: Iterate, violation: float, is_repeated: bool) -> Status | None:
        tol, settings = self.options.tol, self.settings
        if violation <= tol:
            self.fallback = None
            return self.if_feasible
        if (error := shift_error(iterate.problem, iterate.point, iterate.change)) < self.least_error:
            error = max(error, self.further_error(iterate))
        if error < self.least_error:
            self.least_error, self.fallback = error, Fallback(Status.INFEASIBLE, iterate)
        if self.fallback:
            self.errors.beats(error)
        self.extra_iterations += self.least_error <= tol and not is_repeated
        is_late = max(self.extra_iterations, self.errors.idle + 1) > settings.most_after_certificate
        return Status.INFEASIBLE if is_late or error <= settings.exact_certificate * tol else None

    def further_error(self, iterate: Iterate) -> float:
        return 0.0


class Certificate(SmallestShift):
    """A feasible point, or a certificate that there is none."""

    def further_error(self, iterate: Iterate) -> float:
        return certificate_error(*iterate.candidate, self.options.tol)


class ClosestFeasible(SmallestShift):
    """The best objective under the smallest shift: Chiche and Gilbert's (2.35) and (2.39)."""

    if_feasible = Status.STALLED  # the search for an optimum can then resume

    def verdict(self, iterate: Iterate, violation: float, is_repeated: bool) -> Status | None:
        """Until the first update, the objective drags the shift along any direction in which that hardly grows."""
        status = super().verdict(iterate, violation, is_repeated)
        if status is Status.INFEASIBLE and not iterate.subproblem.multipliers.any():
            self.start_counting()
            return None
        return status

    def further_error(self, iterate: Iterate) -> float:
        shifted = iterate.problem.shifted(iterate.problem.shifts(iterate.point.constraints))
        options = DegeneracySettings.replaced(self.options, large=math.inf)  # the penalty has made the multipliers huge
        return 0.0 if Optimality(shifted, iterate.point, iterate.multipliers, options).holds(True) else math.inf
