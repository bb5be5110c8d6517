"""Difference quotients of a sparse vector function, for given steps. No point lies outside the bounds."""

from collections.abc import Callable
from copy import copy
from typing import NamedTuple

import numpy as np

from alrel.differences.colouring import column_groups
from alrel.differences.noise import within_bounds
from alrel.runtime.arrays import EPSILON, Mask, Pattern, Vector, clip

Function = Callable[[Vector], Vector]


class Parabolas(NamedTuple):
    """Describes a parabola through three points, for each entry of the Jacobian."""

    slopes: Vector
    curvatures: Vector
    rounding: Vector  # the slopes' error from that of the values. It is infinite where those have not changed.
    is_flat: Mask  # the value has not changed to one of the sides


class Stencils:
    """`center` is always the function's value at x. A variable whose step is zero is left out."""

    def __init__(
        self, function: Function, pattern: Pattern, lower: Vector, upper: Vector, lenient: Function | None = None
    ) -> None:
        """`lenient` is the same function for points far away, at which any error only means that it is undefined."""
        self.function = function
        self.lenient = lenient or function
        self.rows, self.columns = pattern
        self.lower, self.upper = lower, upper
        self.groups = column_groups(pattern, len(lower))

    def one_sided(self, x: Vector, center: Vector, steps: Vector, curvatures: Vector) -> tuple[Vector, Mask]:
        """Returns the slopes, less what these curvatures add to them, and which differences are zero.

        Its points are half of those of `parabolas`.
        """
        first = self._moves(x, steps)[0]
        quotients = self._quotients(x, center, first)
        return quotients - curvatures * first[self.columns] / 2, quotients == 0

    def parabolas(self, x: Vector, center: Vector, steps: Vector) -> Parabolas:
        moves = self._moves(x, steps)
        first, second = (self._quotients(x, center, each) for each in moves)
        ahead, other = moves[:, self.columns]
        curvatures = np.where(ahead != other, 2 * (first - second) / (ahead - other), 0.0)
        rounding = EPSILON * (abs(center[self.rows] / ahead) + np.maximum(abs(first), abs(second)))
        rounding[(first == 0) & (second == 0)] = np.inf
        return Parabolas(first - curvatures * ahead / 2, curvatures, rounding, (first == 0) | (second == 0))

    def along(self, x: Vector, center: Vector, wanted: Vector) -> tuple[Vector, Vector]:
        """Returns a move like the wanted one, and the derivative along it, which is exact for a cubic."""
        move = (x + within_bounds(x, 3 * wanted, self.lower, self.upper) / 3) - x  # its multiples are exact
        one, two, three = (self._values(x, times * move) - center for times in (1, 2, 3))
        return move, 3 * one - 1.5 * two + three / 3

    def exploring(self) -> "Stencils":
        """Returns the same stencils for long steps."""
        other = copy(self)
        other.function = self.lenient
        return other

    def explore(self, x: Vector, move: Vector) -> Vector:
        """Returns the values after a long move."""
        return self.lenient(clip(x + move, self.lower, self.upper))

    def lengths(self, x: Vector, steps: Vector) -> Vector:
        """Returns the lengths of the steps, as the bounds allow them."""
        return abs(self._moves(x, steps)[0])

    def variables_of(self, is_chosen: Mask) -> Mask:
        """Tells which variables have one of these entries."""
        return np.bincount(self.columns, is_chosen, len(self.lower)) > 0

    def _moves(self, x: Vector, steps: Vector) -> Vector:
        """Returns two moves for each variable: one to either side, or else both away from the nearer bound."""
        below, above = x - self.lower, self.upper - x
        is_central = np.minimum(below, above) >= steps
        inward = np.where(above >= below, np.minimum(steps, above / 2), -np.minimum(steps, below / 2))
        wanted = np.where(is_central, [steps, -steps], [inward, 2 * inward])
        return np.clip(x + wanted, self.lower, self.upper) - x

    def _quotients(self, x: Vector, center: Vector, moves: Vector) -> Vector:
        changes = np.zeros(len(self.rows))
        for variables, entries in self.groups:
            if moves[variables].any():
                move = np.zeros(len(x))
                move[variables] = moves[variables]
                changes[entries] = (self._values(x, move) - center)[self.rows[entries]]
        return np.where(moves[self.columns], changes / moves[self.columns], 0.0)

    def _values(self, x: Vector, move: Vector) -> Vector:
        return self.function(clip(x + move, self.lower, self.upper))
