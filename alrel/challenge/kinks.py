"""Looks across the kinks that a solution lies on, by values of the model as it is written.

Multipliers show what crossing one kink gains at first order. They say nothing of several together, or of a kink whose
term has no slope, as within a square at zero.
"""

from collections.abc import Iterator

import numpy as np

from alrel.challenge.incumbent import Incumbent
from alrel.challenge.projection import Projection
from alrel.reformulation.layout import Layout
from alrel.runtime.arrays import Mask, Vector, clip, irregular_signs
from alrel.runtime.lazy import cached
from alrel.scaling.meter import Meter
from alrel.scaling.scaled import ScaledProblem

LENGTHS = (0.03, 0.001)  # of the moves, relative to the variables' sizes
MOST_SINGLE = 10  # variables that move alone
MIXED = 8  # directions in which all move
MOST_PROJECTIONS = 8
ACTIVE = 1e-6  # of the largest dual


class AcrossKinks:
    def __init__(self, incumbent: Incumbent, is_involved: Mask, sizes: Vector, meter: Meter) -> None:
        """`is_involved` marks the variables that feed those kinks, and `sizes` are typical moves."""
        self.incumbent = incumbent
        self.model = incumbent.model
        self.point = incumbent.point
        is_free = self.model.lower < self.model.upper
        if np.count_nonzero(is_free) > MOST_SINGLE:  # the others would rise by more than a kink can gain
            is_free &= is_involved
        self.moves = np.where(is_free, sizes, 0.0)
        self.meter = meter

    def better_point(self) -> Vector | None:
        model, incumbent = self.model, self.incumbent
        trials = (self.point.x + length * each for length in LENGTHS for each in self._directions())
        promising = (x for x in (clip(each, model.lower, model.upper) for each in trials) if self._promises(x))
        for _, x in zip(range(MOST_PROJECTIONS), promising):
            if incumbent.gain_at(x):
                return x
            projection = self._projection
            x = projection.problem.original_x(projection.nearest(projection.problem.scaled_x(x)))
            if incumbent.gain_at(x):
                return x
        return None

    def _directions(self) -> Iterator[Vector]:
        involved = np.flatnonzero(self.moves)
        places = np.arange(len(self.moves))
        shares = [1.0 * (places == each) for each in involved[:MOST_SINGLE]]
        if len(involved) > 1:
            # Each entry is a sum of two, so that the variables differ in more than their signs.
            shares += list(irregular_signs(2 * MIXED * len(places)).reshape(2, MIXED, -1).mean(axis=0))
        for each in shares:
            yield each * self.moves
            yield -each * self.moves

    def _promises(self, x: Vector) -> bool:
        """Tells whether the Lagrangian is lower at x."""
        point = self.point
        objective, constraints = self.model.values(x)
        change = objective - point.objective - point.duals.dot(constraints - point.constraints)
        return bool(self.incumbent.sense * change < -self.incumbent.resolution)

    @cached
    def _projection(self) -> Projection:
        problem = ScaledProblem(Layout(self.model), self.meter)
        duals = abs(self.point.duals[problem.layout.constraints])
        is_kept = ~problem.is_inequality | (duals > ACTIVE * duals.max(initial=0.0))
        constraints = self.point.constraints[problem.layout.constraints]
        return Projection(problem, constraints, np.zeros(problem.n, bool), is_kept)
