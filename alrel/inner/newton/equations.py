"""The inner solver of a model that its constraints alone decide: Newton's method on them, within the bounds.

With nothing to weigh against them, the subproblem is to minimize their squared violations. A barrier would only
push the start away, and its multipliers would bend the steps. So this takes Gauss-Newton steps, which on a regular
square system are Newton's. It gives up early, and the interior method takes over.
"""

import numpy as np

from alrel.inner.solver import Failure, InnerSolver
from alrel.iteration import SMALL_ERROR, Iterate, Record, State, Step
from alrel.linalg.factors import last_factors
from alrel.linalg.kkt import HELD, KktSystem
from alrel.model.bounds import push_inside
from alrel.options import Options, Settings
from alrel.runtime.arrays import ROUNDING, Vector, clip, largest, norm
from alrel.scaling.feasibility import relative_violation
from alrel.scaling.scaled import SMALL_VARIABLE, Point, ScaledProblem


class EquationSettings(Settings):
    # Levenberg's, in turn: smaller singular values are cut off. The first is as good as none.
    dampings: tuple[float, ...] = (1e-15, 1e-10, *np.geomspace(1e-6, 10, 8).tolist())
    singular: float = 1e11  # a larger solution for a right side of ones shows room to move
    most_halvings: int = 6  # then more damping does better
    decrease: float = 1e-3  # of the violation, in a full step
    natural_decrease: float = 0.25  # or else of the next step, by Deuflhard's natural test
    most_growth: float = 1e3  # of the violation, under that test
    closest: float = 1e-8  # the share of its distance to a bound that a step leaves to a variable
    closest_if_cut: float = 1e-2  # and if the step would have crossed the bound
    patience: int = 12  # steps without halving the least violation so far


class EquationNewton(InnerSolver):
    def __init__(self, state: State, options: Options) -> None:
        super().__init__(state, options)
        self.system, self.settings, self.record = KktSystem(self.problem), EquationSettings.of(options), Record()
        self.system.solver.pivot_strictly()

    @staticmethod
    def placed(problem: ScaledProblem, x: Vector, options: Options) -> Vector:
        """A start inside the bounds is kept. On a bound, derivatives may vanish or not exist."""
        is_inside = (problem.lower < x) & (x < problem.upper)
        return np.where(is_inside, x, push_inside(x, problem.lower, problem.upper, SMALL_ERROR))

    def step(self) -> Iterate | Failure:
        problem, settings, trials = self.problem, self.settings, 0
        if self.state.iterate is None:
            return self._iterate(self.state.start.point, Step())
        point = self.state.iterate.point
        for k, damping in enumerate(settings.dampings if self.record.idle < settings.patience else ()):
            if not self._factor(damping) or (move := self._move_toward(point.constraints)) is None:
                continue
            for halvings in range(settings.most_halvings + 1):
                trials, length = trials + 1, 2.0**-halvings
                new = problem.evaluate(self._within_bounds(point.x, length * move * self.units))
                if new and self._is_better(new, move, length) and problem.differentiate(new):
                    return self._iterate(new, Step(0.0, largest(move * self.units), damping * (k > 0), length, trials))
        return Failure.NO_STEP

    def _iterate(self, point: Point, step: Step) -> Iterate | Failure:
        """Each step is computed in the units of its own point, in which every row's largest entry is 1."""
        problem, self.units = self.problem, np.maximum(abs(point.x), SMALL_VARIABLE)
        slopes = problem.jacobian.weighted_row_maxima(point.jacobian, self.units)
        self.weights = 1 / np.where(slopes, slopes, 1.0)
        # A start says little of the scale of a variable whose column is small. Ruiz's step goes half the way.
        strengths = problem.jacobian.weighted_column_maxima(point.jacobian, self.weights) * self.units
        self.units /= np.sqrt(np.where(strengths, strengths, 1.0))
        rows, columns = problem.layout.jacobian_pattern
        self.system.set_jacobian(point.jacobian * self.weights[rows] * self.units[columns])
        shifts = problem.shifts(point.constraints)
        self.is_active, self.violation = ~problem.is_inequality | (shifts != 0), norm(self.weights * shifts)
        self.record.beats(self.violation)
        if (multipliers := self._multipliers(point)) is None:
            return Failure.SADDLE
        y, t = problem.lagrangian_gradient(point, multipliers), np.zeros(problem.m)
        return Iterate(problem, self.state.subproblem, point, point.x, multipliers, y, y, t, -shifts, step)

    def _multipliers(self, point: Point) -> Vector | None:
        """Those that cancel the objective's gradient, once they are of use. None where the point may be a saddle."""
        problem, zeros = self.problem, np.zeros(self.problem.m)
        if not problem.has_objective or relative_violation(problem, point) > self.options.loosest_tol:
            return zeros
        if self._factor(self.settings.dampings[0]):
            response = self.system.solve(np.concatenate((problem.layout.irregular_signs, zeros)))
            solution = self.system.solve(np.concatenate((-self.units * point.gradient, zeros)))
            if response is not None and largest(response) < self.settings.singular and solution is not None:
                return self.weights * solution[problem.n :] * self.is_active
        return None

    def _factor(self, damping: float) -> bool:
        self.damping = damping
        is_regular = self.system.factor(damping, np.where(self.is_active, damping, HELD))
        last_factors(self.problem.layout).scales = np.concatenate((self.units, self.weights))
        return is_regular

    def _move_toward(self, values: Vector) -> Vector | None:
        """The move, in `units`, that would meet constraints with these values."""
        shifts = self.weights * self.problem.shifts(values)
        if (solution := self.system.solve(np.concatenate((np.zeros(self.problem.n), shifts)))) is None:
            return None
        move, weights = solution[: self.problem.n], solution[self.problem.n :]
        # Dependent equations that disagree have huge weights. Under little damping, their rounding is all of the move.
        return None if ROUNDING * largest(weights) > self.damping * largest(move) else move

    def _is_better(self, new: Point, move: Vector, length: float) -> bool:
        """By the violation, or by Deuflhard's natural test: the same matrix asks for a shorter move from there."""
        settings, violation = self.settings, norm(self.weights * self.problem.shifts(new.constraints))
        if violation < (1 - settings.decrease * length) * self.violation:
            return True
        following = self._move_toward(new.constraints) if violation <= settings.most_growth * self.violation else None
        return following is not None and norm(following) < (1 - settings.natural_decrease * length) * norm(move)

    def _within_bounds(self, x: Vector, move: Vector) -> Vector:
        """Each variable stops short of its own bound, so that one of them cannot hold up the others."""
        problem, settings = self.problem, self.settings
        bounds = np.where(move > 0, problem.upper, problem.lower)
        overshoots = move / (bounds - x) - 1
        short = bounds - (bounds - x) * clip(overshoots, settings.closest, settings.closest_if_cut)
        return problem.clip(np.where((overshoots > -settings.closest) & (bounds != x), short, x + move))
