"""What an attempt is after, and how it knows that it has arrived."""

import math
from copy import copy

import numpy as np

from alrel._native import Sparsity, largest
from alrel.multipliers.errors import paper_errors
from alrel.options.declared import Options
from alrel.problem.base import Scales
from alrel.problem.scaled import LARGEST_GRADIENT, ScaledProblem
from alrel.result import Status
from alrel.subproblem import Iterate, Traits
from alrel.verdicts.optimality import ROUNDING, Errors, measure, shift_error

MOST_POLISHING = 3  # iterations that may follow an optimal one, to make the objective more exact


class Goal:
    needs_feasibility = True
    fallback: tuple[Status, Iterate] | None = None  # what to return if the attempt gets no further

    def __init__(self, problem: ScaledProblem, options: Options, traits: Traits) -> None:
        self.problem, self.options, self.traits = problem, options, traits

    def verdict(self, iterate: Iterate, violation: float, follows_update: bool) -> Status | None:
        """`violation` is in the user's units, relative to the rows' sizes."""
        return None

    def verdict_after_subproblem(self, iterate: Iterate) -> Status | None:
        return None

    def settles_for(self, last: Iterate) -> bool:
        """When the attempt is getting nowhere: a last chance to set `fallback`, and whether that will do."""
        return False


class PaperOptimum(Goal):
    """Eckstein and Silva's (67), which they test after each subproblem."""

    def verdict_after_subproblem(self, iterate: Iterate) -> Status | None:
        tol = self.options.tol
        return Status.OPTIMAL if max(paper_errors(self.problem, iterate, tol)) < tol else None


class Optimum(Goal):
    """The optimality conditions, on the scaled problem and on the user's."""

    def __init__(self, problem: ScaledProblem, options: Options, traits: Traits) -> None:
        super().__init__(problem, options, traits)
        self.loosest = max(options.tol, options.acceptable_tol)
        self.least_error = self.last_objective = math.inf
        self.acceptable_run = self.polishing = 0
        self._unscaled: ScaledProblem | None = None

    def verdict(self, iterate: Iterate, violation: float, follows_update: bool) -> Status | None:
        options, objective = self.options, iterate.point.original_objective
        change, self.last_objective = abs(objective - self.last_objective) / max(1.0, abs(objective)), objective
        errors = self._errors(iterate) if self._is_worth_measuring(iterate) else None
        if errors and _within(
            errors, options.tol, options.constr_viol_tol, options.dual_inf_tol, options.compl_inf_tol
        ):
            self.least_error, self.fallback = 0.0, (Status.OPTIMAL, iterate)
        if self.least_error == 0:
            self.polishing += 1
            if self.polishing > MOST_POLISHING or (
                self.fallback and self.fallback[1] is iterate and not self._is_biased(iterate)
            ):
                return Status.OPTIMAL
        is_acceptable = self._keep_if_acceptable(iterate, errors) and not change > options.acceptable_obj_change_tol
        # A first-order solver takes thousands of steps to a subproblem, so its subproblems are what count.
        if self.traits.is_second_order or follows_update:
            self.acceptable_run = self.acceptable_run + 1 if is_acceptable else 0
        return Status.ACCEPTABLE if 0 < options.acceptable_iter <= self.acceptable_run else None

    def settles_for(self, last: Iterate) -> bool:
        """Rounding x alone changes the gradient by |H| |x| eps, so no point has a smaller one."""
        if self.fallback is None and self.traits.is_second_order and (pattern := self.problem.hessian_pattern()):
            hessian, x = abs(self.problem.hessian(last.point.x, last.multipliers)), abs(last.point.x)
            noise = ROUNDING * Sparsity(len(x), len(x), *pattern).symmetric_times(hessian, x)
            # But where that is a large part of the gradient, x has run away, or sits on a pole.
            size = max(abs(self.problem.objective_weight), largest(last.point.gradient))
            self._keep_if_acceptable(last, self._errors(last, np.minimum(noise, 1e-3 * min(size, 1.0))))
        return self.fallback is not None and self.traits.is_second_order and self.options.acceptable_iter > 0

    def _is_biased(self, iterate: Iterate) -> bool:
        """A penalty leaves every violation on the side that favours the objective. One more update removes that."""
        bias = abs(iterate.multipliers.dot(self.problem.shifts(iterate.point.rows)))
        return bool(
            bias > 10 * self.options.tol * max(abs(self.problem.objective_weight), abs(iterate.point.objective))
        )

    def _is_worth_measuring(self, iterate: Iterate) -> bool:
        threshold = 300 * self.loosest
        if (
            iterate.step.barrier > self.loosest * max(1.0, largest(iterate.point.gradient) / 10)
            or largest(iterate.row_error) > threshold + 1e-3
        ):
            return False
        return largest(iterate.residual) <= threshold * max(
            1.0, largest(iterate.multipliers), largest(iterate.point.gradient)
        )

    def _errors(self, iterate: Iterate, noise: np.ndarray | float = 0.0) -> Errors | None:
        """None if the point is not even acceptable on the scaled problem."""
        problem, scales = self.problem, self.problem.scales
        scaled = measure(problem, iterate.point, iterate.multipliers, LARGEST_GRADIENT, noise)
        if not scaled.relative <= self.loosest:
            return None
        if abs(scales.objective) == 1 and scales.variables is None and (scales.rows == 1).all():
            return scaled
        if self._unscaled is None:
            self._unscaled = problem.with_scales(Scales(math.copysign(1.0, scales.objective), np.ones(problem.m)))
        point = self._unscaled.convert(iterate.point, problem)
        noise = noise * (1.0 if scales.variables is None else scales.variables) / abs(scales.objective)
        unscaled = measure(self._unscaled, point, iterate.multipliers * scales.rows / abs(scales.objective), 1.0, noise)
        return unscaled._replace(relative=max(unscaled.relative, scaled.relative))

    def _keep_if_acceptable(self, iterate: Iterate, errors: Errors | None) -> bool:
        options = self.options
        limits = options.acceptable_constr_viol_tol, options.acceptable_dual_inf_tol, options.acceptable_compl_inf_tol
        if errors is None or not _within(errors, options.acceptable_tol, *limits):
            return False
        if errors.relative < self.least_error:
            self.least_error, self.fallback = errors.relative, (Status.ACCEPTABLE, iterate)
        return True


