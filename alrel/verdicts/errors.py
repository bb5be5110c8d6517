"""The errors in the optimality conditions, as ratios that no change of units can alter.

Nothing here trusts the inner solver. A row's violation is judged against the row's own terms, and a force against the
terms that cancel in it. Terms that vanish at the solution can be no yardstick. So an entry also passes if it is small
beside the variables' typical sizes, and either is nearly right, or is right once the vanishing variables are zero.
docs/statuses.md states the test in full.
"""

import math
from functools import cached_property

import numpy as np

from alrel._native import largest
from alrel._types import Mask, Vector
from alrel.problem.row_sizes import RESIDUE, relative_violation, row_constants, row_terms, typical_row_terms
from alrel.problem.scaled import Point, ScaledProblem
from alrel.subproblem import GAP_ALLOWANCE
from alrel.verdicts.balance import TINY, VANISHING, Balance, Entries, ratio

CURVATURE_SHARE = 1e-2  # a force's terms include its change over this relative move
WIDEST_COSTS = 1e-4  # the least cost counts as at least this share of the largest
COARSE = 1e-4  # the relative error allowed in an entry that is far below its typical size
NEGLIGIBLE_ROW, NEGLIGIBLE_GAIN = 1e-6, 1e-4  # times tol, these are about what rounding leaves
OWN_SCALE = 1e6  # times the largest cost: curvature over the typical size that no ordinary variable has
LENIENCE = 1e-2  # the share of the typical sizes among the terms of an acceptable point
ROW_STRICTNESS = 100  # there, a violation counts this much more than a force: it is what users look at
RIPPLE = 1e6  # by this factor the Hessian overstates a change of force, where a periodic term is far out
FARTHEST_MOVE = 1e8  # times a variable's typical size


