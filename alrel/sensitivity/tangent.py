"""A model's optimality conditions, linearized at a point.

Variables and rows are stacked, in that order. Each has a value, two limits and a dual, in the user's units. The duals
are those of the minimized objective, so that they are positive at a lower limit.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from alrel._native import Sparsity, largest
from alrel._types import Pattern, Vector
from alrel.attempts.progress import Ending
from alrel.errors import ModelError
from alrel.lazy import cached
from alrel.linalg.kkt import newton_solver
from alrel.linalg.symmetric import SymmetricSolver
from alrel.problem.base import Problem
from alrel.problem.layout import Layout
from alrel.problem.limits import limit_name, limits_of
from alrel.problem.scaled import Meter
from alrel.result import Counts, Times

LEAST_SHARE = 1e-3  # the forces on a variable, or on all, may vanish. They count as this share of the largest, or of 1.


class Curvature(NamedTuple):
    """The lower triangle of a matrix that stands in for the Lagrangian's Hessian."""

    pattern: Pattern
    entries: Vector


def stacked_limits(problem: Problem) -> Vector:
    """As `limits_of`, but with the variables first."""
    return np.roll(limits_of(problem), len(problem.lower), axis=1)


class Frame:
    """All that is the same at every point near the solution."""

    def __init__(self, ending: Ending, curvature: Curvature | None = None) -> None:
        given, scaled = ending.problem, ending.candidate.problem
        self.problem, self.sense, self.curvature = scaled.original, ending.sense, curvature
        self.meter = Meter(Counts(), Times())  # the Result keeps those of the solve
        problem, layout = self.problem, scaled.layout
        self.n, self.m = n, m = len(problem.lower), len(problem.row_lower)
        self.own = np.r_[np.arange(len(given.lower)), n + np.arange(len(given.row_lower))]  # the user's entries
        self.limits = stacked_limits(problem)
        self.limits[:, self.own] = stacked_limits(given)
        self.unknowns = np.r_[layout.variables, n + layout.rows]  # of the Newton system
        self.is_unknown = np.zeros(n + m, bool)
        self.is_unknown[self.unknowns] = True
        self.is_row = np.arange(n + m) >= n
        self.is_pinned = (self.limits[0] == self.limits[1]) & (self.is_unknown | ~self.is_row)
        self.weight, self.scales = abs(scaled.objective_weight) or 1.0, np.ones(n + m)
        self.scales[self.unknowns] = np.r_[scaled.columns, scaled.scales.rows]

        pattern = curvature.pattern if curvature else problem.hessian_pattern()
        if pattern is None:
            raise ModelError("sensitivities need the model's second derivatives, and it has none")
        self.hessian_pattern = pattern
        self.jacobian, self.hessian = Sparsity(m, n, *problem.jacobian_pattern), Sparsity(n, n, *pattern)
        self._first_solver: SymmetricSolver | None = None
        self.layout: Layout = copy(layout) if curvature else layout
        if curvature:
            self.layout.hessian, self.layout.solvers = layout.restricted_hessian(pattern), {}

    def solver(self) -> SymmetricSolver:
        """Each has factors of its own. The first one is the solve's, and the others have its ordering."""
        if self._first_solver:
            return self._first_solver.twin()
        assert self.layout.hessian is not None
        self._first_solver = newton_solver(self.layout, self.layout.hessian[0], self.meter)
        self.layout.solvers.clear()
        return self._first_solver

    def size_of(self, values: Vector, duals: Vector) -> float:
        """The largest entry, in the solve's scales."""
        return largest(np.maximum(abs(values) * self.scales, abs(duals) * self.weight / self.scales)[self.unknowns])

    def name(self, index: int) -> str:
        return limit_name(self.problem, (index + self.m) % (self.n + self.m))


class Tangent:
    def __init__(self, frame: Frame, x: Vector, row_duals: Vector) -> None:
        self.frame, problem = frame, frame.problem
        self.objective, rows = problem.values(x)
        gradient, jacobian = problem.derivatives(x)
        hessian = frame.curvature.entries if frame.curvature else problem.hessian(x, frame.sense, -row_duals)
        self.is_kinked = np.r_[~np.isfinite(gradient), np.zeros(frame.m, bool)]  # where a derivative does not exist
        if not np.isfinite(jacobian.sum() + hessian.sum()):
            self._blame(jacobian, hessian, (x <= problem.lower) | (x >= problem.upper))
        self.gradient, self.jacobian, self.hessian = map(_finite, (frame.sense * gradient, jacobian, hessian))
        self.values = np.r_[x, rows]
        self.duals = np.r_[self.gradient - frame.jacobian.transposed_times(self.jacobian, row_duals), row_duals]

    def _blame(self, jacobian: Vector, hessian: Vector, is_held: Vector) -> None:
        self.is_kinked[self.frame.problem.jacobian_pattern[1][~np.isfinite(jacobian)]] = True
        first, second = (side[~np.isfinite(hessian)] for side in self.frame.hessian_pattern)
        is_known = self.is_kinked[first] | self.is_kinked[second]
        first, second = first[~is_known], second[~is_known]
        self.is_kinked[first[is_held[first] | ~is_held[second]]] = True
        self.is_kinked[second[is_held[second] | ~is_held[first]]] = True

    def changes(self, dx: Vector, row_duals: Vector) -> tuple[Vector, Vector]:
        """Those of the rows and of the variables' duals, when x and the rows' duals change by these."""
        frame = self.frame
        pull = frame.jacobian.transposed_times(self.jacobian, row_duals) if row_duals.any() else 0.0
        return frame.jacobian.times(self.jacobian, dx), frame.hessian.symmetric_times(self.hessian, dx) - pull

    def terms(self, dx: Vector, row_duals: Vector) -> tuple[Vector, Vector]:
        """The sums of the magnitudes that make up those changes."""
        frame, slopes = self.frame, abs(self.jacobian)
        pull = frame.jacobian.transposed_times(slopes, abs(row_duals))
        return frame.jacobian.times(slopes, abs(dx)), frame.hessian.symmetric_times(abs(self.hessian), abs(dx)) + pull

    @cached
    def dual_sizes(self) -> Vector:
        """For each dual, the size at which it would be as large as the other forces on one of its variables."""
        frame, n = self.frame, self.frame.n
        forces = abs(self.gradient) + self.terms(self.values[:n], self.duals[n:])[1]
        in_scale = (forces / frame.scales[:n])[frame.is_unknown[:n]]
        forces += frame.scales[:n] * LEAST_SHARE * max(largest(in_scale), LEAST_SHARE / frame.weight)
        return np.r_[forces, 1 / (frame.jacobian.weighted_row_maxima(self.jacobian, 1 / forces) + 1e-150)]


def _finite(values: Vector) -> Vector:
    return values if np.isfinite(values.sum()) else np.where(np.isfinite(values), values, 0.0)