def _within(errors: Errors, tol: float, *absolute_limits: float) -> bool:
    return errors.relative <= tol and all(error <= limit for error, limit in zip(errors.absolute, absolute_limits))


class SmallestShift(Goal):
    """A feasible point, or one whose shift cannot be made smaller nearby."""

    needs_feasibility = False
    least_error = 1e-5  # the largest that a fallback may have

    def verdict(self, iterate: Iterate, violation: float, follows_update: bool) -> Status | None:
        if violation <= self.options.tol:
            self.fallback = None
            return self.feasible_verdict(iterate)
        error = max(shift_error(self.problem, iterate.point), self.objective_error(iterate))
        if error < self.least_error:
            self.least_error, self.fallback = error, (Status.INFEASIBLE, iterate)
        return Status.INFEASIBLE if error <= self.options.tol else None

    def feasible_verdict(self, iterate: Iterate) -> Status | None:
        return Status.OPTIMAL

    def objective_error(self, iterate: Iterate) -> float:
        return 0.0


class ClosestFeasible(SmallestShift):
    """The best objective under the smallest shift: Chiche and Gilbert's (2.35) and (2.39)."""

    def feasible_verdict(self, iterate: Iterate) -> Status | None:
        return Status.STALLED  # the model is feasible after all, and the search for an optimum can resume

    def objective_error(self, iterate: Iterate) -> float:
        shifted, shifts = copy(self.problem), self.problem.shifts(iterate.point.rows)
        shifted.row_lower, shifted.row_upper = shifted.row_lower - shifts, shifted.row_upper - shifts
        return measure(shifted, iterate.point, iterate.multipliers, LARGEST_GRADIENT).relative
