"""Whether the model shows that the user's units are wrong, and how large each variable is then.

The evidence is in the slopes: a variable in too small a unit is weak in all its functions, beside the others. A start
counts only where the slopes bear it out, since it may be a zero, a leftover or a distant origin.
"""

import numpy as np

from alrel._native import largest
from alrel._types import Vector
from alrel.problem.curvature import curvature_at
from alrel.problem.scaled import PROBE, ScaledProblem

# In decades
SENSIBLE = 1.5  # the variables' mean weakness, in units that are left alone
BORNE_OUT = 0.5  # by which starts lower the weakness, if they are sizes
OUTLIER = 1.0  # Huber's threshold

SWEEPS, PRIOR = 12, 0.05  # the second is the vote for the user's unit, against 1 for each slope


class Slopes:
    """Their logarithms near x, in a matrix: the Jacobian, the objective's gradient, and the roots of its curvatures."""

    def __init__(self, problem: ScaledProblem, x: Vector, sizes: Vector) -> None:
        n, m, (rows, columns) = problem.n, problem.m, problem.layout.jacobian_pattern
        move = PROBE * np.minimum(sizes, problem.upper - problem.lower) * problem.layout.irregular_signs
        point = problem.probe(problem.moved(x, move))
        self.is_defined = bool(np.isfinite(point.objective + largest(point.rows)))
        bends = curvature_at(problem, point, np.zeros(m)).diagonal if problem.layout.degrees[0] > 1 else np.zeros(n)
        logs = np.log10(abs(np.concatenate((point.jacobian, point.gradient, np.sqrt(abs(bends))))))
        rows = np.concatenate((rows, np.repeat([m, m + 1], n)))
        is_kept = np.isfinite(logs)
        is_kept &= np.bincount(rows, is_kept)[rows] > 1  # a slope that is alone in its function tells nothing
        self.shape, self.logs, self.rows = (m + 2, n), logs[is_kept], rows[is_kept]
        self.columns = np.concatenate((columns, np.tile(np.arange(n), 2)))[is_kept]

    def weakness(self, sizes: Vector) -> float:
        """How far a variable falls short of the steepest one, in the function where it does so least. The mean."""
        terms = self.logs + np.log10(sizes)[self.columns]
        steepest, least = np.full(self.shape[0], -np.inf), np.full(self.shape[1], np.inf)
        np.maximum.at(steepest, self.rows, terms)
        np.minimum.at(least, self.columns, steepest[self.rows] - terms)
        return float(least[least < np.inf].mean()) if len(terms) else 0.0

    def fitted(self) -> Vector:
        """The logarithms of sizes that even out each function's terms: Curtis and Reid's, with Huber's weights."""
        n, rows, columns = self.shape[1], self.rows, self.columns
        logs, weights = np.zeros(n), np.ones(len(rows))
        for _ in range(SWEEPS):
            terms = self.logs + logs[columns]
            misfits = terms - (np.bincount(rows, weights * terms) / np.bincount(rows, weights))[rows]
            weights = 1 / np.maximum(abs(misfits) / OUTLIER, 1.0)
            votes = np.bincount(columns, weights * (logs[columns] - misfits), n)
            logs = votes / (np.bincount(columns, weights, n) + PRIOR)
        return logs


class Sizes:
    def __init__(self, problem: ScaledProblem, x: Vector) -> None:
        """`problem` is unscaled, and x within its bounds."""
        self.problem, self.x, self.widths = problem, x, problem.upper - problem.lower
        self.own = np.minimum(self.widths, 1.0)
        self.is_given = (problem.lower < x) & (x < problem.upper) & (x != 0)
        self.starts = np.where(self.is_given, abs(x), self.own)
        slopes = Slopes(problem, x, self.own)
        weakness = slopes.weakness(self.own)
        self.are_starts_sizes = weakness > BORNE_OUT and slopes.weakness(self.starts) < weakness - BORNE_OUT
        self.are_sensible = slopes.is_defined and weakness <= SENSIBLE and not self.are_starts_sizes

    def estimated(self) -> Vector:
        """The slopes give only ratios. The starts and the boxes choose the level, but some unit must stay right."""
        hints, sizes = np.log10(np.where(self.is_given, self.starts, self.widths)), self.starts
        for _ in range(2):
            logs = Slopes(self.problem, self.x, sizes).fitted()
            offsets = (hints - logs)[np.isfinite(hints)]
            level = min(np.median(offsets) if len(offsets) else 0.0, -logs.min())
            sizes = np.minimum(
                10 ** (logs + (level if self.are_starts_sizes else max(level, -logs.max()))), self.widths
            )
        return sizes
