"""Looks beside an irregular solution for a feasible point with a lower objective.

Trials run in the problem that was solved, where the Lagrangian tells cheaply what a nearly feasible point is worth. One
that promises a decrease is made feasible, and then the user's own functions decide.
"""

import math
from collections.abc import Generator, Iterator

import numpy as np

from alrel.challenge.directions import Directions, at_degenerate_constraints
from alrel.challenge.incumbent import Incumbent
from alrel.challenge.projection import Projection
from alrel.challenge.regularity import Regularity
from alrel.options import Settings
from alrel.reformulation.chain import Chain
from alrel.runtime.arrays import Mask, Vector, irregular_signs, largest
from alrel.runtime.lazy import cached
from alrel.scaling.scaled import Point


class DescentSettings(Settings):
    lengths: tuple[float, ...] = tuple(0.3 / 10**k for k in range(8))  # of the moves, relative to the variables' sizes
    degenerate_lengths: tuple[float, ...] = (0.1, 0.003)  # each of these costs factorizations
    most_corrections: int = 4  # chord steps that follow a curved valley
    progress: float = 0.7  # the share of the rise, or of the violation, that each of those may leave
    as_predicted: float = 0.3  # the share by which a rise may differ from the quadratic model's, which is then trusted
    most_doublings: int = 8  # of a move that gains


SETTINGS = DescentSettings.default


