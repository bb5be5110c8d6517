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
from alrel.scaling.scaled import LARGEST_GRADIENT


class GoalSettings(Settings):
    near: float = 300  # times acceptable_tol: a violation that is worth the test
    barrier_gap: float = 30  # times tol, in the objective's scale: a complementarity that is not
    close: float = 10  # times tol: errors that show a solution
    still: float = 1e-3  # times acceptable_tol: a smaller relative change of the objective is no progress
    outdone: float = 100  # times what the tolerances explain: a gain that makes a solution void
    most_after_optimum: int = 15  # iterations that may follow an optimal one, to resolve its near-zero variables
    most_after_certificate: int = 3  # and those that may follow a certificate, or fail to halve its error
    exact_certificate: float = 0.03  # times tol: the error that ends them
    level_change: float = 2  # times the error of a noisy model's values: a step that changes them by less is level
    level_steps: int = 2  # so many in a row, that halve no error either, call for the test


class Fallback(NamedTuple):
    status: Status
    iterate: Iterate
    test: Optimality | None = None  # that it has passed


class Goal:
    is_close = False  # the last iterate was so near a solution that its active set should show
    fallback: Fallback | None = None  # what to return if the run gets no further

    def __init__(self, options: Options, traits: Traits) -> None:
        self.options = options
        self.traits = traits
        self.settings = GoalSettings.of(options)
        self.start_counting()

    def start_counting(self) -> None:
        """Resets the counts, at the start of a run and after a change of scales."""
        self.last_objective = math.inf
        self.acceptable_in_a_row = 0
        self.extra_iterations = 0

    def verdict(self, iterate: Iterate, violation: float, is_repeated: bool) -> Status | None:
        """Returns the status with which the run ends at this iterate, or None if it goes on.

        `violation` is relative to the constraints' scales. A subproblem's start repeats the last point.
        """
        return None

    def verdict_after_subproblem(self, iterate: Iterate) -> Status | None:
        return None

    @property
    def is_reached(self) -> bool:
        """Tells whether a solution is in hand, so that any further iteration only refines it."""
        return self.fallback is not None and self.fallback.status is Status.OPTIMAL

    def settles_for(self, last: Iterate) -> bool:
        """Tells whether a run that is getting nowhere may end with `fallback`, after a last try to set that."""
        return False


class PaperOptimum(Goal):
    """Seeks a point that meets Eckstein and Silva's (67), which they test after each subproblem."""

    def verdict_after_subproblem(self, iterate: Iterate) -> Status | None:
        return Status.OPTIMAL if max(paper_errors(iterate, self.options.tol)) < self.options.tol else None


