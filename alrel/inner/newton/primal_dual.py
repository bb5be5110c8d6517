"""The subproblem as the interior method sees it, and its Newton steps.

With t = (lambda - p) / c and the barrier B, the subproblem is

    minimize phi = f(x) + p.t + c |t|^2 / 2 + mu B(x, s)    subject to    e = g(x) - s - t = 0,

and lambda is the multiplier of e = 0. Eliminating the steps in s and in the bound multipliers z leaves
the system of linalg/kkt.py, with primal = Sigma_x + delta and dual = 1/c + 1 / (Sigma_s + delta).
"""

import math

import numpy as np

from alrel._native import Direction, State, Workspace
from alrel._types import EPSILON, Vector
from alrel.linalg.kkt import KktSystem
from alrel.problem.bounds import clip, push_inside
from alrel.problem.scaled import Point, ScaledProblem
from alrel.subproblem import Subproblem

REACH = 1e3  # the distance from a bound at which the barrier fades
PLAIN_GAIN = 1e3 * EPSILON  # of phi, a change that rounding does not explain
CAREFUL_FRACTION = 0.9  # of the way to the boundary, for a step that is not Newton's
SPREAD = 1e10  # the factor within which z stays of mu / distance
WARM_ROOM = 1e-7  # a warm start is no closer than this to a bound that does not press


