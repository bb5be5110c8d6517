"""The subproblem as the interior method sees it, and its Newton steps.

With t = (lambda - p) / c and the barrier B, the subproblem is

    minimize phi = f(x) + p.t + c |t|^2 / 2 + mu B(x, s)    subject to    e = g(x) - s - t = 0,

and lambda is the multiplier of e = 0. Eliminating the steps in s and in the bound multipliers z leaves
the system of linalg/kkt.py, with primal = Sigma_x + delta and dual = 1/c + 1 / (Sigma_s + delta).
"""

import math
from dataclasses import dataclass

import numpy as np

from alrel._native import Barrier
from alrel._types import EPSILON, Vector
from alrel.linalg.kkt import KktSystem
from alrel.problem.bounds import clip, push_inside
from alrel.problem.scaled import Point, ScaledProblem
from alrel.subproblem import Subproblem

REACH = 1e3  # the distance from a bound at which the barrier fades
PLAIN_GAIN = 1e3 * EPSILON  # of phi, a change that rounding does not explain
CAREFUL_FRACTION = 0.9  # of the way to the boundary, for a step that is not Newton's
WARM_ROOM = 1e-7  # a warm start is no closer than this to a bound that does not press


@dataclass(slots=True)
class State:
    point: Point
    primal: Vector  # x, then the slacks of the inequalities
    distances: Vector
    multipliers: Vector
    r: Vector
    barrier_value: float
    t: Vector
    e: Vector
    theta: float  # |e|, summed
    phi: float


@dataclass(slots=True)
class Direction:
    primal: Vector
    multipliers: Vector
    longest: float  # the step that the fraction-to-the-boundary rule allows
    distance_change: float  # the largest, relative to the distance
    corrections: Vector | None = None  # added to mu in each bound's product


