"""The subproblem as the interior method sees it, and its Newton steps.

With t = (lambda - p) / c and the barrier B, the subproblem is

    minimize phi = f(x) + p.t + c |t|^2 / 2 + mu B(x, s)    subject to    e = g(x) - s - t = 0,

and lambda is the multiplier of e = 0. Eliminating the steps in s and in the bound multipliers z leaves
the system of linalg/kkt.py, with primal = Sigma_x + delta and dual = 1/c + 1 / Sigma_s. The slacks get no delta:
they have no negative curvature, and it would hold back every constraint with steep slopes.
"""

import math

import numpy as np

from alrel._native import Direction, InteriorPoint, Workspace
from alrel.iteration import State, Subproblem
from alrel.linalg.quasi_newton import newton_system
from alrel.model.bounds import push_inside
from alrel.options import Options, Settings
from alrel.runtime.arrays import EPSILON, ROUNDING, Vector, clip
from alrel.scaling.feasibility import assess
from alrel.scaling.scaled import Point

VISIBLE_DECREASE = 1e3 * EPSILON  # of phi, a change that rounding does not explain
CAREFUL_FRACTION = 0.9  # of the way to the boundary, for a step that is not Newton's


class PrimalDualSettings(Settings):
    reach: float = 10  # the barrier carries a variable to twice this distance from its bound, and no further
    least_fraction: float = 0.99  # of the way to the boundary: Waechter and Biegler's (8)
    nearly_full: float = 0.9  # only a longer step may go further
    common_steps: float = 10  # the first ones, in which all z take one length
    least_product: float = 0.1  # times mu: no step takes a z so low that its product with the distance is less
    spread: float = 1e10  # the factor within which z stays of mu / distance: their (16)
    warm_distance: float = 1e-7  # a warm start is no closer than this to an inactive bound


def lagrangian_change(old: InteriorPoint, new: InteriorPoint) -> float:
    """Returns the change of phi + lambda.e, under the old multipliers."""
    return new.phi - old.phi + float(old.multipliers.dot(new.e - old.e))