class PrimalDual(Workspace):
    """The workspace holds the present `state`, `z` and `mu`, and does the arithmetic."""

    subproblem: Subproblem
    damping = 0.0  # Levenberg's, on the relative moves: it shortens the steps in x, and changes no solution

    def __init__(
        self, problem: ScaledProblem, system: KktSystem, mu: float, resumes: "PrimalDual | None" = None
    ) -> None:
        """`resumes` has come to a state of the same subproblem in other scales."""
        self.problem, self.system, self.n, self.resumed = problem, system, problem.n, resumes
        self.slack_rows = rows = problem.is_inequality.nonzero()[0]
        self.slack_bounds = problem.row_lower[rows], problem.row_upper[rows]
        self.bounds = lower, upper = tuple(map(np.concatenate, zip((problem.lower, problem.upper), self.slack_bounds)))
        self._reach: Vector = np.full(len(lower), REACH)
        if resumes:  # a reach that grew with the scales could drive them ever larger
            self._reach = np.minimum(self._reach, self._stretches(resumes) * resumes._reach)
        super().__init__(problem.model, rows, lower, upper, self._reach)
        self.mu = mu if self.count else 0.0
        self.steps = 0
        self.filter: list[tuple[float, float]] = []  # pairs of theta and phi, which hold for this subproblem and mu

    def start(self, point: Point, subproblem: Subproblem, push: float) -> None:
        primal = point.x
        if len(self.slack_rows):
            primal = np.concatenate((primal, push_inside(point.rows[self.slack_rows], *self.slack_bounds, push)))
        self._adopt(subproblem)
        self.state, self.z = self.place(point, primal, None, subproblem.multipliers), np.ones(self.count)

    def start_warm(self, point: Point, subproblem: Subproblem, multipliers: Vector) -> None:
        """With the forces that the multipliers imply. x hardly moves, since steep rows magnify the least push."""
        lower, upper = self.bounds
        forces = np.concatenate((self.problem.lagrangian_gradient(point, multipliers), -multipliers[self.slack_rows]))
        pressures = np.maximum([forces, -forces], 0.0)
        room = np.fmin(self.mu / pressures, np.minimum(WARM_ROOM, (upper - lower) / 4))
        primal = clip(np.concatenate((point.x, point.rows[self.slack_rows])), lower + room[0], upper - room[1])
        self._adopt(subproblem)
        self.state = self.place(self.problem.differentiated(primal[: self.n]) or point, primal, None, multipliers)
        self.z = np.maximum(self.by_bound(*pressures), self.mu / self.state.distances)

    def center_at(self, primal: Vector, multipliers: Vector, mu: float) -> bool:
        """Starts anew, with mu as every product of a distance and its z. False where the model is undefined."""
        if (point := self.problem.differentiated(primal[: self.n])) is None:
            return False
        self.mu = mu
        self.state = self.place(point, primal, None, multipliers)
        self.z = mu / self.state.distances
        self.filter.clear()
        self.measure()
        return True

    def resume(self, point: Point, subproblem: Subproblem, old: "PrimalDual") -> None:
        problem, state, factors = self.problem, old.state, self._stretches(old)
        by_bound, weight = self.by_bound(factors, factors), problem.objective_ratio(old.problem)
        multipliers = problem.converted_multipliers(state.multipliers, old.problem)
        self._adopt(subproblem)
        self.mu, self.z = min(self.mu, weight * old.mu), weight * old.z / by_bound
        self.state = self.place(point, factors * state.primal, by_bound * state.distances, multipliers)
        self.steps, self.resumed = old.steps, None

    def _stretches(self, old: "PrimalDual") -> Vector:
        problem, source = self.problem, old.problem
        rows = (problem.scales.rows / source.scales.rows)[self.slack_rows]
        return np.concatenate((problem.columns / source.columns, rows))

    def by_bound(self, for_lower: Vector, for_upper: Vector) -> Vector:
        """In the order of the distances."""
        return np.array([for_lower, for_upper]).T[np.isfinite(self.bounds).T]

    def estimate_multipliers(self, point: Point) -> Vector | None:
        """The least-squares multipliers when every z is 1."""
        n, (lower, upper) = self.n, self.bounds
        force = 1.0 * np.isfinite(lower) - np.isfinite(upper)
        right_side = np.concatenate((force[:n] - point.gradient, np.zeros(self.problem.m)))
        right_side[n + self.slack_rows] = force[n:]
        solution = self.system.least_squares(point, self.problem.is_inequality + 1e-8, right_side)
        return None if solution is None else solution[n:]

    def _adopt(self, subproblem: Subproblem) -> None:
        self.subproblem = subproblem
        self.set_subproblem(subproblem.multipliers, subproblem.penalty, subproblem.center, subproblem.proximal_weight)

    def change(self, subproblem: Subproblem, mu: float, multipliers: Vector | None = None) -> None:
        self._adopt(subproblem)
        self.mu = mu
        self.filter.clear()
        self.state = self.rate(self.state, self.state.multipliers if multipliers is None else multipliers)

    def aim_at(self, mu: float) -> None:
        """The factors do not depend on mu."""
        if mu != self.mu:
            state, self.mu, self.filter = self.state, mu, []
            state.phi = state.value + mu * state.barrier

    @property
    def boundary_fraction(self) -> float:
        return min(max(0.99, 1 - self.mu), 1 - 1e-12)

    def linearize(self) -> None:
        state = self.state
        self.system.linearize(state.point, state.multipliers)

    def factor(self, delta: float) -> bool:
        """False if delta is too small to make the subproblem locally convex."""
        return self.system.factor(*self.diagonals(delta, self.damping))

    def solve(self, right_side: Vector, is_rough: bool = False) -> Direction | None:
        solution = self.system.solve(right_side, is_rough)
        return None if solution is None else self.direction(solution, self.boundary_fraction)

    def newton_step(self, mu: float, corrections: Vector | None = None, is_rough: bool = False) -> Direction | None:
        """Toward the point where each product of a distance and its z is mu, plus its correction."""
        direction = self.solve(self.right_side(self.gradient, mu, self.state.e, corrections), is_rough)
        if direction and corrections is not None:
            direction.corrections = corrections
        return direction

    def slope(self, direction: Direction) -> float:
        """The derivative of phi."""
        return direction.objective_slope + self.mu * direction.barrier_slope + direction.row_slope

    def tried(self, direction: Direction, length: float) -> State | None:
        """None outside a function's domain."""
        state = self.trial(direction, length)
        if not state.point.is_finite:
            self.problem.note_undefined(state.point.x)
            return None
        return state if math.isfinite(state.phi + state.theta) else None

    def move_to(self, state: State, direction: Direction, share: float = 1.0) -> None:
        """z takes a step of its own length."""
        self.move(state, direction, share, self.boundary_fraction, SPREAD)
        self.measure()
