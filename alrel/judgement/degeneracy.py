"""Solutions at which no bounded multipliers exist, as at a cusp or at the apex of a cone that is written with squares.

Points near one satisfy the KKT conditions ever better, under ever larger multipliers (Andreani, Haeser and Martinez).
So do points near some that are no solutions, and only the Lagrangian's curvature tells the two apart.

Both are read off Newton's matrix of a barrier function whose mu is the duality gap |lambda| violation. Each bound
around such a constraint then holds only as firmly as the objective is known.
"""

from typing import NamedTuple

import numpy as np

from alrel.judgement.residuals import KktResiduals
from alrel.linalg.kkt import HELD, newton_solver
from alrel.options import Settings
from alrel.runtime.arrays import EPSILON, ROUNDING, Mask, Vector, largest
from alrel.runtime.lazy import cached
from alrel.scaling.curvature import MOST_DENSE, curvature_at, differenced_curvature

RIGID = HELD**3  # a bound beside these multipliers can be stiffer than HELD


class DegeneracySettings(Settings):
    large: float = 1e3  # times the objective's largest slope, in the scales: a multiplier or curvature worth a look
    undetermined: float = 0.1  # the share of a multiplier that a move of its bound by its residual changes
    margin: float = 1.01  # on mu. With 1, the barrier function is flat where the edge of a cone is.
    flat: float = 1e-4  # of a variable's curvature, a negative one that does not count
    regularization: float = 1e-10  # of the other constraints, which may be dependent
    order: float = 3  # a violation that grows as this power of the distance costs so many times |lambda| violation


class _BarrierTest(NamedTuple):
    is_degenerate: Mask  # for each constraint
    is_convex: bool  # the barrier function, locally


class Degeneracy:
    def __init__(self, at: KktResiduals, settings: DegeneracySettings) -> None:
        self.at = at
        self.problem = at.problem
        self.settings = settings

    @cached
    def is_possible(self) -> bool:
        """Tells whether any constraint may be degenerate. This costs no factorization."""
        return bool(np.count_nonzero(self._has_large_multiplier))

    def __bool__(self) -> bool:
        return self.is_possible and bool(self.constraints.any())

    @property
    def constraints(self) -> Mask:
        """Tells which constraints have large multipliers that depend on how nearly they are met."""
        return self._barrier.is_degenerate if self.is_possible else self._has_large_multiplier

    @property
    def is_convex(self) -> bool:
        """Tells whether the barrier function is locally convex, or else no constraint is degenerate.

        At the apex of a cone, approached from outside, it is convex exactly when no direction within the cone descends.
        """
        return not self or self._barrier.is_convex

    @cached
    def ranges(self) -> Vector:
        """Returns how far the objective alone would move each variable of a constraint with a large multiplier.

        That stands in for the magnitude of a variable that such a constraint holds at zero.
        """
        problem, point = self.problem, self.at.point
        moves = abs(point.gradient) / abs(curvature_at(problem, point, np.zeros(problem.m)).diagonal)
        return self._variables_of(self._has_large_multiplier) * np.fmin(moves, np.minimum(problem.units, 1.0))

    @property
    def objective_error(self) -> float:
        """Returns an estimate of the objective's error, in the user's units."""
        gap = self.settings.order * self._gaps[self.constraints].sum()
        return float(max(gap, ROUNDING * abs(self.at.point.objective)) / abs(self.problem.objective_weight))

    @cached
    def _has_large_multiplier(self) -> Mask:
        """Tells which constraints have a large multiplier, and a variable with a large curvature.

        The curvature is asked for because under linear constraints multipliers always exist.
        """
        at, problem = self.at, self.problem
        large = self.settings.large * max(1.0, largest(at.point.gradient))
        is_large = at.abs_multipliers > large
        knows_curvature = problem.has_curvature or problem.n <= MOST_DENSE
        if not (np.count_nonzero(is_large) and knows_curvature and problem.layout.degrees[1] > 1):
            return np.zeros(problem.m, bool)
        is_curved = at.curvature.over(problem.layout.ones) > large
        return is_large & (problem.jacobian.times(self._pattern, is_curved.astype(float)) > 0)

    @cached
    def _gaps(self) -> Vector:
        at = self.at
        return at.abs_multipliers * (at.violations + at.slacks + EPSILON / ROUNDING * at.constraint_noise)

    @cached
    def _barrier(self) -> _BarrierTest:
        """Factors the barrier function's Newton matrix, and reads the multipliers' sensitivity and the inertia."""
        at, problem, settings = self.at, self.problem, self.settings
        jacobian = problem.jacobian
        is_large = self._has_large_multiplier
        pattern = self._pattern
        # A quasi-Newton matrix may be convex where the model is not.
        curvature = differenced_curvature(problem, at.point, at.multipliers) if at.curvature.model else at.curvature

        products = jacobian.weighted_row_maxima(pattern, np.where(at.distances < 1, at.abs_z * at.distances, 0.0))
        gaps = np.maximum(self._gaps + at.abs_multipliers * at.violations, products) * is_large
        mu = settings.margin * jacobian.weighted_column_maxima(pattern, gaps)
        sigma = np.fmin(at.abs_z / np.maximum(at.distances, mu / at.abs_z), RIGID) * (at.abs_z > 0)
        slacks = np.fmax(at.slacks, jacobian.weighted_row_maxima(pattern, mu) / at.abs_multipliers)
        dual = np.where(problem.is_inequality | is_large, np.fmin(slacks / at.abs_multipliers, HELD), 0.0)
        dual += ~is_large * settings.regularization * (jacobian.row_maxima(at.point.jacobian) ** 2 + EPSILON**2)

        # What counts as flat is relative to each variable's own terms, so that no change of units hides a saddle.
        sizes = np.minimum(at.abs_x, at.distances)
        own = np.maximum(abs(curvature.diagonal), np.where(sizes > 0, curvature.over(sizes) / sizes, 0.0))
        least = settings.regularization * at.terms / np.maximum(at.abs_x, problem.units) + EPSILON**2
        primal = np.minimum(sigma + settings.flat * own + least, RIGID)

        solver = newton_solver(problem.layout, curvature.pattern, problem.meter).borrowed()
        solver.pivot_strictly()
        negative = solver.factor(np.concatenate((primal, -dual, curvature.entries, at.point.jacobian)))
        is_convex = negative is not None and negative <= problem.m
        changes = solver.solve(np.concatenate((np.zeros(problem.n), is_large * dual * at.multipliers)))
        if changes is None:
            return _BarrierTest(is_large, is_convex)
        is_undetermined = abs(changes[problem.n :]) > settings.undetermined * at.abs_multipliers
        return _BarrierTest(is_large & is_undetermined, is_convex)

    def _variables_of(self, constraints: Mask) -> Mask:
        return self.problem.jacobian.transposed_times(self._pattern, constraints.astype(float)) > 0

    @cached
    def _pattern(self) -> Vector:
        return np.ones(len(self.at.point.jacobian))
