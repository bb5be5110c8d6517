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
        self.system = KktSystem(self.problem)
        self.settings = EquationSettings.of(options)
        self.record = Record()
        self.system.solver.pivot_strictly()

    @staticmethod
    def placed(problem: ScaledProblem, x: Vector, options: Options) -> Vector:
        """Moves x off its bounds, where derivatives may vanish or not exist. A start inside them is kept."""
        is_inside = (problem.lower < x) & (x < problem.upper)
        return np.where(is_inside, x, push_inside(x, problem.lower, problem.upper, SMALL_ERROR))

    def step(self) -> Iterate | Failure:
        problem = self.problem
        settings = self.settings
        if self.state.iterate is None:
            return self._iterate(self.state.start.point, Step())
        if self.record.idle >= settings.patience:
            return Failure.NO_STEP
        point = self.state.iterate.point
        trials = 0
        for k, damping in enumerate(settings.dampings):
            if not self._factor(damping):
                continue
            move = self._move_toward(point.constraints)
            if move is None:
                continue
            for halvings in range(settings.most_halvings + 1):
                trials += 1
                length = 2.0**-halvings
                new = problem.evaluate(self._within_bounds(point.x, length * move * self.units))
                if new and self._is_better(new, move, length) and problem.differentiate(new):
                    regularization = damping if k > 0 else 0.0
                    return self._iterate(new, Step(0.0, largest(move * self.units), regularization, length, trials))
        return Failure.NO_STEP

    def _iterate(self, point: Point, step: Step) -> Iterate | Failure:
        """Returns the iterate at a point, and sets up the next step in units where every row's largest entry is 1."""
        problem = self.problem
        self.units = np.maximum(abs(point.x), SMALL_VARIABLE)
        slopes = problem.jacobian.weighted_row_maxima(point.jacobian, self.units)
        self.weights = 1 / np.where(slopes, slopes, 1.0)
        # A start says little of the scale of a variable whose column is small. Ruiz's step goes half the way.
        column_maxima = problem.jacobian.weighted_column_maxima(point.jacobian, self.weights) * self.units
        self.units /= np.sqrt(np.where(column_maxima, column_maxima, 1.0))
        rows, columns = problem.layout.jacobian_pattern
        self.system.set_jacobian(point.jacobian * self.weights[rows] * self.units[columns])

        shifts = problem.shifts(point.constraints)
        self.is_active = ~problem.is_inequality | (shifts != 0)
        self.violation = norm(self.weights * shifts)
        self.record.beats(self.violation)
        multipliers = self._multipliers(point)
        if multipliers is None:
            return Failure.SADDLE
        y = problem.lagrangian_gradient(point, multipliers)
        t = np.zeros(problem.m)
        return Iterate(problem, self.state.subproblem, point, point.x, multipliers, y, y, t, -shifts, step)

    def _multipliers(self, point: Point) -> Vector | None:
        """Returns the multipliers that cancel the objective's gradient, or zeros until they are of use.

        It returns None where the constraints leave room to move, so that the point may be a saddle.
        """
        problem = self.problem
        zeros = np.zeros(self.problem.m)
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
        """Returns the move, in `units`, that would meet constraints with these values."""
        n = self.problem.n
        shifts = self.weights * self.problem.shifts(values)
        solution = self.system.solve(np.concatenate((np.zeros(n), shifts)))
        if solution is None:
            return None
        move, duals = solution[:n], solution[n:]
        # Dependent equations that disagree have huge duals. Under little damping, their rounding is all of the move.
        if ROUNDING * largest(duals) > self.damping * largest(move):
            return None
        return move

    def _is_better(self, new: Point, move: Vector, length: float) -> bool:
        """Tells whether the violation falls, or the point passes Deuflhard's natural test.

        It passes if the same matrix asks for a shorter move from there.
        """
        settings = self.settings
        violation = norm(self.weights * self.problem.shifts(new.constraints))
        if violation < (1 - settings.decrease * length) * self.violation:
            return True
        if not violation <= settings.most_growth * self.violation:
            return False
        following = self._move_toward(new.constraints)
        return following is not None and norm(following) < (1 - settings.natural_decrease * length) * norm(move)

    def _within_bounds(self, x: Vector, move: Vector) -> Vector:
        """Returns x after the move. Each variable stops short of its own bound, so that none holds up the others."""
        problem = self.problem
        settings = self.settings
        bounds = np.where(move > 0, problem.upper, problem.lower)
        overshoots = move / (bounds - x) - 1
        short = bounds - (bounds - x) * clip(overshoots, settings.closest, settings.closest_if_cut)
        return problem.clip(np.where((overshoots > -settings.closest) & (bounds != x), short, x + move))