class Optimum(Goal):
    """Seeks a point that passes the test of optimality, to tol or else to acceptable_tol."""

    def verdict(self, iterate: Iterate, violation: float, is_repeated: bool) -> Status | None:
        noise = iterate.problem.noise
        if noise and not self.is_reached:
            status = None if is_repeated else self._verdict_under_noise(iterate)
            if status or 10.0**-noise.measured.digits > self.options.tol / self.settings.close:
                return status
        tol, settings = self.options.tol, self.settings
        scaled_violation = assess(iterate.problem, iterate.point).violation
        is_still = self._is_still(iterate)
        self.last_objective = iterate.point.original_objective
        if self.fallback and self.fallback.test and self._is_outdone(self.fallback.test, iterate):
            self.fallback = None
            self.extra_iterations = 0
        is_near = self._is_near(iterate, min(violation, scaled_violation))
        tests = self._tests(iterate) if is_near and (is_still or not self._is_held_by_barrier(iterate)) else []
        passed = self._keep_first(Status.OPTIMAL, tests, iterate)
        error = max(scaled_violation, iterate.step.barrier, largest(iterate.residual))
        self.is_close = not self.is_reached and error <= settings.close * tol

        if self.is_reached:
            # A penalty leaves every violation on the side that favours the objective. One more step removes that.
            is_biased = iterate.problem.has_objective and scaled_violation > tol / settings.close
            needs_step = is_biased and self.extra_iterations == 0
            if not is_repeated:
                self.extra_iterations += 1
            if passed and not needs_step and passed.is_resolved:
                return Status.OPTIMAL
            return Status.OPTIMAL if self.extra_iterations > settings.most_after_optimum else None

        acceptable = self._keep_first(Status.ACCEPTABLE, tests, iterate) if is_still else None
        # A first-order solver takes thousands of steps to a subproblem, so its subproblems are what count.
        if self.traits.is_second_order or is_repeated:
            self.acceptable_in_a_row = self.acceptable_in_a_row + 1 if acceptable else 0
        return Status.ACCEPTABLE if 0 < self.options.acceptable_iter <= self.acceptable_in_a_row else None

    def start_counting(self) -> None:
        super().start_counting()
        self.tested_residual = Record()
        self.level_in_a_row = 0
        self.noisy_objective = math.inf
        self.errors = Record(), Record(), Record()  # under noise: of the residual, of mu and of the violation

    def _verdict_under_noise(self, iterate: Iterate) -> Status | None:
        """Derivatives may lead further than values show, so the test waits until neither makes any progress."""
        problem, point = iterate.problem, iterate.point
        assert problem.noise
        change = abs((point.original_objective - self.noisy_objective) * problem.objective_weight)
        self.noisy_objective = point.original_objective
        violation = assess(problem, point).scaled_violation
        errors = largest(iterate.residual), iterate.step.barrier, violation
        has_progress = [record.beats(error) for record, error in zip(self.errors, errors)]
        hidden = problem.noise.of_lagrangian(iterate.multipliers) + self.options.tol * abs(point.objective)
        is_level = change <= self.settings.level_change * hidden and violation <= self.options.acceptable_tol
        self.level_in_a_row = self.level_in_a_row + 1 if is_level and not any(has_progress) else 0
        is_exact = max(errors) <= self.options.tol
        if not (is_exact or (self.level_in_a_row and self.level_in_a_row % self.settings.level_steps == 0)):
            return None
        problem.measure_noise(point, is_decisive=not is_exact)
        tests = [Optimality(*iterate.candidate, self.options)]
        if self._keep_first(Status.OPTIMAL, tests, iterate):
            return Status.OPTIMAL
        is_acceptable = self.level_in_a_row and self._keep_first(Status.ACCEPTABLE, tests, iterate)
        return Status.ACCEPTABLE if is_acceptable else None

    def settles_for(self, last: Iterate) -> bool:
        if self.fallback is None:
            last.problem.measure_noise(last.point, is_decisive=True)
            tests = self._tests(last, is_last=True)
            if not self._keep_first(Status.OPTIMAL, tests, last):
                self._keep_first(Status.ACCEPTABLE, tests, last)
        return self.fallback is not None and self.traits.is_second_order and self.options.acceptable_iter > 0

    def _tests(self, iterate: Iterate, is_last: bool = False) -> list[Optimality]:
        """Returns tests of points beside the iterate, and last its own.

        Those that cost factorizations wait until they are needed.
        """
        iterate.problem.layout.frame.release()  # the steps' spare vectors make room for the test's
        test = Optimality(*iterate.candidate, self.options)
        if test.holds() and test.is_resolved:
            return [test]
        if not test.holds() and (is_last or test.degeneracy.is_possible):
            tol = self.options.loosest_tol if is_last else self.options.tol
            for refinement in refined(test, tol):
                if refinement.holds() or (is_last and refinement.holds(is_lenient=True)):
                    return [refinement, test]
        return [*with_exact_zeros(test), test]

    def _keep_first(self, status: Status, tests: list[Optimality], iterate: Iterate) -> Optimality | None:
        """Returns the first test that holds for this status, if any, and makes its point the fallback."""
        for test in tests:
            if test.holds(is_lenient=status is Status.ACCEPTABLE) and not self._is_outdone(test, iterate):
                solution = replace(iterate, point=test.point, multipliers=test.multipliers)
                self.fallback = Fallback(status, solution, test)
                return test
        return None

    def _is_outdone(self, test: Optimality, iterate: Iterate) -> bool:
        """Tells whether this iterate is feasible and far better than a point that has passed, as a level one may."""
        problem, point = iterate.problem, iterate.point
        gain = test.point.objective - test.problem.objective_weight * point.original_objective
        if not gain > 0 or assess(problem, point).violation > self.options.tol:
            return False
        price = abs(iterate.multipliers).dot(abs(problem.shifts(point.constraints)))
        return bool(gain > self.settings.outdone * (test.resolution + test.problem.objective_ratio(problem) * price))

    def _is_near(self, iterate: Iterate, violation: float) -> bool:
        """Tells whether the scaled errors are small enough for the test to be worth its cost."""
        loosest = self.options.loosest_tol
        allowed = loosest * self.settings.near if self.traits.is_second_order else loosest
        if violation > allowed:
            return False
        if self.traits.has_cheap_steps:
            return self._is_worth_many_steps(iterate)
        scale = max(1.0, largest(iterate.multipliers), assess(iterate.problem, iterate.point).largest_slope)
        is_stationary = iterate.at_precision_limit or largest(iterate.residual) <= loosest * scale
        return not iterate.problem.has_objective or (iterate.step.barrier <= loosest and is_stationary)

    def _is_worth_many_steps(self, iterate: Iterate) -> bool:
        """Tells whether the dual residual passes, and has halved since the last test."""
        problem = iterate.problem
        scale = max(problem.objective_unit, assess(problem, iterate.point).steepest / LARGEST_GRADIENT)
        residual = largest(iterate.residual * problem.units)
        return residual <= self.options.tol * scale and self.tested_residual.beats(residual)

    def _is_held_by_barrier(self, iterate: Iterate) -> bool:
        """Tells whether the complementarity alone is likely to fail the test, which costs a factorization."""
        problem = iterate.problem
        if not (iterate.bounds and problem.has_objective) or iterate.at_precision_limit:
            return False
        distances, z, _ = iterate.bounds
        scale = min(1.0, problem.objective_unit) + assess(problem, iterate.point).objective_terms
        return bool(distances.dot(z) > self.settings.barrier_gap * self.options.tol * scale)

    def _is_still(self, iterate: Iterate) -> bool:
        """Tells whether the objective has stopped moving. Along a valley, an acceptable point is not yet the end."""
        objective = iterate.point.original_objective
        tol = self.options.acceptable_tol
        still = self.settings.still * tol * (abs(objective) + tol / abs(iterate.problem.objective_weight))
        allowed = self.options.acceptable_obj_change_tol * max(1.0, abs(objective))
        return abs(objective - self.last_objective) <= min(allowed, still)


