"""A model's optimality conditions, linearized at a point.

Variables and constraints are stacked, in that order. Each has a value, two bounds and a dual, in the user's units.
The duals are those of the minimized objective, so that they are positive at a lower bound.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from alrel._native import Sparsity
from alrel.errors import ModelError
from alrel.linalg.kkt import newton_solver
from alrel.linalg.symmetric import SymmetricSolver
from alrel.model.bounds import bounds_of, owner_name
from alrel.model.problem import Problem
from alrel.reformulation.layout import Layout
from alrel.result import Counts, Times
from alrel.runtime.arrays import Pattern, Vector, largest
from alrel.runtime.lazy import cached
from alrel.scaling.meter import Meter
from alrel.sensitivity.ending import Ending

LEAST_SHARE = 1e-3  # the terms of the Lagrangian's gradient may vanish. They count as this share of the largest.


class Curvature(NamedTuple):
    """The lower triangle of a matrix that stands in for the Lagrangian's Hessian."""

    pattern: Pattern
    entries: Vector


def stacked_bounds(problem: Problem) -> Vector:
    """As `bounds_of`, but with the variables first."""
    return np.roll(bounds_of(problem), len(problem.lower), axis=1)


class Frame:
    """All that is the same at every point near the solution."""

    def __init__(self, ending: Ending, curvature: Curvature | None = None) -> None:
        given, scaled = ending.problem, ending.candidate.problem
        self.problem, self.sense, self.curvature = scaled.original, ending.sense, curvature
        self.meter = Meter(Counts(), Times())  # the Result keeps those of the solve
        problem, layout = self.problem, scaled.layout
        self.n, self.m = n, m = len(problem.lower), len(problem.constraint_lower)
        self.own = np.r_[ending.chain.variables, n + ending.chain.constraints]  # the user's entries
        self.bounds = stacked_bounds(problem)
        self.bounds[:, self.own] = stacked_bounds(given)
        self.unknowns = np.r_[layout.variables, n + layout.constraints]  # of the Newton system
        self.is_unknown = np.zeros(n + m, bool)
        self.is_unknown[self.unknowns] = True
        self.is_constraint = np.arange(n + m) >= n
        self.is_pinned = (self.bounds[0] == self.bounds[1]) & (self.is_unknown | ~self.is_constraint)
        self.weight, self.scales = abs(scaled.objective_weight) or 1.0, np.ones(n + m)
        self.scales[self.unknowns] = np.r_[scaled.variable_scales, scaled.scales.constraints]

        pattern = curvature.pattern if curvature else problem.hessian_pattern()
        if pattern is None:
            raise ModelError("sensitivities need the model's second derivatives, and it has none")
        self.hessian_pattern = pattern
        self.jacobian, self.hessian = Sparsity(m, n, *problem.jacobian_pattern), Sparsity(n, n, *pattern)
        self._first_solver: SymmetricSolver | None = None
        self.layout: Layout = copy(layout) if curvature else layout
        if curvature:
            self.layout.hessian, self.layout.solvers = layout.restricted_hessian(pattern), []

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
        return owner_name(self.problem, (index + self.m) % (self.n + self.m))


class Tangent:
    def __init__(self, frame: Frame, x: Vector, constraint_duals: Vector) -> None:
        self.frame, problem = frame, frame.problem
        self.objective, constraints = problem.values(x)
        gradient, jacobian = problem.derivatives(x)
        hessian = frame.curvature.entries if frame.curvature else problem.hessian(x, frame.sense, -constraint_duals)
        self.is_kinked = np.r_[~np.isfinite(gradient), np.zeros(frame.m, bool)]  # where a derivative does not exist
        if not np.isfinite(jacobian.sum() + hessian.sum()):
            self._blame(jacobian, hessian, (x <= problem.lower) | (x >= problem.upper))
        self.gradient, self.jacobian, self.hessian = map(_finite, (frame.sense * gradient, jacobian, hessian))
        self.values = np.r_[x, constraints]
        z = self.gradient - frame.jacobian.transposed_times(self.jacobian, constraint_duals)
        self.duals = np.r_[z, constraint_duals]

    def _blame(self, jacobian: Vector, hessian: Vector, is_held: Vector) -> None:
        self.is_kinked[self.frame.problem.jacobian_pattern[1][~np.isfinite(jacobian)]] = True
        first, second = (side[~np.isfinite(hessian)] for side in self.frame.hessian_pattern)
        is_known = self.is_kinked[first] | self.is_kinked[second]
        first, second = first[~is_known], second[~is_known]
        self.is_kinked[first[is_held[first] | ~is_held[second]]] = True
        self.is_kinked[second[is_held[second] | ~is_held[first]]] = True

    def changes(self, dx: Vector, constraint_duals: Vector) -> tuple[Vector, Vector]:
        """Those of the constraints and of the variables' duals, when x and the constraints' duals change by these."""
        frame = self.frame
        weighted = frame.jacobian.transposed_times(self.jacobian, constraint_duals) if constraint_duals.any() else 0.0
        return frame.jacobian.times(self.jacobian, dx), frame.hessian.symmetric_times(self.hessian, dx) - weighted

    def terms(self, dx: Vector, constraint_duals: Vector) -> tuple[Vector, Vector]:
        """The sums of the magnitudes that make up those changes."""
        frame, slopes = self.frame, abs(self.jacobian)
        weighted = frame.jacobian.transposed_times(slopes, abs(constraint_duals))
        curved = frame.hessian.symmetric_times(abs(self.hessian), abs(dx))
        return frame.jacobian.times(slopes, abs(dx)), curved + weighted

    @cached
    def dual_scales(self) -> Vector:
        """For each dual, the value at which it would match the other terms of the Lagrangian's gradient."""
        frame, n = self.frame, self.frame.n
        terms = abs(self.gradient) + self.terms(self.values[:n], self.duals[n:])[1]
        in_scale = (terms / frame.scales[:n])[frame.is_unknown[:n]]
        terms += frame.scales[:n] * LEAST_SHARE * max(largest(in_scale), LEAST_SHARE / frame.weight)
        return np.r_[terms, 1 / (frame.jacobian.weighted_row_maxima(self.jacobian, 1 / terms) + 1e-150)]


def _finite(values: Vector) -> Vector:
    return values if np.isfinite(values.sum()) else np.where(np.isfinite(values), values, 0.0)
