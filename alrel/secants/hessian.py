"""A quasi-Newton matrix for the Lagrangian's Hessian, from the changes of each function's gradient over the last steps.

Those changes are kept apart, so the matrix follows new multipliers at once, and a change of scales loses nothing.
They also show which variables are linear. In a large model, a function with few others gets a small matrix of its own.
The rest share a BFGS matrix, which by itself would need about as many steps as there are variables.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from alrel._native import Point, Sparsity
from alrel.options import Settings
from alrel.reformulation.layout import Layout
from alrel.runtime.arrays import ROUNDING, Pattern, Vector, norm
from alrel.secants.bfgs import bfgs_matrix
from alrel.secants.elements import Elements


class SecantSettings(Settings):
    most_pairs: int = 30
    least_pairs: int = 6
    recent_pairs: int = 3
    most_stored: float = 1e7  # numbers in all pairs, which leaves a large model fewer
    least_partitioned: int = 30  # nonlinear variables. With no more, one BFGS matrix learns faster than elements do.
    largest_element: int = 12  # nonlinear variables
    caution: float = 0.05  # the share of the elements' last error that is added to the diagonal


SETTINGS = SecantSettings.default


class Pair(NamedTuple):
    step: Vector  # of length 1
    changes: Vector  # over it: of the Jacobian's entries, and then of the objective's gradient


class SecantHessian(NamedTuple):
    """The sum of a sparse matrix, a diagonal, and signs[k] times the outer square of each vectors[k]."""

    pattern: Pattern  # of the lower triangle
    matrix: Sparsity
    entries: Vector
    diagonal: Vector
    vectors: Vector
    signs: Vector

    def times(self, vector: Vector) -> Vector:
        product = self.matrix.symmetric_times(self.entries, vector) + self.diagonal * vector
        return product + (self.signs * (self.vectors @ vector)) @ self.vectors

    def dense(self) -> Vector:
        """Returns the matrix as an array, of which only the lower triangle is complete."""
        dense = (self.vectors.T * self.signs) @ self.vectors + np.diag(self.diagonal)
        dense[self.pattern] += self.entries
        return dense


class Secants:
    def __init__(self, layout: Layout, most_pairs: int | None) -> None:
        self.n, self.m = layout.n, layout.m
        rows, columns = layout.jacobian_pattern
        # For each of a Pair's changes. The objective is the last function.
        self.functions = np.concatenate((rows, np.full(self.n, self.m, np.int32)))
        self.variables = np.concatenate((columns, np.arange(self.n, dtype=np.int32)))
        self.is_varying = np.zeros(len(self.variables), bool)
        self.gradients = Sparsity(self.m + 1, self.n, self.functions, self.variables)
        if most_pairs is None:
            fitting = int(SETTINGS.most_stored / (len(self.variables) + 2 * self.n))
            most_pairs = max(SETTINGS.least_pairs, min(SETTINGS.most_pairs, fitting))
        self._pairs: deque[Pair] = deque(maxlen=max(1, most_pairs))
        self._noted: deque[tuple[Point, Point]] = deque(maxlen=0)
        self._partition()

    @property
    def pairs(self) -> deque[Pair]:
        noted = list(self._noted)
        self._noted.clear()
        for old, new in noted:
            self.learn(old, new)
        return self._pairs

    def keep(self, count: int) -> None:
        """Sets how many of the steps that are only noted it may learn from."""
        self._noted = deque(maxlen=count)

    def note(self, old: Point, new: Point) -> None:
        """Keeps a step, and learns from it only if the matrix is asked for soon."""
        self._noted.append((old, new))

    def learn(self, old: Point, new: Point) -> None:
        step = new.x - old.x
        length = norm(step)
        if not 0 < length < np.inf:
            return
        before = np.concatenate((old.jacobian, old.gradient))
        after = np.concatenate((new.jacobian, new.gradient))
        changes = after - before
        if not np.isfinite(changes).all():
            return
        changes[abs(changes) <= ROUNDING * abs(after)] = 0
        pair = Pair(step / length, changes / length)
        self.pairs.append(pair)
        if ((changes != 0) & ~self.is_varying).any():
            self.is_varying |= changes != 0
            self._partition()
        else:
            self.elements.update(*pair)

    def take_over(self, old: "Secants", by_variable: Vector, by_function: Vector) -> None:
        """Takes the pairs of the same model, whose variables and functions are now multiplied by these factors."""
        by_entry = by_function[self.functions] / by_variable[self.variables]
        for old_step, changes in old.pairs:
            step = old_step * by_variable
            length = norm(step)
            self.pairs.append(Pair(step / length, changes * by_entry / length))
        self.is_varying = old.is_varying.copy()
        self._partition()

    def _partition(self) -> None:
        """Decides which functions share the BFGS matrix, and makes the elements of the others anew."""
        is_large = np.count_nonzero(np.bincount(self.variables, self.is_varying)) > SETTINGS.least_partitioned
        largest_element = SETTINGS.largest_element if is_large else 0
        self.is_shared = np.bincount(self.functions, self.is_varying) > largest_element
        self.is_shared[self.m] = True  # the objective's curvature is best kept positive
        is_in_shared = self.is_shared[self.functions]
        self.is_curved = np.bincount(self.variables, self.is_varying & is_in_shared) > 0  # in the shared functions
        entries = (self.is_varying & ~is_in_shared).nonzero()[0]
        self.elements = Elements(entries, self.functions[entries], self.variables[entries], self.n)
        for pair in self.pairs:
            self.elements.update(*pair)

    def recent_curvatures(self, multipliers: Vector) -> Vector:
        """Returns each variable's least change of slope over its own move, in the last few steps.

        The matrix remembers a curvature that has faded since, and knows none along a direction without steps.
        """
        weights = np.append(multipliers, 1.0)
        curvatures = np.full(self.n, np.inf)
        for step, changes in list(self.pairs)[-SETTINGS.recent_pairs :]:
            curvatures = np.fmin(curvatures, abs(self.gradients.transposed_times(changes, weights) / step))
        return curvatures

    def hessian(self, multipliers: Vector) -> SecantHessian:
        pairs = self.pairs
        weights = np.append(multipliers, 1.0)
        elements = self.elements
        entries = elements.assembled(weights)
        caution = SETTINGS.caution * elements.errors(weights)
        diagonal = np.zeros(self.n)
        vectors = np.empty((0, self.n))
        signs = np.empty(0)
        if self.is_curved.any():
            steps = np.array([pair.step for pair in pairs]) * self.is_curved
            shared = weights * self.is_shared
            changes = np.array([self.gradients.transposed_times(pair.changes, shared) for pair in pairs])
            shift = np.maximum(elements.matrix.diagonal(entries), 0.0)  # the sum may be convex where its part is not
            diagonal, vectors, signs = bfgs_matrix(steps, changes, shift, self.is_curved)
        return SecantHessian(elements.pattern, elements.matrix, entries, diagonal + caution, vectors, signs)
