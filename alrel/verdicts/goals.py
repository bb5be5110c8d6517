"""What an attempt is after, and how it knows that it has arrived."""

import math
from dataclasses import replace
from typing import NamedTuple

from alrel._native import largest
from alrel.multipliers.errors import paper_errors
from alrel.options.declared import Options
from alrel.problem.row_sizes import assess
from alrel.problem.scaled import Point, ScaledProblem
from alrel.records import Record
from alrel.result import Status
from alrel.subproblem import Iterate, Traits
from alrel.verdicts.infeasible import CERTIFIED, conflict_error, shift_error
from alrel.verdicts.optimality import Optimality
from alrel.verdicts.zeros import with_exact_zeros

MOST_SHARPENING = 15  # iterations that may follow an optimal one, to resolve its traces
MOST_POLISHING = 3  # and those that may follow a certificate, or fail to halve its error
POLISHED = 0.03  # times tol: the error that ends them
NEAR = 300  # times acceptable_tol: a violation that is worth the test
CLOSE = 10  # times tol: errors that show a solution
STILL = 1e-3  # times acceptable_tol: a smaller relative change of the objective is no progress


class Finding(NamedTuple):
    status: Status
    problem: ScaledProblem
    iterate: Iterate


class Goal:
    needs_feasibility = True
    is_close = False  # the last iterate was so near a solution that its active limits should show
    fallback: Finding | None = None  # what to return if the attempt gets no further
    least_error = math.inf  # the fallback's

    def __init__(self, problem: ScaledProblem, options: Options, traits: Traits) -> None:
        self.problem, self.options, self.traits = problem, options, traits

    def verdict(self, iterate: Iterate, violation: float, follows_update: bool) -> Status | None:
        """`violation` is relative to the rows' sizes."""
        return None

    def verdict_after_subproblem(self, iterate: Iterate) -> Status | None:
        return None

    @property
    def is_reached(self) -> bool:
        """Any further iteration only polishes."""
        return self.fallback is not None and self.fallback.status is Status.OPTIMAL

    def settles_for(self, last: Iterate) -> bool:
        """When the attempt is getting nowhere: a last chance to set `fallback`, and whether that will do."""
        return False


class PaperOptimum(Goal):
    """Eckstein and Silva's (67), which they test after each subproblem."""

    def verdict_after_subproblem(self, iterate: Iterate) -> Status | None:
        tol = self.options.tol
        return Status.OPTIMAL if max(paper_errors(self.problem, iterate, tol)) < tol else None


