"""What an attempt is after, and how it knows that it has arrived."""

import math
from copy import copy
from typing import NamedTuple

import numpy as np

from alrel._native import largest
from alrel.multipliers.errors import paper_errors
from alrel.options.declared import Options
from alrel.problem.scaled import Point, ScaledProblem
from alrel.result import Status
from alrel.subproblem import Iterate, Traits
from alrel.verdicts.errors import Errors
from alrel.verdicts.infeasible import conflict_error, shift_error
from alrel.verdicts.optimality import Optimality

MOST_POLISHING = 3  # iterations that may follow an optimal one, to make it more exact
RELUCTANCE = 5  # times as many, while the rows look violated in the user's units
POLISHED = 0.03  # times tol: the violation that ends them
MOST_IDLE = 8  # iterations that do not improve on a usable certificate. Rounding is then likely in the way.
STILL = 1e-3  # times acceptable_tol: a smaller relative change of the objective is no progress


class Finding(NamedTuple):
    status: Status
    problem: ScaledProblem
    iterate: Iterate


class Goal:
    needs_feasibility = True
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
    """A point that passes the test of optimality, or failing that the lenient one."""

    def __init__(self, problem: ScaledProblem, options: Options, traits: Traits) -> None:
        super().__init__(problem, options, traits)
        self.loosest = options.loosest_tol
        self.last_objective = math.inf
        self.acceptable_run, self.polishing = 0, 0.0

    def verdict(self, iterate: Iterate, violation: float, follows_update: bool) -> Status | None:
        is_still, self.last_objective = self._is_still(iterate.point), iterate.point.original_objective
        test = Optimality(self.problem, iterate, self.options) if self._is_near(iterate, violation) else None
        if test and test.is_optimal():
            self.least_error, self.fallback = 0.0, Finding(Status.OPTIMAL, self.problem, test.solution)
            if self._is_polished(test, violation):
                return Status.OPTIMAL
        if self.is_reached:
            self.polishing += 1 if self._violation_as_written(iterate.point) <= self.loosest else 1 / RELUCTANCE
            return Status.OPTIMAL if self.polishing > MOST_POLISHING else None
        is_acceptable = test is not None and self._keep_if_acceptable(test) and is_still
        # A first-order solver takes thousands of steps to a subproblem, so its subproblems are what count.
        if self.traits.is_second_order or follows_update:
            self.acceptable_run = self.acceptable_run + 1 if is_acceptable else 0
        return Status.ACCEPTABLE if 0 < self.options.acceptable_iter <= self.acceptable_run else None

    def settles_for(self, last: Iterate) -> bool:
        if self.fallback is None:
            self._keep_if_acceptable(Optimality(self.problem, last, self.options))
        return self.fallback is not None and self.traits.is_second_order and self.options.acceptable_iter > 0

    def _is_near(self, iterate: Iterate, violation: float) -> bool:
        """Spares the test where the scaled errors are plainly too large."""
        threshold = self.loosest * (300 if self.traits.is_second_order else 1)
        slope = largest(iterate.point.gradient)
        if violation > threshold or not self.problem.has_objective:
            return violation <= threshold
        if iterate.step.barrier > self.loosest:
            return False
        size = max(1.0, largest(iterate.multipliers), slope)
        return iterate.at_precision_limit or largest(iterate.residual) <= threshold * size

    def _is_still(self, point: Point) -> bool:
        """An acceptable point is not the end while the objective still moves, as it does along a valley."""
        size, options = abs(point.original_objective), self.options
        change = abs(point.original_objective - self.last_objective)
        floor = options.acceptable_tol / abs(self.problem.objective_weight)
        return change <= min(
            options.acceptable_obj_change_tol * max(1.0, size), STILL * options.acceptable_tol * (size + floor)
        )

    def _is_polished(self, test: Optimality, violation: float) -> bool:
        """A penalty leaves every violation on the side that favours the objective. One more update removes that."""
        problem, tol, balance = self.problem, self.options.tol, test.balance
        as_written = self._violation_as_written(balance.point)
        bias = abs(balance.multipliers.dot(problem.shifts(balance.point.rows)))
        bias /= max(min(1.0, abs(problem.objective_weight)), abs(balance.point.objective))
        return max(violation / POLISHED, as_written / 10, bias / 10) <= tol and test.step_is_small(tol, tol)

    def _violation_as_written(self, point: Point) -> float:
        """Over the largest of 1, the row's value and its slopes. It depends on the units, so it decides no status."""
        problem = self.problem
        slopes = problem.jacobian.weighted_row_maxima(point.jacobian, problem.columns)
        return largest(
            problem.shifts(point.rows) / np.maximum(np.maximum(abs(point.rows), slopes), problem.scales.rows)
        )

    def _keep_if_acceptable(self, test: Optimality) -> bool:
        error = test.acceptable_error()
        if error < self.least_error:
            self.least_error, self.fallback = error, Finding(Status.ACCEPTABLE, self.problem, test.solution)
        return error < math.inf


class SmallestShift(Goal):
    """A feasible point, or one whose shift cannot be made smaller nearby."""

    needs_feasibility = False
    least_error = 1e-5  # the largest that a fallback may have
    polishing = idle = 0

    def verdict(self, iterate: Iterate, violation: float, follows_update: bool) -> Status | None:
        if violation <= self.options.tol:
            self.fallback = None
            return self.feasible_verdict(iterate)
        error = shift_error(self.problem, iterate.point, iterate.change)
        if error < self.least_error:
            error = max(error, self.further_error(iterate))
        self.idle = 0 if error < self.least_error / 2 or not self.fallback else self.idle + 1
        if error < self.least_error:
            self.least_error, self.fallback = error, Finding(Status.INFEASIBLE, self.problem, iterate)
        self.polishing += self.least_error <= self.options.tol and not follows_update
        is_done = error <= POLISHED * self.options.tol or self.polishing > MOST_POLISHING or self.idle >= MOST_IDLE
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
        shifted, shifts = copy(self.problem), self.problem.shifts(iterate.point.rows)
        shifted.row_lower, shifted.row_upper = shifted.row_lower - shifts, shifted.row_upper - shifts
        return Errors(shifted, iterate.point, iterate.multipliers).lenient(self.options.tol)