class Errors:
    """Those of one point. The dearer parts are computed only if the cheaper ones leave the answer open."""

    def __init__(self, problem: ScaledProblem, point: Point, multipliers: Vector) -> None:
        self.problem, self.point = problem, point
        self.balance = _balance(problem, point, multipliers)
        self.solution = self.balance  # or one with exact zeros, that passes where this one needs an excuse
        self.typical = np.maximum(self.balance.x, problem.typical)
        self._is_limit_stationary = False

    def are_within(self, tol: float) -> bool:
        balance, is_closed = self.balance, self._duality_gap(tol) <= tol
        if not (is_closed or self._is_vanishing.any()):
            return False
        errors = own = self._own_errors(balance)
        if errors.worst > tol:
            typical = self._typical_errors(1.0)
            share = min(1.0, tol / COARSE)
            coarse = Entries(share * own.rows, share * own.forces).or_else(self._negligible())
            errors = errors.or_else(coarse.and_also(typical))
        if errors.worst > tol:
            errors = self._excused_by_limits(errors, tol)
        if not (is_closed or self._is_limit_stationary):
            return False
        if errors.worst > tol:  # a minimum may be so flat, or a row, that the derivatives understate the terms
            errors = errors.or_else(self._own_errors(balance, balance.changes_nearby))
        return errors.worst <= tol

    def lenient(self, tol: float) -> float:
        rows, forces = self._typical_errors(LENIENCE)
        return max(Entries(ROW_STRICTNESS * rows, forces).worst, self._duality_gap(tol))

    def leans_on_a_ripple(self) -> bool:
        """Whether a force that nothing cancels is excused by curvature that a short move does not bear out."""
        balance = self.balance
        is_alone = (balance.forces > CURVATURE_SHARE * balance.terms) & (balance.gaps > balance.x)
        if not is_alone.any() or not (is_alone := is_alone & (self._curvature[0] > RIPPLE * balance.forces)).any():
            return False
        changes = balance.changes_nearby.forces
        is_overstated = (changes > 0) & (self._curvature[0] > RIPPLE * changes)
        return bool((is_alone & is_overstated & (balance.forces > CURVATURE_SHARE * changes)).any())

    @cached_property
    def _curvature(self) -> tuple[Vector, Vector]:
        """Over the present sizes, and over the typical ones."""
        balance = self.balance
        if not self.point.gradient.any():
            return balance.forces, balance.forces  # zeros
        return balance.curvature_over(balance.sizes), balance.curvature_over(self.typical)

    @cached_property
    def _largest_cost(self) -> float:
        """The most that one variable contributes to the objective, at its present size."""
        return largest((abs(self.point.gradient) + self._curvature[0]) * self.balance.x)

    @cached_property
    def least_cost(self) -> float:
        """The least that one variable contributes to the objective, over a move of its typical size."""
        slopes, typical, most = abs(self.point.gradient), self._curvature[1], self._largest_cost
        if not slopes.any():
            return 0.0
        least = ((slopes + typical) * self.typical)[slopes > 0].min()
        return max(min(least, max(most, largest(slopes * self.typical))), WIDEST_COSTS * most)

    @cached_property
    def _floors(self) -> Vector:
        """A variable that the objective lacks has only multipliers for its terms, and they may all vanish."""
        return CURVATURE_SHARE * self._curvature[0] + np.where(self.point.gradient, 0.0, self.least_cost / self.typical)

    @cached_property
    def _moves(self) -> Vector:
        """How far each variable would go under its force alone."""
        balance = self.balance
        if not balance.forces.any():
            return balance.forces
        curvature = np.where(balance.own_curvature, abs(balance.own_curvature), self._curvature[0] / balance.sizes)
        return np.fmin(np.minimum(balance.gaps, FARTHEST_MOVE * self.typical), balance.forces / curvature)

    @cached_property
    def _row_constants(self) -> Vector:
        return row_constants(self.problem, self.point)

    @cached_property
    def _typical_row_terms(self) -> tuple[Vector, Vector]:
        return typical_row_terms(self.problem, self.point)

    @cached_property
    def _is_vanishing(self) -> Mask:
        problem, x = self.problem, self.balance.x
        return (x > 0) & (x <= VANISHING * problem.typical) & (problem.lower <= 0) & (problem.upper >= 0)

    def _own_errors(self, balance: Balance, more: Entries | None = None) -> Entries:
        rows, terms = balance.row_terms, balance.terms + self._floors
        if more:
            rows, terms = row_terms(self.problem, self.point, more.rows), terms + more.forces
        return balance.errors(rows, terms, balance.x)

    def _typical_errors(self, share: float, floor: float = 0.0) -> Entries:
        """With this share of the typical sizes among the terms."""
        problem, balance = self.problem, self.balance
        # A constant is a size of the row's own, unless it is lost among terms that can cancel.
        others, most = self._typical_row_terms
        is_lost = self._row_constants < (RESIDUE if share == 1 else 1.0) * others
        rows = np.where(self._row_constants > 0, others * is_lost, np.maximum(most, floor))
        forces = CURVATURE_SHARE * self._curvature[1] + max(self.least_cost, floor) / self.typical
        return balance.errors(
            row_terms(problem, self.point, share * rows),
            balance.terms + self._floors + share * forces,
            balance.x + share * problem.typical,
        )

    def _negligible(self) -> Entries:
        """A violation beside the rounding in a sum of typical terms, and a force by what there is to gain from it."""
        balance, matrix, typical = self.balance, self.problem.jacobian, self.problem.typical
        row_gains = matrix.transposed_times(
            1.0 * (balance.slopes > 0), balance.weights * np.minimum(balance.row_gaps, 1 / TINY)
        )
        gains = balance.forces * self._moves + row_gains
        if gains.any():  # under a logarithm, a trace has a scale of its own, and no gain from it is negligible
            gains[abs(balance.own_curvature) * typical**2 > OWN_SCALE * max(self._largest_cost, self.least_cost)] = (
                np.inf
            )
        return Entries(
            ratio(balance.violations, NEGLIGIBLE_ROW * self._typical_row_terms[0]),
            ratio(gains, NEGLIGIBLE_GAIN * self.least_cost),
        )

    def _excused_by_limits(self, errors: Entries, tol: float) -> Entries:
        """Tries x with every vanishing variable at zero, and with only those that have a part in a failure."""
        problem, balance = self.problem, self.balance
        typical = self._typical_errors(1.0, floor=1.0)  # a function's slopes may vanish too, but not its scale
        if errors.or_else(typical).worst > tol:
            return errors
        is_vanishing = self._is_vanishing
        is_in_failing_row = problem.jacobian.transposed_times(balance.slopes, 1.0 * (errors.rows > tol)) > 0
        is_suspect = is_vanishing & (is_in_failing_row | (errors.forces > tol))
        for is_zero in [is_vanishing, is_suspect][: 1 + (is_suspect != is_vanishing).any()]:
            if is_zero.any() and errors.worst > tol:
                limit = _balance(problem, problem.probe(np.where(is_zero, 0.0, self.point.x)), balance.multipliers)
                at_limit = self._own_errors(limit)
                errors = errors.or_else(at_limit.and_also(typical))
                is_solution = at_limit.worst <= tol and math.isfinite(limit.point.objective + largest(limit.forces))
                self._is_limit_stationary |= is_solution or not limit.point.gradient.any()
                if is_solution and self._is_worth_returning(limit.point, is_zero, tol):
                    self.solution = limit
        return errors

    def _is_worth_returning(self, limit: Point, is_zero: Mask, tol: float) -> bool:
        """Users of interior methods count on values strictly inside the bounds, so those yield only to a real gain."""
        problem = self.problem
        if relative_violation(problem, limit) > max(relative_violation(problem, self.point), tol / 100):
            return False
        return not (is_zero & ((problem.lower == 0) | (problem.upper == 0))).any() or self._duality_gap(tol) > tol

    def _duality_gap(self, tol: float) -> float:
        """What all the forces together could still gain."""
        balance = self.balance
        unexplained = np.maximum(balance.forces - tol * (balance.terms + self._floors), 0.0)
        moves = np.where(self.point.gradient, self._moves, np.minimum(self._moves, self.typical))
        gap = np.where(balance.gaps < self.typical, balance.forces, unexplained).dot(moves)
        gap += balance.weights.dot(np.where(balance.row_gaps < np.inf, balance.row_gaps, 0.0))
        return float(gap / (GAP_ALLOWANCE * max(abs(self.point.objective), self.least_cost) + TINY))


def _balance(problem: ScaledProblem, point: Point, multipliers: Vector) -> Balance:
    """Where the objective is stationary by itself, or there is none, the multipliers are zero."""
    return Balance(problem, point, multipliers if point.gradient.any() else np.zeros(problem.m))