class PrimalDual:
    """Holds the present state, and makes trial states from it."""

    subproblem: Subproblem
    state: State
    z: Vector
    gradient: Vector  # of the subproblem's Lagrangian by x and s, without the bounds
    y: Vector  # the dual residual: that gradient with the bounds' forces
    damping: Vector | float = 0.0  # Levenberg's: it shortens the steps in x, and changes no solution

    def __init__(self, problem: ScaledProblem, system: KktSystem, mu: float) -> None:
        self.problem, self.system, self.n = problem, system, problem.n
        self.slack_rows = problem.is_inequality.nonzero()[0]
        self.slack_bounds = problem.row_lower[self.slack_rows], problem.row_upper[self.slack_rows]
        lower, upper = map(np.concatenate, zip((problem.lower, problem.upper), self.slack_bounds))
        self._bound_counts = np.isfinite(lower).astype(int) + np.isfinite(upper)
        self.bounds, self._reach = (lower, upper), np.full(len(lower), REACH)
        self.barrier = Barrier(lower, upper, self._reach)
        self.mu = mu if self.barrier.count else 0.0
        self.steps = 0
        self.filter: list[tuple[float, float]] = []  # pairs of theta and phi, which hold for this subproblem and mu

    def start(self, point: Point, subproblem: Subproblem, push: float) -> None:
        primal = np.concatenate((point.x, push_inside(point.rows[self.slack_rows], *self.slack_bounds, push)))
        self.subproblem = subproblem
        self.state = self._state(point, primal, *self.barrier.measure(primal), subproblem.multipliers)
        self.z = np.ones(self.barrier.count)

    def start_warm(self, point: Point, subproblem: Subproblem, multipliers: Vector) -> None:
        """With the forces that the multipliers imply. x hardly moves, since steep rows magnify the least push."""
        lower, upper = self.bounds
        forces = np.concatenate((self.problem.lagrangian_gradient(point, multipliers), -multipliers[self.slack_rows]))
        pressures = np.maximum([forces, -forces], 0.0)
        room = np.fmin(self.mu / pressures, np.minimum(WARM_ROOM, (upper - lower) / 4))
        primal = clip(np.concatenate((point.x, point.rows[self.slack_rows])), lower + room[0], upper - room[1])
        self.subproblem = subproblem
        moved = self.problem.differentiated(primal[: self.n]) or point
        self.state = self._state(moved, primal, *self.barrier.measure(primal), multipliers)
        self.z = np.maximum(pressures.T[np.isfinite([lower, upper]).T], self.mu / self.state.distances)

    def center_at(self, primal: Vector, multipliers: Vector, mu: float) -> bool:
        """Starts anew, with mu as every product of a distance and its z. False where the model is undefined."""
        if (point := self.problem.differentiated(primal[: self.n])) is None:
            return False
        self.mu = mu
        self.state = self._state(point, primal, *self.barrier.measure(primal), multipliers)
        self.z = mu / self.state.distances
        self.filter.clear()
        self.differentiate()
        return True

    def resume(self, point: Point, subproblem: Subproblem, old: "PrimalDual") -> None:
        """From the state of the same subproblem in other scales."""
        problem, source, state = self.problem, old.problem, old.state
        rows = (problem.scales.rows / source.scales.rows)[self.slack_rows]
        factors, weight = np.concatenate((problem.columns / source.columns, rows)), problem.objective_ratio(source)
        by_bound = np.repeat(factors, self._bound_counts)
        primal, multipliers = factors * state.primal, problem.converted_multipliers(state.multipliers, source)
        self.subproblem, self.steps = subproblem, old.steps
        self.mu, self.z = min(self.mu, weight * old.mu), weight * old.z / by_bound
        self._reach = np.minimum(self._reach, factors * old._reach)  # or the barrier could drive ever larger scales
        self.barrier = Barrier(*self.bounds, self._reach)
        distances = by_bound * state.distances
        self.state = self._state(point, *self.barrier.advance(primal, distances, primal, 0.0), multipliers)

    def estimate_multipliers(self, point: Point) -> Vector | None:
        """The least-squares multipliers when every z is 1."""
        n, ones = self.n, np.ones(self.barrier.count)
        force = -self.barrier.force(ones, ones, 0.0)
        dual = np.full(self.problem.m, 1e-8)
        dual[self.slack_rows] += 1
        right_side = np.concatenate((force[:n] - point.gradient, np.zeros(self.problem.m)))
        right_side[n + self.slack_rows] = force[n:]
        solution = self.system.least_squares(point, dual, right_side)
        return None if solution is None else solution[n:]

    def change(self, subproblem: Subproblem, mu: float) -> None:
        self.subproblem, self.mu, old = subproblem, mu, self.state
        self.filter.clear()
        self.state = self._rated(old.point, old.primal, old.distances, old.multipliers, old.r, old.barrier_value)

    def trial(self, direction: Direction, length: float) -> State | None:
        old = self.state
        primal, distances, barrier = self.barrier.advance(old.primal, old.distances, direction.primal, length)
        point = self.problem.evaluate(primal[: self.n])
        if point is None:
            return None
        state = self._state(point, primal, distances, barrier, old.multipliers + length * direction.multipliers)
        return state if math.isfinite(state.phi + state.theta) else None

    def _state(self, point: Point, primal: Vector, distances: Vector, barrier: float, multipliers: Vector) -> State:
        slacks = self.problem.row_lower
        if len(self.slack_rows):
            slacks = slacks.copy()
            slacks[self.slack_rows] = primal[self.n :]
        return self._rated(point, primal, distances, multipliers, point.rows - slacks, barrier)

    def _rated(
        self, point: Point, primal: Vector, distances: Vector, multipliers: Vector, r: Vector, barrier: float
    ) -> State:
        p = self.subproblem.multipliers
        t = (multipliers - p) / self.subproblem.penalty
        e = r - t
        phi = (
            point.objective
            + float(t.dot(p + multipliers)) / 2
            + self.mu * barrier
            + self.subproblem.proximal_term(point.x)
        )
        return State(point, primal, distances, multipliers, r, barrier, t, e, float(np.add.reduce(abs(e))), phi)

    def differentiate(self) -> Vector:
        """Updates `gradient` and `y`. Returns the original Lagrangian's gradient."""
        state, barrier = self.state, self.barrier
        reduced = self.problem.lagrangian_gradient(state.point, state.multipliers)
        self.gradient = self.subproblem.add_proximal_gradient(reduced, state.point.x)
        if len(self.slack_rows):
            self.gradient = np.concatenate((self.gradient, -state.multipliers[self.slack_rows]))
        self.y = self.gradient + barrier.force(self.z, state.distances, self.mu)
        return reduced

    def linearize(self) -> None:
        self.system.linearize(self.state.point, self.state.multipliers)
        self._linearize_barrier()

    def aim_at(self, mu: float) -> None:
        """Changes mu within an iteration. The factors do not depend on it."""
        if mu != self.mu:
            self.change(self.subproblem, mu)
            self._linearize_barrier()

    def _linearize_barrier(self) -> None:
        self._barrier_gradient, self._sigma = self.barrier.linearize(self.z, self.state.distances, self.mu)
        self.stationarity = self.gradient + self._barrier_gradient
        self.boundary_fraction = min(max(0.99, 1 - self.mu), 1 - 1e-12)

    def damp(self, force: float) -> None:
        """Levenberg's term, on the relative moves."""
        self.damping = force / np.maximum(1.0, self.state.point.x**2)

    def factor(self, delta: float) -> bool:
        """False if delta is too small to make the subproblem locally convex."""
        dual: Vector | float = 1 / self.subproblem.penalty
        if len(self.slack_rows):
            self._slack_inverse = 1 / (self._sigma[self.n :] + delta)
            dual = np.bincount(self.slack_rows, self._slack_inverse, self.problem.m) + dual
        return self.system.factor(
            self._sigma[: self.n] + (delta + self.subproblem.proximal_weight + self.damping), dual
        )

    def solve(self, stationarity: Vector, e: Vector, is_rough: bool = False) -> Direction | None:
        """The step that cancels these two residuals."""
        n, slack_rows = self.n, self.slack_rows
        right_side = -np.concatenate((stationarity[:n], e))
        if len(slack_rows):
            right_side[n:][slack_rows] -= stationarity[n:] * self._slack_inverse
        solution = self.system.solve(right_side, is_rough)
        if solution is None:
            return None
        primal, multipliers = solution[:n], solution[n:]
        if len(slack_rows):
            primal = np.concatenate((primal, (multipliers[slack_rows] - stationarity[n:]) * self._slack_inverse))
        return self.direction(primal, multipliers, self.boundary_fraction)

    def corrected(self, predictor: Direction, share: float) -> Direction | None:
        """Mehrotra's corrector, from the same factors."""
        added, force = self.barrier.corrections(self.z, self.state.distances, predictor.primal, share)
        if direction := self.solve(self.stationarity + force, self.state.e):
            direction.corrections = added
        return direction

    def direction(self, primal: Vector, multipliers: Vector, boundary_fraction: float = CAREFUL_FRACTION) -> Direction:
        return Direction(
            primal, multipliers, *self.barrier.longest_step(self.state.distances, primal, boundary_fraction)
        )

    def relative_moves(self, direction: Direction) -> Vector:
        return direction.primal[: self.n] / np.maximum(abs(self.state.point.x), 1.0)

    def slope(self, direction: Direction) -> float:
        """The derivative of phi."""
        return (
            self.barrier_slope(direction) + self.state.multipliers.dot(direction.multipliers) / self.subproblem.penalty
        )

    def barrier_slope(self, direction: Direction) -> float:
        """The derivative of f, the proximal term and mu B along a direction."""
        point = self.state.point
        gradient = self.subproblem.add_proximal_gradient(point.gradient, point.x)
        return float(gradient.dot(direction.primal[: self.n]) + self._barrier_gradient.dot(direction.primal))

    def move(self, state: State, step: Vector, corrections: Vector | None = None) -> None:
        """z takes a step of its own length, and stays within ten orders of mu / distance."""
        old = self.state.distances
        self.z = self.barrier.move_multipliers(
            self.z, old, step, state.distances, self.mu, self.boundary_fraction, 1e10, corrections
        )
        self.state = state