class PrimalDual(Workspace):
    """The workspace holds the `current` point, its `z` and a copy of mu, and does the arithmetic."""

    subproblem: Subproblem
    is_convex_program = False  # linear or quadratic, and the last factors needed no delta
    damping = 0.0  # Levenberg's, on the relative moves: it shortens the steps in x, and changes no solution

    def __init__(self, state: State, options: Options) -> None:
        problem = state.problem
        self.problem = problem
        self.settings = PrimalDualSettings.of(options)
        self.n = problem.n
        self.system = newton_system(problem)
        lower, upper = problem.primal_bounds
        super().__init__(problem.model, problem.inequalities, lower, upper)

        point = state.start.point
        primal = np.concatenate((point.x, point.constraints[problem.inequalities]))
        # A reach that grew with the scales could drive them ever larger. A far bound leaves the start where it is.
        carried = state.start.bounds
        least = np.minimum(self.settings.reach, carried.reach) if carried else self.settings.reach
        self.reach = np.maximum(least, problem.by_bound(primal - lower, upper - primal) / 2)

    def start_cold(self, point: Point, push: float) -> None:
        primal = point.x
        n = self.n
        lower, upper = self.problem.primal_bounds
        if len(lower) > n:
            slacks = push_inside(point.constraints[self.problem.inequalities], lower[n:], upper[n:], push)
            primal = np.concatenate((primal, slacks))
        self.current = self.place(point, primal, None, self.subproblem.multipliers)
        self.z = np.ones(self.bound_count)

    def implied_bound_multipliers(self, point: Point, multipliers: Vector) -> tuple[Vector, Vector]:
        """Returns the z that would balance the Lagrangian's gradient, and the distances to the bounds.

        Each has a row for the lower bounds and one for the upper bounds.
        """
        problem = self.problem
        lower, upper = self.problem.primal_bounds
        gradient = np.concatenate((problem.lagrangian_gradient(point, multipliers), -multipliers[problem.inequalities]))
        primal = np.concatenate((point.x, point.constraints[problem.inequalities]))
        return np.maximum([gradient, -gradient], 0.0), np.array([primal - lower, upper - primal])

    def start_warm(self, point: Point, multipliers: Vector, push: float | None = None) -> None:
        """Places a start, with the z that the multipliers imply.

        By default x hardly moves, since steep constraints magnify a push.
        """
        problem = self.problem
        lower, upper = self.problem.primal_bounds
        z = self.implied_bound_multipliers(point, multipliers)[0]
        room = np.fmin(self.mu / z, np.minimum(push or self.settings.warm_distance, (upper - lower) / 4))
        primal = np.concatenate((point.x, point.constraints[problem.inequalities]))
        primal = clip(primal, lower + room[0], upper - room[1])
        moved = problem.differentiated(primal[: self.n])
        self.current = self.place(moved or point, primal, None, multipliers)
        self.z = np.maximum(problem.by_bound(*z), self.mu / self.current.distances)

    def center(self) -> None:
        """Sets z so that each product of a distance and its z is mu."""
        self.z = self.mu / self.current.distances

    def lift_products(self) -> None:
        """Raises each z whose product with its distance is far below mu."""
        self.z = np.maximum(self.z, self.settings.least_product * self.mu / self.current.distances)
        self.measure()

    def hidden_change(self) -> float:
        """Returns the change of phi that rounding or the model's noise may cause at the current point."""
        noise = self.problem.noise
        return ROUNDING * abs(self.current.phi) + (noise.of_lagrangian(self.current.multipliers) if noise else 0.0)

    def estimate_multipliers(self, point: Point) -> Vector | None:
        """Returns the least-squares multipliers for the case that every z is 1."""
        n = self.n
        problem = self.problem
        lower, upper = self.problem.primal_bounds
        z = np.isfinite(lower).astype(float) - np.isfinite(upper).astype(float)
        right_side = np.concatenate((z[:n] - point.gradient, np.zeros(problem.m)))
        right_side[n + problem.inequalities] = z[n:]
        dual_diagonal = problem.is_inequality.astype(float) + 1e-8
        solution = self.system.least_squares(point, dual_diagonal, right_side)
        return None if solution is None else solution[n:]

    def adopt(self, subproblem: Subproblem, multipliers: Vector | None = None) -> None:
        """Switches to a subproblem. The current point stays, with these multipliers. Before there is one, give none."""
        self.subproblem = subproblem
        self.set_subproblem(subproblem.multipliers, subproblem.penalty, subproblem.center, subproblem.proximal_weight)
        if multipliers is not None:
            self.current = self.reassess(self.current, multipliers)

    @property
    def boundary_fraction(self) -> float:
        return min(max(self.settings.least_fraction, 1 - self.mu), 1 - 1e-12)

    def linearize(self) -> None:
        current = self.current
        self.system.linearize(current.point, current.multipliers)

    def factor(self, delta: float) -> bool:
        """Factors the Newton matrix, and tells whether delta makes the subproblem locally convex.

        The factors do not depend on mu.
        """
        self.is_convex_program = self.problem.layout.is_quadratic_program and not delta
        return self.system.factor(*self.diagonals(delta, self.damping))

    def solve(self, right_side: Vector, is_rough: bool = False) -> Direction | None:
        solution = self.system.solve(right_side, is_rough)
        if solution is None:
            return None
        direction = self.direction(solution, self.boundary_fraction)
        # Far from a solution, a variable that ends up much closer to its bound takes many steps to get away again.
        if direction.max_length < self.settings.nearly_full and self.boundary_fraction > self.settings.least_fraction:
            return self.direction(solution, self.settings.least_fraction)
        return direction

    def newton_step(self, mu: float, corrections: Vector | None = None, is_rough: bool = False) -> Direction | None:
        """Returns the step toward the point where each product of a distance and its z is mu, plus its correction."""
        return self.solve(self.right_side(self.gradient, mu, self.current.e, corrections), is_rough)

    def slope(self, direction: Direction) -> float:
        """Returns the derivative of phi along the direction."""
        return direction.objective_slope + self.mu * direction.barrier_slope + direction.constraint_slope

    def tried(self, direction: Direction, length: float) -> InteriorPoint | None:
        """Returns the trial point, or None if it lies outside a function's domain."""
        new = self.trial(direction, length)
        if not new.point.is_finite:
            self.problem.note_undefined(new.point.x)
            return None
        return new if math.isfinite(new.phi + new.theta) else None

    def move_to(self, new: InteriorPoint, direction: Direction, share: float, steps: int) -> None:
        """Makes the new point the current one, after so many steps. z takes this share of the direction.

        Under one length for all, a z that vanishes holds back those that must grow to keep x off its bounds. So each
        has its own, with two exceptions. In the first steps, that commits to the nearest local optimum. And in a convex
        program a common length keeps the dual residual falling, as Mehrotra's rule needs.
        """
        is_common = self.is_convex_program or steps < self.settings.common_steps
        floor = 0.0 if is_common else self.settings.least_product
        self.move(new, direction, share, self.boundary_fraction, floor, self.settings.spread)
        # No step removes a violation that is all rounding, and a hard penalty would turn it into a huge multiplier.
        self.noise = EPSILON / ROUNDING * assess(self.problem, new.point).noise
        if measured := self.problem.noise:
            self.noise = np.maximum(self.noise, measured.constraints)
        self.measure()
