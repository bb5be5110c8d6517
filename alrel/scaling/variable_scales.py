"""Finds out whether the model shows that the user's units are wrong, and how large each variable is then.

The evidence is in the slopes: a variable in too small a unit is weak in all its functions, beside the others. A start
counts only where the slopes confirm it, since it may be a zero, a leftover or a distant origin.
"""

import numpy as np

from alrel._native import Sparsity
from alrel.model.bounds import push_inside
from alrel.model.problem import PROBE
from alrel.options import Settings
from alrel.runtime.arrays import Mask, Vector
from alrel.runtime.lazy import cached
from alrel.scaling.curvature import curvature_at
from alrel.scaling.scaled import ScaledProblem


class EstimateSettings(Settings):
    """The first three are in decades."""

    sensible: float = 1.5  # the variables' mean weakness, in units that are left alone
    confirming: float = 0.5  # by which starts lower the weakness, if they are typical values
    outlier: float = 1.0  # Huber's threshold
    sweeps: int = 12  # of the fit, which need only be right to a power of two
    prior: float = 0.05  # the weight of the user's unit in it, against 1 for each slope


SETTINGS = EstimateSettings.default


class Slopes:
    """Holds the slopes near x as a matrix: the Jacobian, the objective's gradient, and the roots of its curvatures."""

    def __init__(self, problem: ScaledProblem, x: Vector, typical: Vector) -> None:
        move = PROBE * np.minimum(typical, problem.upper - problem.lower) * problem.layout.irregular_signs
        self.problem = problem
        self.point = problem.probe(problem.moved(x, move))
        self.curvatures = np.zeros(problem.n)
        if problem.layout.degrees[0] > 1 and problem.secants:  # the solve begins there, so this costs no call
            start = problem.probe(push_inside(x, problem.lower, problem.upper))
            quotients = (self.point.gradient - start.gradient) / (self.point.x - start.x)
            self.curvatures = np.sqrt(abs(np.nan_to_num(quotients, posinf=0.0, neginf=0.0)))
        elif problem.layout.degrees[0] > 1:
            self.curvatures = np.sqrt(abs(curvature_at(problem, self.point, np.zeros(problem.m)).diagonal))

    def weakness(self, typical: Vector) -> float:
        """Returns the mean number of decades by which a variable's slope falls short of the steepest one.

        Each variable counts in the function where it falls short least.
        """
        strengths = self.problem.jacobian.strengths(self.point.jacobian, self.point.gradient, self.curvatures, typical)
        logs = np.log10(strengths[strengths.nonzero()])
        return -float(np.add.reduce(logs)) / (len(logs) or 1)

    def fitted(self) -> Vector:
        """Returns the logarithms of typical values that even out each function's terms.

        This is Curtis and Reid's scaling, with Huber's weights.
        """
        n, m = self.problem.n, self.problem.m
        rows, columns = self.problem.layout.jacobian_pattern
        rows = np.concatenate((rows, np.repeat([m, m + 1], n)))
        columns = np.concatenate((columns, np.tile(np.arange(n), 2)))
        slopes = np.log10(abs(np.concatenate((self.point.jacobian, self.point.gradient, self.curvatures))))
        is_kept = np.isfinite(slopes)
        is_kept &= np.bincount(rows, is_kept)[rows] > 1  # a slope that is alone in its function tells nothing
        matrix = Sparsity(m + 2, n, rows[is_kept], columns[is_kept])
        slopes = slopes[is_kept]

        logs = np.zeros(n)
        weights = np.ones(len(slopes))
        for _ in range(SETTINGS.sweeps):
            weights, weighted_sums, total_weights = matrix.votes(slopes, weights, logs, SETTINGS.outlier)
            logs = weighted_sums / (total_weights + SETTINGS.prior)
        return logs


class ScaleEstimate:
    def __init__(self, problem: ScaledProblem, x: Vector) -> None:
        """`problem` is unscaled, and x within its bounds."""
        self.problem = problem
        self.x = x
        self.widths = problem.upper - problem.lower
        self.own = np.minimum(self.widths, 1.0)  # the typical values that the user's units imply
        slopes = Slopes(problem, x, self.own)
        problem.nearby = self.nearby = slopes.point
        weakness = slopes.weakness(self.own)
        least = SETTINGS.confirming
        self.are_starts_typical = weakness > least and slopes.weakness(self.starts) < weakness - least
        is_sensible = slopes.point.is_finite and weakness <= SETTINGS.sensible
        self.are_units_sensible = is_sensible and not self.are_starts_typical
        if not self.are_units_sensible and slopes.point.is_finite:
            self.are_units_sensible = self._misfit(self.own) < self._misfit(self.fitted)

    def _misfit(self, typical: Vector) -> float:
        """Returns the decades by which typical values miss the starts and the boxes' widths, summed."""
        return float(abs(self.hints - np.log10(typical))[np.isfinite(self.hints)].sum())

    def defined(self) -> Vector:
        """Returns the size of each free variable near zero that is the only such one in an equation, and otherwise 0.

        That is how far Newton's step would move it. Of several such equations, the one with the least move counts.
        """
        problem, point = self.problem, self.nearby
        rows, columns = problem.layout.jacobian_pattern
        is_free = np.isinf(problem.lower) & np.isinf(problem.upper) & (abs(self.x) <= 1)
        defines = is_free[columns] & ~problem.is_inequality[rows] & (point.jacobian != 0)
        defines &= np.bincount(rows, defines, problem.m)[rows] == 1
        sizes = np.full(problem.n, np.inf)
        moves = problem.shifts(point.constraints)[rows[defines]] / point.jacobian[defines]
        np.fmin.at(sizes, columns[defines], abs(moves))
        return np.where(sizes < np.inf, sizes, 0.0)

    @cached
    def is_given(self) -> Mask:
        return (self.problem.lower < self.x) & (self.x < self.problem.upper) & (self.x != 0)

    @cached
    def starts(self) -> Vector:
        return np.where(self.is_given, abs(self.x), self.own)

    @cached
    def hints(self) -> Vector:
        return np.log10(np.where(self.is_given, self.starts, self.widths))

    @cached
    def fitted(self) -> Vector:
        """A typical value for each variable.

        The slopes give only ratios. The starts and the boxes choose the level, but some unit must stay right.
        """
        hints = self.hints
        typical = self.starts
        for _ in range(2):
            logs = Slopes(self.problem, self.x, typical).fitted()
            offsets = (hints - logs)[np.isfinite(hints)]
            hinted = np.median(offsets) if len(offsets) else 0.0
            level = min(hinted, -logs.min())
            if not self.are_starts_typical:
                level = max(level, -logs.max())
            typical = np.minimum(10 ** (logs + level), self.widths)
        return typical
