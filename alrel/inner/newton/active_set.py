"""The inner solver of a warm start: Newton steps with the active bounds and rows held as equalities.

Near a solution this converges in a step or two, and lands exactly on the bounds. It has no line search:
as soon as it stops gaining, it fails, and the interior method takes over.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from alrel._native import largest
from alrel._types import Mask, Vector
from alrel.inner.newton.saddle import FLAT
from alrel.inner.newton.solver import NewtonSolver
from alrel.linalg.kkt import HELD
from alrel.linalg.quasi_newton import newton_system
from alrel.problem.bounds import clip
from alrel.records import GAIN, Record
from alrel.subproblem import NEARLY, WARM_PENALTY, Iterate, Setup, Step, Subproblem, Undecided

MOST_STEPS, MOST_SETBACKS, MOST_GUESSES = 12, 2, 8
LANDING_STEPS = 2


class ActiveSetNewton(NewtonSolver):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.system = newton_system(setup.problem, setup.options.hessian_approximation)
        self.multipliers: Vector | None = None
        self.steps = self.setbacks = 0
        self.error, self.damping = Record(GAIN), setup.damping

    def landing(self, iterate: Iterate) -> Iterator[Iterate]:
        for _ in range(LANDING_STEPS):
            subproblem = Subproblem(iterate.multipliers, max(iterate.subproblem.penalty, WARM_PENALTY), self.point.x)
            if (following := self._step(self._iterate(subproblem, iterate.multipliers, Step()))) is None:
                return
            yield (iterate := following)

    def solve(self, subproblem: Subproblem, accepts: Callable[[Iterate], bool]) -> Iterate:
        is_first = self.multipliers is None
        if self.multipliers is None:
            self.multipliers = subproblem.multipliers
        iterate = self._iterate(subproblem, self.multipliers, Step())
        if is_first and self._is_saddle(iterate):
            raise Undecided
        if is_first and accepts(iterate):
            return iterate
        while self._is_gaining(iterate) and (following := self._step(iterate)):
            if accepts(iterate := following):
                return iterate
        return replace(iterate, failed=True)

    def _is_saddle(self, iterate: Iterate) -> bool:
        """A step checks the curvature as it factors the matrix. A start that needs no step must be checked too."""
        problem, multipliers = self.problem, iterate.multipliers
        if not problem.has_objective or largest(iterate.residual) > NEARLY:
            return False
        self.system.linearize(iterate.point, multipliers)
        is_held = abs(iterate.lagrangian_gradient - iterate.residual) > FLAT
        is_slack = problem.is_inequality & (abs(multipliers) <= FLAT)
        return not self.system.factor(
            np.where(is_held, HELD, FLAT), np.where(is_slack, HELD, 1 / iterate.subproblem.penalty)
        )

    def _is_gaining(self, iterate: Iterate) -> bool:
        self.setbacks += not self.error.beats(max(largest(iterate.residual), largest(iterate.row_error)))
        self.steps += 1
        return self.steps <= MOST_STEPS and self.setbacks <= MOST_SETBACKS

    def _iterate(self, subproblem: Subproblem, multipliers: Vector, step: Step) -> Iterate:
        problem, point = self.problem, self.point
        self.multipliers = multipliers
        reduced = problem.lagrangian_gradient(point, multipliers)
        t = (multipliers - subproblem.multipliers) / subproblem.penalty
        slacks = clip(point.rows - t + multipliers, problem.row_lower, problem.row_upper)
        y = point.x - problem.clip(point.x - reduced)
        return Iterate(subproblem, point, point.x, multipliers, reduced, y, t, point.rows - t - slacks, step)

    def _step(self, iterate: Iterate) -> Iterate | None:
        """Solves the local quadratic model by the primal-dual active-set method (Hintermueller, Ito and Kunisch)."""
        problem, point, c = self.problem, iterate.point, iterate.subproblem.penalty
        self.system.linearize(point, iterate.multipliers)
        lower = np.concatenate((problem.lower, problem.row_lower))
        upper = np.concatenate((problem.upper, problem.row_upper))
        values = np.concatenate((point.x, point.rows - iterate.change))
        is_equality = lower == upper
        forces = iterate.lagrangian_gradient
        if self.steps == 1 and (given := problem.original.start_bound_duals) is not None:
            forces = problem.objective_weight * given[problem.layout.variables]  # they know the last active set
        targets = values + np.concatenate((-forces, iterate.multipliers))
        for guess in range(1, MOST_GUESSES + 1):  # noqa: B007
            bounds = clip(targets, lower, upper)
            is_active = (bounds != targets) | is_equality
            solution = self._solve_equalities(iterate, is_active, np.where(is_active, bounds - values, 0.0))
            if solution is None:
                return None
            dx, multipliers, forces = solution
            row_change = problem.jacobian.times(point.jacobian, dx) - (multipliers - iterate.multipliers) / c
            targets = np.where(
                is_active, bounds + np.concatenate((-forces, multipliers)), values + np.concatenate((dx, row_change))
            )
            new_bounds = clip(targets, lower, upper)
            if largest(np.where(is_active, new_bounds - bounds, new_bounds - targets)) <= 1e-11:
                break
        else:
            return None
        n = problem.n
        new_point = problem.differentiated(np.where(is_active[:n], bounds[:n], problem.clip(point.x + dx)))
        if new_point is None:
            return None
        self.point = new_point
        return self._iterate(iterate.subproblem, multipliers, Step(0.0, largest(dx), 0.0, 1.0, guess))

    def _solve_equalities(
        self, iterate: Iterate, is_active: Mask, moves: Vector
    ) -> tuple[Vector, Vector, Vector] | None:
        """The step, the new multipliers, and the forces on the held variables, when active values make these moves."""
        n, system = self.problem.n, self.system
        is_held = np.concatenate((is_active[:n], ~is_active[n:]))
        if not system.factor(
            HELD * is_held[:n] + self.damping, np.where(is_held[n:], HELD, 1 / iterate.subproblem.penalty)
        ):
            return None
        known = np.where(is_held, np.concatenate((moves[:n], -iterate.multipliers)), 0.0)
        residual = np.concatenate((-iterate.lagrangian_gradient, moves[n:]))
        if known.any():
            residual -= system.times(known)
        rest = system.solve(np.where(is_held, 0.0, residual))
        if rest is None:
            return None
        step = np.where(is_held, known, rest)
        return step[:n], iterate.multipliers + step[n:], iterate.lagrangian_gradient + system.times(step)[:n]