class SmallestShift(Goal):
    """Seeks a feasible point, or one whose shift cannot be made smaller nearby."""

    if_feasible = Status.OPTIMAL

    def start_counting(self) -> None:
        self.errors = Record()
        self.least_error = CERTIFIED  # no fallback has a larger error
        self.extra_iterations = 0

    def verdict(self, iterate: Iterate, violation: float, is_repeated: bool) -> Status | None:
        tol, settings = self.options.tol, self.settings
        if violation <= tol:
            self.fallback = None
            return self.if_feasible
        error = shift_error(iterate.problem, iterate.point, iterate.change)
        if error < self.least_error:
            error = max(error, self.further_error(iterate))
        if error < self.least_error:
            self.least_error = error
            self.fallback = Fallback(Status.INFEASIBLE, iterate)
        if self.fallback:
            self.errors.beats(error)
        if self.least_error <= tol and not is_repeated:
            self.extra_iterations += 1
        is_late = max(self.extra_iterations, self.errors.idle + 1) > settings.most_after_certificate
        return Status.INFEASIBLE if is_late or error <= settings.exact_certificate * tol else None

    def further_error(self, iterate: Iterate) -> float:
        """Returns the error in whatever a goal asks for beyond a smallest shift."""
        return 0.0


class Certificate(SmallestShift):
    """Seeks a feasible point, or a certificate that there is none."""

    def further_error(self, iterate: Iterate) -> float:
        return certificate_error(*iterate.candidate, self.options.tol)


class ClosestFeasible(SmallestShift):
    """Seeks the best objective under the smallest shift: Chiche and Gilbert's (2.35) and (2.39)."""

    if_feasible = Status.STALLED  # the search for an optimum can then resume

    def verdict(self, iterate: Iterate, violation: float, is_repeated: bool) -> Status | None:
        status = super().verdict(iterate, violation, is_repeated)
        # Until the first update, the objective drags the shift along any direction in which that hardly grows.
        if status is Status.INFEASIBLE and not iterate.subproblem.multipliers.any():
            self.start_counting()
            return None
        return status

    def further_error(self, iterate: Iterate) -> float:
        shifted = iterate.problem.shifted(iterate.problem.shifts(iterate.point.constraints))
        options = DegeneracySettings.replaced(self.options, large=math.inf)  # the penalty has made the multipliers huge
        test = Optimality(shifted, iterate.point, iterate.multipliers, options)
        return 0.0 if test.holds(is_lenient=True) else math.inf