class Descent:
    def __init__(self, regularity: Regularity, incumbent: Incumbent) -> None:
        test = regularity.test
        self.regularity = regularity
        self.incumbent = incumbent
        self.problem = test.problem
        self.point = test.point
        self.multipliers = test.multipliers
        self.z = test.residuals.z
        self.resolution = test.resolution
        self.level_change = max(test.resolution, test.options.tol * abs(test.point.objective))
        self.sizes = np.maximum(abs(test.point.x), 1.0)
        self.chain = Chain(test.problem.original)
        self.level: Vector | None = None  # a direction without any curvature

    @cached
    def directions(self) -> Directions:
        return Directions(self.regularity)

    @cached
    def projection(self) -> Projection:
        regularity = self.regularity
        # To leave a strongly active bound would cost more than any of these moves gains.
        may_be_left = regularity.test.degeneracy.constraints & self.problem.is_inequality
        is_kept = regularity.constraints.is_strong & ~may_be_left
        return Projection(self.problem, self.point.constraints, regularity.variables.is_strong, is_kept)

    def better_point(self) -> Vector | None:
        """Returns a clearly better point of the user's model, if there is one nearby."""
        for move in self._promising_moves():
            gain, x = self._tried(move)
            if gain:
                return self._extended(move, gain, x)
        return None

    def _promising_moves(self) -> Iterator[Vector]:
        regularity = self.regularity
        if regularity.test.degeneracy:  # its multipliers make the Lagrangian meaningless beside the point
            for direction in at_degenerate_constraints(regularity):
                yield from (length * self.sizes * direction for length in SETTINGS.degenerate_lengths)
            return
        if regularity.may_be_flat:
            yield from self._along_flat_directions()
        if regularity.has_weak_bounds:
            for direction in self.directions.off_weak_bounds():
                yield from self._along(direction, signs=(1.0,))
        is_doubted = self._with_doubtful_curvature()
        if is_doubted.any():
            yield from self._along(is_doubted * irregular_signs(self.problem.n), (1.0, -1.0), trusts_curvature=False)

    def _with_doubtful_curvature(self) -> Mask:
        """Tells which free variables the Hessian, or the matrix in its place, may misjudge."""
        regularity, problem = self.regularity, self.problem
        is_free = ~regularity.variables.is_strong
        if regularity.is_curvature_undefined:
            return is_free
        if problem.secants is None:
            return np.zeros(problem.n, bool)
        in_constraints = problem.jacobian.transposed_terms(self.point.jacobian, 1.0 * regularity.constraints.is_strong)
        return is_free & (regularity.own_curvatures < regularity.flat) & (in_constraints == 0)

    def _along_flat_directions(self) -> Iterator[Vector]:
        """The flattest one is level more often than any mixture. But it may hide others, which are nearly as flat."""
        flattest = self.regularity.flattest
        if flattest is not None:
            flattest = flattest / largest(flattest)
            if (yield from self._along(flattest, signs=(1.0, -1.0))):
                return
        for direction in self.directions.flat(besides=flattest):
            yield from self._along(direction, signs=(1.0, -1.0))

    def _along(
        self, direction: Vector, signs: tuple[float, ...], trusts_curvature: bool = True
    ) -> Generator[Vector, None, bool]:
        """Shortens the move until the objective is level over it, or rises as its curvature says.

        It returns whether the curvature has so proved to be real.
        """
        regularity = self.regularity
        direction = direction / largest(direction / self.sizes)
        curvature = regularity.curvature_along(direction) if trusts_curvature else 0.0
        typical = SETTINGS.lengths[0] / largest(direction / regularity.sizes)
        is_flat = trusts_curvature and len(signs) > 1 and abs(curvature) * typical**2 <= self.level_change
        if is_flat and self.level is None:
            self.level = direction
        changes = self.problem.jacobian.times(self.point.jacobian, direction)
        is_guessed = self.problem.secants is not None or not trusts_curvature
        slope = 0.0
        if len(signs) == 1:  # off a weakly active bound, which may still have a small multiplier
            strong = self.multipliers * regularity.constraints.is_strong
            slope = max(0.0, self.point.gradient.dot(direction) + strong.dot(changes))
        for sign in signs:
            room = min(regularity.variables.room_for(sign * direction), regularity.constraints.room_for(sign * changes))
            lengths = [min(room, SETTINGS.lengths[0]), *(each for each in SETTINGS.lengths[1:] if each < room)]
            rise = np.inf  # over the last move
            for longer, length in zip([None, *lengths], lengths):
                predicted = slope * length + curvature * length**2 / 2
                change, move = self._change_over(sign * length * direction, predicted)
                if longer and abs(change) <= self.resolution:  # a high power may show only in between
                    between, other = self._change_over(sign * math.sqrt(longer * length) * direction, 0.0)
                    if between < change:
                        change, move = between, other
                if change < -self.resolution:
                    yield move
                elif change <= self.resolution:
                    break
                elif self._is_as_predicted(change, predicted):
                    return True
                elif is_guessed and longer and self._is_of_low_order(change, rise, length / longer, len(signs) == 1):
                    return True  # though the matrix has misjudged it
                rise = change
        return False

    @staticmethod
    def _is_as_predicted(change: float, predicted: float) -> bool:
        return abs(change - predicted) < SETTINGS.as_predicted * predicted < np.inf

    @staticmethod
    def _is_of_low_order(change: float, rise: float, ratio: float, may_have_slope: bool) -> bool:
        """Tells whether a `rise` shrinks with the move's square, or off a bound by anything from that to the move."""
        most = ratio if may_have_slope else ratio**2
        return (
            (1 - SETTINGS.as_predicted) * rise * ratio**2 < change < (1 + SETTINGS.as_predicted) * rise * most < np.inf
        )

    def _change_over(self, move: Vector, predicted: float) -> tuple[float, Vector]:
        """Returns the objective's change at the floor of the valley beside this move, and the move that leads there."""
        problem, origin, activity = self.problem, self.point, self.regularity.constraints
        at = problem.model.evaluate(problem.clip(origin.x + move))
        # A weakly active constraint may be left as far as the move does so to first order.
        targets = origin.constraints + np.where(activity.is_weak, problem.jacobian.times(origin.jacobian, move), 0.0)
        change = self._lagrangian_change(at)
        error = np.inf
        for _ in range(SETTINGS.most_corrections):
            if not np.isfinite(change) or self._is_as_predicted(change, predicted):
                break
            errors = np.where(activity.is_strong | activity.is_weak, targets - at.constraints, 0.0)
            is_on_constraints = largest(errors) <= self.resolution
            if is_on_constraints and change <= self.resolution:
                break
            if not problem.model.differentiate(at):
                break
            step = self._correction(at, errors, largest(move / self.sizes))
            following = problem.model.evaluate(problem.clip(at.x + step))
            following_change = self._lagrangian_change(following)
            is_lower = following_change < SETTINGS.progress * change
            if not (is_lower or (not is_on_constraints and largest(errors) < SETTINGS.progress * error)):
                break
            at, change, error = following, following_change, largest(errors)
        return (change, at.x - origin.x) if np.isfinite(change) else (np.inf, move)

    def _correction(self, at: Point, errors: Vector, length: float) -> Vector:
        """Returns a chord step across the valley, and back to the active constraints. It is shorter than the move."""
        directions = self.directions
        step = directions.solve(self.z - self.problem.lagrangian_gradient(at, self.multipliers), errors)
        for _ in range(2):  # the matrix magnifies the slope along the valley, which is taken out again
            step = step - directions.flat_part(step)
        size = largest(step / self.sizes)
        return step if size <= length else step * length / size

    def _lagrangian_change(self, at: Point) -> float:
        if not at.is_finite:
            return np.inf
        origin = self.point
        of_constraints = (self.multipliers * self.regularity.constraints.is_strong).dot(
            at.constraints - origin.constraints
        )
        return float(at.objective - origin.objective + of_constraints)

    def _tried(self, move: Vector) -> tuple[float, Vector]:
        """Returns the gain at a feasible point near the end of this move, and that point in the user's model."""
        x = self.chain.of_variables(self.problem.original_x(self.projection.nearest(self.point.x + move)))
        return self.incumbent.gain_at(x), x

    def _extended(self, move: Vector, gain: float, x: Vector) -> Vector:
        """Doubles the move while that gains more, so that the next run does not slide back."""
        for doublings in range(1, SETTINGS.most_doublings + 1):
            further_gain, further = self._tried(2**doublings * move)
            if not further_gain > gain:
                break
            gain, x = further_gain, further
        return x
