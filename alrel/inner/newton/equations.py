"""The inner solver of a model that its rows alone decide: Newton's method on the rows, within the bounds.

With nothing to weigh against them, the subproblem is to minimize the rows' squared violations. A barrier would only
push the start away, and its multipliers would bend the steps. So this takes Gauss-Newton steps, which on a regular
square system are Newton's. It gives up early, and the interior method takes over.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from alrel._native import largest, norm
from alrel._types import Vector
from alrel.inner.newton.solver import NewtonSolver
from alrel.linalg.kkt import HELD, KktSystem
from alrel.options.declared import Options
from alrel.problem.bounds import clip, push_inside
from alrel.problem.row_sizes import relative_violation
from alrel.problem.scaled import ROUNDING, SMALL_VARIABLE, Point, ScaledProblem
from alrel.records import Record
from alrel.subproblem import NEARLY, Iterate, Setup, Step, Subproblem, Undecided

UNDAMPED = 1e-15
DAMPINGS = (UNDAMPED, 1e-10, *np.geomspace(1e-6, 10, 8).tolist())  # Levenberg's: smaller singular values are cut off
SINGULAR = 1e11  # a larger response to a unit force shows room to move
MOST_HALVINGS = 6
DECREASE, NATURAL_DECREASE = 1e-3, 0.25  # in a full step, of the violation or else of the step that it calls for
MOST_GROWTH = 1e3  # of the violation, under the natural test
CLOSEST, CLOSEST_IF_CUT = 1e-8, 1e-2  # the share of its distance to a bound that a step leaves to a variable
PATIENCE = 12  # steps without halving the least violation so far


class EquationNewton(NewtonSolver):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.system = KktSystem(self.problem, (np.empty(0, np.int32),) * 2)
        self.system.solver.pivot_strictly()
        self.nearly_feasible = setup.options.loosest_tol
        self.iterate: Iterate | None = None
        self.record = Record()

    @staticmethod
    def placed(problem: ScaledProblem, x: Vector, options: Options) -> Vector:
        """A start inside the bounds is kept. On a bound, derivatives may vanish or not exist."""
        is_inside = (problem.lower < x) & (x < problem.upper)
        return np.where(is_inside, x, push_inside(x, problem.lower, problem.upper, NEARLY))

    def solve(self, subproblem: Subproblem, accepts: Callable[[Iterate], bool]) -> Iterate:
        if self.iterate is None:
            self.iterate = self._arrive(subproblem, Step())
            if accepts(self.iterate):
                return self.iterate
        while self.record.idle < PATIENCE and (step := self._step()):
            self.iterate = self._arrive(subproblem, step)
            if accepts(self.iterate):
                return self.iterate
        return replace(self.iterate, failed=True)

    def _arrive(self, subproblem: Subproblem, step: Step) -> Iterate:
        """Each step is computed in the units of its own point, in which every row's largest slope is 1."""
        problem, point = self.problem, self.point
        self.units = np.maximum(abs(point.x), SMALL_VARIABLE)
        slopes = problem.jacobian.weighted_row_maxima(point.jacobian, self.units)
        self.weights = 1 / np.where(slopes, slopes, 1.0)
        # A start says little of the size of a variable that is weak in all its rows. Ruiz's step goes half the way.
        strengths = problem.jacobian.weighted_column_maxima(point.jacobian, self.weights) * self.units
        self.units /= np.sqrt(np.where(strengths, strengths, 1.0))
        rows, columns = problem.layout.jacobian_pattern
        self.system.set_jacobian(point.jacobian * self.weights[rows] * self.units[columns])
        shifts = problem.shifts(point.rows)
        self.is_active, self.violation = ~problem.is_inequality | (shifts != 0), norm(self.weights * shifts)
        self.record.beats(self.violation)
        multipliers = self._multipliers()
        reduced = problem.lagrangian_gradient(point, multipliers)
        return Iterate(subproblem, point, point.x, multipliers, reduced, reduced, np.zeros(problem.m), -shifts, step)

    def _multipliers(self) -> Vector:
        """Those that cancel the objective's gradient, once they are of use."""
        problem, n = self.problem, self.problem.n
        if not problem.has_objective or relative_violation(problem, self.point) > self.nearly_feasible:
            return np.zeros(problem.m)
        if self._factor(UNDAMPED):
            # Dependent equations leave room to move, and a stationary point may then be a saddle.
            response = self.system.solve(np.concatenate((problem.layout.irregular_signs, np.zeros(problem.m))))
            solution = self.system.solve(np.concatenate((-self.units * self.point.gradient, np.zeros(problem.m))))
            if response is not None and largest(response) < SINGULAR and solution is not None:
                return self.weights * solution[n:] * self.is_active
        raise Undecided

    def _factor(self, damping: float) -> bool:
        self.damping = damping
        return self.system.factor(damping, np.where(self.is_active, damping, HELD))

    def _move_toward(self, rows: Vector) -> Vector | None:
        """The move, in `units`, that would meet rows with these values."""
        shifts = self.weights * self.problem.shifts(rows)
        solution = self.system.solve(np.concatenate((np.zeros(self.problem.n), shifts)))
        if solution is None:
            return None
        move, weights = solution[: self.problem.n], solution[self.problem.n :]
        # Dependent rows that disagree have huge weights. Under little damping, their rounding would be all of the move.
        return None if ROUNDING * largest(weights) > self.damping * largest(move) else move

    def _step(self) -> Step | None:
        problem, trials = self.problem, 0
        for damping in DAMPINGS:
            if not self._factor(damping) or (move := self._move_toward(self.point.rows)) is None:
                continue
            for halvings in range(MOST_HALVINGS + 1):
                trials, length = trials + 1, 2.0**-halvings
                new = problem.evaluate(self._within_bounds(length * move * self.units))
                if new and self._is_better(new, move, length) and problem.differentiate(new):
                    self.point = new
                    return Step(0.0, largest(move * self.units), damping * (damping > UNDAMPED), length, trials)
        return None

    def _is_better(self, new: Point, move: Vector, length: float) -> bool:
        """By the violation, or by Deuflhard's natural test: the same matrix asks for a shorter move from there."""
        violation = norm(self.weights * self.problem.shifts(new.rows))
        if violation < (1 - DECREASE * length) * self.violation:
            return True
        following = self._move_toward(new.rows) if violation <= MOST_GROWTH * self.violation else None
        return following is not None and norm(following) < (1 - NATURAL_DECREASE * length) * norm(move)

    def _within_bounds(self, move: Vector) -> Vector:
        """Each variable stops short of its own bound, so that one of them cannot hold up the others."""
        problem, x = self.problem, self.point.x
        bounds = np.where(move > 0, problem.upper, problem.lower)
        overshoots = move / (bounds - x) - 1
        short = bounds - (bounds - x) * clip(overshoots, CLOSEST, CLOSEST_IF_CUT)
        return problem.clip(np.where((overshoots > -CLOSEST) & (bounds != x), short, x + move))
