"""Whether an iterate is optimal, or acceptable. docs/statuses.md states the tests in full."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from alrel._native import largest
from alrel._types import Vector
from alrel.options.declared import Options
from alrel.problem.scaled import ROUNDING, ScaledProblem
from alrel.problem.scaling import user_scales
from alrel.subproblem import GAP_ALLOWANCE, Iterate
from alrel.verdicts.balance import VANISHING
from alrel.verdicts.errors import COARSE, Errors


class Optimality:
    """Ask it before the inner solver goes on, since the next step belongs to that solver's present state."""

    def __init__(self, problem: ScaledProblem, iterate: Iterate, options: Options) -> None:
        self.problem, self.iterate, self.options = problem, iterate, options
        self.errors = Errors(problem, iterate.point, iterate.multipliers)
        self.balance = self.errors.balance

    @property
    def solution(self) -> Iterate:
        return replace(self.iterate, point=self.errors.solution.point, multipliers=self.errors.solution.multipliers)

    def is_optimal(self) -> bool:
        tol = self.options.tol
        return self._keeps_to("") and self.errors.are_within(tol) and self._is_confirmed(tol)

    def acceptable_error(self) -> float:
        """Infinite if the point is not acceptable."""
        tol = self.options.acceptable_tol
        error = self.errors.lenient(tol) if self._keeps_to("acceptable_") else math.inf
        return error if error <= tol and self._is_confirmed(tol) else math.inf

    def step_is_small(self, tol: float, step_tol: float) -> bool:
        """Whether Newton's next step gains little, or moves little. It sees the long valleys that no entry shows."""
        step, errors, point = self._next_step, self.errors, self.iterate.point
        if step is None:
            return True
        # Linear costs can bring the objective to zero, and leave the barrier's pull as the gain.
        is_linear = abs(point.gradient) > abs(self.balance.own_curvature) * self.balance.x
        linear_part = min(errors.least_cost, largest(point.gradient * errors.typical * is_linear))
        gain, size = abs(step.dot(self.iterate.residual)) / 2, abs(point.objective)
        if gain <= tol * max(size, GAP_ALLOWANCE * linear_part, step_tol**4 * errors.least_cost):
            return True
        # A short step is no sign in a narrow valley. It is where the objective falls to zero, and all of it is gain.
        length = largest(step[: self.problem.n] / (self.balance.x + VANISHING * self.problem.typical))
        return length <= (step_tol if gain >= size / 10 else tol / 100)

    @cached_property
    def _next_step(self) -> Vector | None:
        is_exact = self.errors.solution is not self.balance or not self.iterate.point.gradient.any()
        return None if is_exact else self.iterate.next_step()

    def _is_confirmed(self, tol: float) -> bool:
        is_close = self._holds_in_user_scales(tol) and self.step_is_small(tol, max(tol, COARSE))
        return is_close and self._is_shown and not self.errors.leans_on_a_ripple()

    def _keeps_to(self, prefix: str) -> bool:
        """Ipopt's absolute limits, in the user's units. Their defaults ask for nothing that rounding rules out."""
        balance, options, scales, columns = self.balance, self.options, self.problem.scales, self.problem.columns
        primal, dual, products = (prefix + name for name in ("constr_viol_tol", "dual_inf_tol", "compl_inf_tol"))
        violations = balance.violations - (0.0 if primal in options.given else balance.row_noise)
        if (violations > getattr(options, primal) * scales.rows).any():
            return False
        forces = np.concatenate((balance.forces * columns, balance.weights * scales.rows))
        distances = np.minimum(np.concatenate((balance.gaps / columns, balance.row_gaps / scales.rows)), 1.0)
        largest_product = getattr(options, products) * abs(scales.objective)
        if not prefix:  # as in Ipopt, tol bounds the products too, however large the variables might have been
            size = max(abs(scales.objective), abs(balance.point.objective), largest(balance.point.gradient * columns))
            largest_product = min(largest_product, GAP_ALLOWANCE * options.tol * size)
        limits = np.where(distances < 1, largest_product, getattr(options, dual) * abs(scales.objective))
        is_over = forces * distances > limits
        if not is_over.any():
            return True
        terms = (balance.terms + balance.curvature_over(balance.x)) * columns
        noise = ROUNDING * np.where(distances < 1, self.errors.least_cost + abs(balance.point.objective), 0.0)
        noise[: len(terms)] += ROUNDING * terms * distances[: len(terms)]
        is_given = np.where(distances < 1, products in options.given, dual in options.given)
        return not (is_over & (is_given | (forces * distances > noise))).any()

    def _holds_in_user_scales(self, tol: float) -> bool:
        """A row or a variable that has a scaling_factor also passes with 1, in that scale, as its size."""
        if self.options.nlp_scaling_method != "user-scaling":
            return True
        problem, balance, given = self.problem, self.balance, user_scales(self.problem, self.options)
        violations = (balance.violations - balance.row_noise) * given.rows / problem.scales.rows
        if (violations[given.rows != 1] > tol).any():
            return False
        if given.variables is None or not problem.has_objective:
            return True
        sizes = np.maximum(problem.columns / given.variables, balance.x)
        terms = (
            balance.terms + balance.curvature_over(balance.x) + abs(problem.scales.objective) / given.objective / sizes
        )
        return bool((balance.forces * np.minimum(balance.gaps / sizes, 1.0) <= tol * terms)[given.variables != 1].all())

    @cached_property
    def _is_shown(self) -> bool:
        """Whether finite differences, if the derivatives are such, are exact enough to bear out a verdict."""
        balance, typical, tol = self.balance, self.errors.typical, self.options.loosest_tol
        doubts = self.problem.force_errors(balance.point.x, balance.multipliers)
        if doubts is None:
            return True
        terms = balance.terms + balance.curvature_over(typical) + abs(balance.point.objective) / typical
        is_held = (doubts < balance.forces) & (balance.gaps <= tol * typical)
        return bool(((doubts <= tol * terms) | is_held).all())
