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
from alrel.model.nl.functions import CompiledFunctions
from alrel.model.problem import Problem
from alrel.reformulation.layout import Layout
from alrel.result import Counts, Times
from alrel.runtime.arrays import Pattern, Vector, largest
from alrel.runtime.lazy import cached
from alrel.scaling.meter import Meter
from alrel.sensitivity.ending import Ending

LEAST_SHARE = 1e-3  # the terms of the Lagrangian's gradient may vanish. They count as this share of the largest.


class Curvature(NamedTuple):
    """Holds the lower triangle of a matrix that stands in for the Lagrangian's Hessian."""

    pattern: Pattern
    entries: Vector


def stacked_bounds(problem: Problem) -> Vector:
    """Returns the bounds as `bounds_of` does, but with the variables first."""
    return np.roll(bounds_of(problem), len(problem.lower), axis=1)


class Frame:
    """Holds all that is the same at every point near the solution."""

    def __init__(self, ending: Ending, curvature: Curvature | None = None) -> None:
        scaled = ending.candidate.problem
        problem, layout = scaled.original, scaled.layout
        n, m = len(problem.lower), len(problem.constraint_lower)
        self.problem = problem
        model = ending.chain.model
        self.has_kinks = isinstance(model, CompiledFunctions) and bool(model.expressions_with_kinks())
        self.sense = ending.sense
        self.curvature = curvature
        self.meter = Meter(Counts(), Times())  # the Result keeps those of the solve
        self.n, self.m = n, m
        self.own = np.r_[ending.chain.variables, n + ending.chain.constraints]  # the user's entries
        self.bounds = stacked_bounds(problem)
        self.bounds[:, self.own] = stacked_bounds(ending.problem)
        self.unknowns = np.r_[layout.variables, n + layout.constraints]  # of the Newton system
        self.is_unknown = np.zeros(n + m, bool)
        self.is_unknown[self.unknowns] = True
        self.is_constraint = np.arange(n + m) >= n
        self.is_pinned = (self.bounds[0] == self.bounds[1]) & (self.is_unknown | ~self.is_constraint)
        self.weight = abs(scaled.objective_weight) or 1.0
        self.scales = np.ones(n + m)
        self.scales[self.unknowns] = np.r_[scaled.variable_scales, scaled.scales.constraints]

        pattern = curvature.pattern if curvature else problem.hessian_pattern()
        if pattern is None:
            raise ModelError("sensitivities need the model's second derivatives, and it has none")
        self.hessian_pattern = pattern
        self.jacobian = Sparsity(m, n, *problem.jacobian_pattern)
        self.hessian = Sparsity(n, n, *pattern)
        self._first_solver: SymmetricSolver | None = None
        self.layout: Layout = layout
        if curvature:
            self.layout = copy(layout)
            self.layout.hessian = layout.restricted_hessian(pattern)
            self.layout.solvers = []

    def solver(self) -> SymmetricSolver:
        """Returns a solver with factors of its own. The first one is the solve's, and the others have its ordering."""
        if self._first_solver:
            return self._first_solver.twin()
        assert self.layout.hessian is not None
        self._first_solver = newton_solver(self.layout, self.layout.hessian[0], self.meter)
        self.layout.solvers.clear()
        return self._first_solver

    def size_of(self, values: Vector, duals: Vector) -> float:
        """Returns the largest of these values and duals, in the solve's scales."""
        return largest(np.maximum(abs(values) * self.scales, abs(duals) * self.weight / self.scales)[self.unknowns])

    def name(self, index: int) -> str:
        return owner_name(self.problem, (index + self.m) % (self.n + self.m))


class Tangent:
    def __init__(self, frame: Frame, x: Vector, constraint_duals: Vector) -> None:
        problem = frame.problem
        self.frame = frame
        self.objective, constraints = problem.values(x)
        gradient, jacobian = problem.derivatives(x)
        hessian = frame.curvature.entries if frame.curvature else problem.hessian(x, frame.sense, -constraint_duals)
        self.is_kinked = np.r_[~np.isfinite(gradient), np.zeros(frame.m, bool)]  # where a derivative does not exist
        if not np.isfinite(jacobian.sum() + hessian.sum()):
            self._mark_kinks(jacobian, hessian, (x <= problem.lower) | (x >= problem.upper))
        self.gradient = _finite(frame.sense * gradient)
        self.jacobian = _finite(jacobian)
        self.hessian = _finite(hessian)
        self.values = np.r_[x, constraints]
        z = self.gradient - frame.jacobian.transposed_times(self.jacobian, constraint_duals)
        self.duals = np.r_[z, constraint_duals]

    def _mark_kinks(self, jacobian: Vector, hessian: Vector, is_held: Vector) -> None:
        """Marks the variables of the entries that are not finite. If only one of two is on a bound, it is that one."""
        _, columns = self.frame.problem.jacobian_pattern
        self.is_kinked[columns[~np.isfinite(jacobian)]] = True
        is_undefined = ~np.isfinite(hessian)
        first, second = self.frame.hessian_pattern
        first, second = first[is_undefined], second[is_undefined]
        is_known = self.is_kinked[first] | self.is_kinked[second]
        first, second = first[~is_known], second[~is_known]
        self.is_kinked[first[is_held[first] | ~is_held[second]]] = True
        self.is_kinked[second[is_held[second] | ~is_held[first]]] = True

    def changes(self, dx: Vector, constraint_duals: Vector) -> tuple[Vector, Vector]:
        """Returns the changes of the constraints and of the variables' duals, for these of x and of the other duals."""
        frame = self.frame
        weighted = frame.jacobian.transposed_times(self.jacobian, constraint_duals) if constraint_duals.any() else 0.0
        return frame.jacobian.times(self.jacobian, dx), frame.hessian.symmetric_times(self.hessian, dx) - weighted

    def terms(self, dx: Vector, constraint_duals: Vector) -> tuple[Vector, Vector]:
        """Returns the sums of the magnitudes that make up the results of `changes`."""
        frame = self.frame
        slopes = abs(self.jacobian)
        weighted = frame.jacobian.transposed_times(slopes, abs(constraint_duals))
        curved = frame.hessian.symmetric_times(abs(self.hessian), abs(dx))
        return frame.jacobian.times(slopes, abs(dx)), curved + weighted

    @cached
    def dual_scales(self) -> Vector:
        """Returns, for each dual, the value at which it would match the other terms of the Lagrangian's gradient."""
        frame = self.frame
        n = frame.n
        terms = abs(self.gradient) + self.terms(self.values[:n], self.duals[n:])[1]
        in_scale = (terms / frame.scales[:n])[frame.is_unknown[:n]]
        terms += frame.scales[:n] * LEAST_SHARE * max(largest(in_scale), LEAST_SHARE / frame.weight)
        return np.r_[terms, 1 / (frame.jacobian.weighted_row_maxima(self.jacobian, 1 / terms) + 1e-150)]


def _finite(values: Vector) -> Vector:
    return values if np.isfinite(values.sum()) else np.where(np.isfinite(values), values, 0.0)
