"""The directions from a solution about which the optimality conditions say nothing."""

from collections.abc import Iterator

import numpy as np

from alrel.challenge.regularity import Regularity
from alrel.linalg.kkt import HELD, newton_solver
from alrel.options import Settings
from alrel.runtime.arrays import Mask, Vector, irregular_signs, largest


class DirectionSettings(Settings):
    rounds: int = 3  # of inverse iteration
    suppressed: float = 0.03  # of its length, what a round leaves of a vector that has no flat part
    most_flat: int = 3  # directions within a flat space
    most_released: int = 6  # weakly active bounds that are left one at a time
    feasible: float = 1e-6  # of a move, what it may violate the linearized constraints by
    regularization: float = 1e-10  # of the constraints, which may be dependent. With less, their pivots are delayed.


SETTINGS = DirectionSettings.default


class Directions:
    """Solves with the KKT matrix that holds every active bound, and whose Hessian is shifted by what counts as flat."""

    def __init__(self, regularity: Regularity) -> None:
        self.problem = problem = regularity.problem
        self.variables = regularity.variables
        self.constraints = regularity.constraints
        self.curvature = regularity.test.residuals.curvature
        self.shift = regularity.flat
        self.jacobian = regularity.test.point.jacobian
        self.is_held = self.variables.is_strong | self.variables.is_weak
        self.is_active = self.constraints.is_strong | self.constraints.is_weak

        regularity.test.has_lost_factors = True  # a second set would raise the peak of memory by a third
        self.solver = newton_solver(problem.layout, self.curvature.pattern, problem.meter).borrowed()
        primal = np.where(self.is_held, HELD, self.shift)
        dual = np.where(self.is_active, SETTINGS.regularization, HELD)
        values = np.concatenate((primal, -dual, self.curvature.entries, self.jacobian))
        forces = np.concatenate((irregular_signs(problem.n), np.zeros(problem.m)))  # no constraints conflict over these
        self.is_factored = self.solver.solve_once(values, forces) is not None

    def solve(self, forces: Vector | float, changes: Vector | float = 0.0) -> Vector:
        """Returns the move under these forces on the variables that makes these changes in the active constraints."""
        n = self.problem.n
        right_side = np.empty(n + self.problem.m)
        right_side[:n] = forces
        right_side[n:] = changes
        solution = self.solver.solve(right_side, is_rough=True) if self.is_factored else None
        return np.zeros(n) if solution is None else solution[:n]

    def flat_part(self, move: Vector) -> Vector:
        return self.solve(self.shift * move)

    def flat(self, besides: Vector | None) -> Iterator[Vector]:
        """Yields null vectors of the reduced Hessian, as long as the null space has room for another."""
        n = self.problem.n
        found = [] if besides is None else [besides]
        for signs in irregular_signs(SETTINGS.most_flat * n).reshape(-1, n)[len(found) : n]:
            for other in found:
                signs = signs - other * other.dot(signs) / other.dot(other)
            direction = self._null_vector(signs)
            if direction is None:
                return
            found.append(direction)
            yield direction

    def off_weak_bounds(self) -> Iterator[Vector]:
        """Yields moves off weakly active bounds that lack positive curvature. The rest follows at least cost."""
        n = self.problem.n
        is_weak = np.concatenate((self.variables.is_weak, self.constraints.is_weak))
        weak = np.flatnonzero(is_weak)
        if not len(weak):
            return
        together = self._leaving(is_weak * abs(irregular_signs(len(is_weak))))
        # The bounds on which the curvature presses least are the most promising.
        pressures = np.concatenate((self.variables.inward * self._times_hessian(together), np.zeros(self.problem.m)))
        promising = weak[np.argsort(pressures[weak], kind="stable")]
        choices = [[each] for each in promising[: SETTINGS.most_released].tolist()] if len(weak) > 1 else []
        if 1 < np.count_nonzero(pressures[weak] < 0) < len(weak):
            choices.append(weak[pressures[weak] < 0].tolist())
        directions = [together]
        for chosen in choices:
            amounts = np.zeros(n + self.problem.m)
            amounts[chosen] = 1.0
            directions.append(self._leaving(amounts))
        for direction in directions:
            is_flat = direction.dot(self._times_hessian(direction)) < self.shift * largest(direction) ** 2
            if is_flat and self._is_feasible(direction):
                yield direction

    def _is_feasible(self, direction: Vector) -> bool:
        """Where more bounds are active than there are variables, some cannot be left while the others hold."""
        changes = self.problem.jacobian.times(self.jacobian, direction)
        errors = np.where(self.constraints.is_weak, np.minimum(self.constraints.inward * changes, 0.0), changes)
        return largest(errors * self.is_active) <= SETTINGS.feasible * largest(direction)

    def _times_hessian(self, vector: Vector) -> Vector:
        return self.curvature.matrix.symmetric_times(self.curvature.entries, vector)

    def _null_vector(self, vector: Vector) -> Vector | None:
        kept = 0.0
        for _ in range(SETTINGS.rounds):
            size = largest(vector)
            if not 0 < size < np.inf:
                return None
            vector = self.flat_part(vector / size)
            kept = largest(vector)
            if kept < SETTINGS.suppressed**2:
                return None
        return vector if kept > SETTINGS.suppressed else None

    def _leaving(self, amounts: Vector) -> Vector:
        """Returns the move that leaves the bounds of the variables, and then of the constraints, by these amounts."""
        of_variables, of_constraints = np.split(amounts, [self.problem.n])
        own = self.variables.inward * of_variables
        changes = self.constraints.inward * of_constraints - self.problem.jacobian.times(self.jacobian, own)
        return own + self.solve(-self._times_hessian(own), changes)


def at_degenerate_constraints(regularity: Regularity) -> Iterator[Vector]:
    """Yields moves of their variables that lower the objective. Their gradients do not show which are feasible."""
    problem, point = regularity.problem, regularity.test.point
    is_degenerate = regularity.test.degeneracy.constraints
    is_moved: Mask = problem.jacobian.transposed_times(np.ones(len(point.jacobian)), 1.0 * is_degenerate) > 0
    is_moved &= ~regularity.variables.is_strong
    downhill = np.where(is_moved, -point.gradient, 0.0)
    if largest(downhill):
        downhill /= largest(downhill)
    across = is_moved * irregular_signs(problem.n) / 2
    yield downhill + across
    yield downhill - across