class Optimum(Goal):
    """A point that passes the test of optimality, to tol or else to acceptable_tol."""

    def __init__(self, problem: ScaledProblem, options: Options, traits: Traits) -> None:
        super().__init__(problem, options, traits)
        self.last_objective = math.inf
        self.acceptable_run = self.sharpening = 0

    def verdict(self, iterate: Iterate, violation: float, follows_update: bool) -> Status | None:
        tol, shift = self.options.tol, assess(self.problem, iterate.point).shift
        is_still, self.last_objective = self._is_still(iterate.point), iterate.point.original_objective
        tests = self._tests(iterate) if self._is_near(iterate, min(violation, shift)) else []
        passed = self._keep_first(Status.OPTIMAL, tests, iterate)
        self.is_close = (
            not self.is_reached and max(shift, iterate.step.barrier, largest(iterate.residual)) <= CLOSE * tol
        )
        if self.is_reached:
            # A penalty leaves every violation on the side that favours the objective. One more step removes that.
            is_biased = self.problem.has_objective and shift > tol / CLOSE and not self.sharpening
            self.sharpening += not follows_update
            is_done = (passed and not is_biased and passed.is_sharp) or self.sharpening > MOST_SHARPENING
            return Status.OPTIMAL if is_done else None
        is_acceptable = is_still and self._keep_first(Status.ACCEPTABLE, tests, iterate)
        # A first-order solver takes thousands of steps to a subproblem, so its subproblems are what count.
        if self.traits.is_second_order or follows_update:
            self.acceptable_run = self.acceptable_run + 1 if is_acceptable else 0
        return Status.ACCEPTABLE if 0 < self.options.acceptable_iter <= self.acceptable_run else None

    def settles_for(self, last: Iterate) -> bool:
        if self.fallback is None:
            tests = self._tests(last)
            if not self._keep_first(Status.OPTIMAL, tests, last):
                self._keep_first(Status.ACCEPTABLE, tests, last)
        return self.fallback is not None and self.traits.is_second_order and self.options.acceptable_iter > 0

    def _tests(self, iterate: Iterate) -> list[Optimality]:
        test = Optimality(self.problem, iterate.point, iterate.multipliers, self.options)
        return [test] if test.holds() and test.is_sharp else [*with_exact_zeros(test), test]

    def _keep_first(self, status: Status, tests: list[Optimality], iterate: Iterate) -> Optimality | None:
        """The first that holds for this status becomes the fallback."""
        passed = next((test for test in tests if test.holds(status is Status.ACCEPTABLE)), None)
        if passed:
            solution = replace(iterate, point=passed.point, multipliers=passed.multipliers)
            self.fallback = Finding(status, self.problem, solution)
        return passed

    def _is_near(self, iterate: Iterate, violation: float) -> bool:
        """Spares the test where the scaled errors are plainly too large."""
        loosest = self.options.loosest_tol
        if violation > loosest * (NEAR if self.traits.is_second_order else 1):
            return False
        size = max(1.0, largest(iterate.multipliers), assess(self.problem, iterate.point).largest_slope)
        is_stationary = iterate.at_precision_limit or largest(iterate.residual) <= loosest * size
        return not self.problem.has_objective or (iterate.step.barrier <= loosest and is_stationary)

    def _is_still(self, point: Point) -> bool:
        """An acceptable point is not the end while the objective still moves, as it does along a valley."""
        size, options = abs(point.original_objective), self.options
        change = abs(point.original_objective - self.last_objective)
        floor = options.acceptable_tol / abs(self.problem.objective_weight)
        return change <= min(
            options.acceptable_obj_change_tol * max(1.0, size), STILL * options.acceptable_tol * (size + floor)
        )


class SmallestShift(Goal):
    """A feasible point, or one whose shift cannot be made smaller nearby."""

    needs_feasibility = False
    least_error = CERTIFIED  # the largest that a fallback may have
    polishing = 0

    def __init__(self, problem: ScaledProblem, options: Options, traits: Traits) -> None:
        super().__init__(problem, options, traits)
        self.errors = Record()

    def verdict(self, iterate: Iterate, violation: float, follows_update: bool) -> Status | None:
        if violation <= self.options.tol:
            self.fallback = None
            return self.feasible_verdict(iterate)
        error = shift_error(self.problem, iterate.point, iterate.change)
        if error < self.least_error:
            error = max(error, self.further_error(iterate))
        if error < self.least_error:
            self.least_error, self.fallback = error, Finding(Status.INFEASIBLE, self.problem, iterate)
        if self.fallback:
            self.errors.beats(error)
        self.polishing += self.least_error <= self.options.tol and not follows_update
        is_done = error <= POLISHED * self.options.tol or max(self.polishing, self.errors.idle + 1) > MOST_POLISHING
        return Status.INFEASIBLE if is_done else None

    def feasible_verdict(self, iterate: Iterate) -> Status | None:
        return Status.OPTIMAL

    def further_error(self, iterate: Iterate) -> float:
        return 0.0


class Conflict(SmallestShift):
    """A feasible point, or a certificate that there is none."""

    def further_error(self, iterate: Iterate) -> float:
        return conflict_error(self.problem, iterate.point, iterate.multipliers, self.options.tol)


class ClosestFeasible(SmallestShift):
    """The best objective under the smallest shift: Chiche and Gilbert's (2.35) and (2.39)."""

    def feasible_verdict(self, iterate: Iterate) -> Status | None:
        return Status.STALLED  # the model is feasible after all, and the search for an optimum can resume

    def further_error(self, iterate: Iterate) -> float:
        shifted = self.problem.shifted(self.problem.shifts(iterate.point.rows))
        test = Optimality(shifted, iterate.point, iterate.multipliers, self.options)
        return 0.0 if test.holds(is_lenient=True) else math.inf
