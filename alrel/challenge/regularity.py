"""Tells whether a solution is regular, and so a strict minimum. That costs no evaluation of the model.

It is regular if its reduced Hessian is positive definite and defined, and no bound or constraint is weakly active or
degenerate. Everything here is scaled, so that slopes, curvatures and moves are about 1 where they matter.
"""

import numpy as np

from alrel.challenge.activity import Activity
from alrel.iteration import Candidate
from alrel.judgement.optimality import Optimality
from alrel.linalg.factors import last_factors
from alrel.options import Settings
from alrel.runtime.arrays import TINY, Vector, irregular_signs, largest
from alrel.runtime.lazy import cached


class RegularitySettings(Settings):
    flat: float = 1e-4  # a smaller curvature may be none
    third_derivative: float = 1e5  # the largest that is reckoned with
    faded: float = 1e-6  # of its mean on the way, a curvature that may be none too
    least_way: float = 1e-5  # that a variable must have come for that
    margin: float = 30  # on a curvature that is fading
    dependent: float = 1e10  # a response of the multipliers that shows dependent constraints
    least_length: float = 1e-3  # of a typical move, in proportion to which a bound must be nearer to be active


SETTINGS = RegularitySettings.default


class Regularity:
    def __init__(self, test: Optimality, first: Candidate | None) -> None:
        """`test` is the one that the solution has passed, and `first` the first iterate on the way."""
        self.test = test
        self.first = first
        self.problem = test.problem

    def holds(self) -> bool:
        is_in_doubt = self.test.degeneracy or self.may_be_flat or self.has_weak_bounds or self.is_curvature_undefined
        return not is_in_doubt or is_determined(self.test)

    @cached
    def variables(self) -> Activity:
        return Activity(self.test.point.x, self.problem.lower, self.problem.upper, self.test.residuals.z, self._length)

    @cached
    def constraints(self) -> Activity:
        problem, test = self.problem, self.test
        return Activity(
            test.point.constraints, problem.constraint_lower, problem.constraint_upper, -test.multipliers, self._length
        )

    @cached
    def has_weak_bounds(self) -> bool:
        if np.count_nonzero(self.variables.is_weak):
            return True
        return bool(len(self.problem.inequalities) and np.count_nonzero(self.constraints.is_weak))

    @property
    def is_curvature_undefined(self) -> bool:
        return self.problem.has_undefined_curvature(self.test.point.x)

    @cached
    def flat(self) -> float:
        """The curvature that may be none."""
        return max(SETTINGS.flat, SETTINGS.margin * (self._fading_curvature or self._faded_curvature or 0.0))

    @cached
    def _faded_curvature(self) -> float | None:
        """The least curvature, if a variable's was far larger on the way here, as it is if its unit is tiny."""
        first, problem, point = self.first, self.problem, self.test.point
        if first is None or self._response is None:
            return None
        start = problem.convert(first.point, first.problem)
        way = abs(start.x - point.x)
        # The slope changes with every variable, so one that has hardly moved says nothing.
        has_faded = abs((start.gradient - point.gradient) * self._response) * SETTINGS.faded > way + SETTINGS.least_way
        return 1 / largest(self._response[has_faded]) if np.count_nonzero(has_faded) else None

    @cached
    def _fading_curvature(self) -> float | None:
        """The curvature along Newton's step, if the rest of the way could cancel it, as it does at an inflection."""
        step = self.test.step
        length = largest(step.dx) if step else 0.0
        fading = min(1.0, SETTINGS.third_derivative * length)
        if step is None or fading < SETTINGS.flat:
            return None
        response = _response(self.test, slice(self.problem.n), step.dx / length)
        curvature = step.decrease / length**2 if response is None else 1 / (largest(response) + TINY)
        return curvature if curvature < fading else None

    @cached
    def sizes(self) -> Vector:
        """The variables' typical moves: the way that they have come, since a distant origin inflates their values."""
        x = self.test.point.x
        way = abs(x - self.problem.scaled_x(self.first.x)) if self.first else abs(x)
        return np.maximum(np.minimum(way, abs(x)), 1.0)

    @cached
    def _length(self) -> float:
        """The length of a move over which the objective changes by 1, if that is short."""
        return max(SETTINGS.least_length, float(max(1.0, self._mean_curvature()) ** -0.5))

    def _mean_curvature(self) -> float:
        """Returns that of the objective on the way here. It is large where all variables are on a tiny scale."""
        if self.first is None:
            return 0.0
        problem, point = self.problem, self.test.point
        way = problem.scaled_x(self.first.x) - point.x
        rise = problem.objective_weight * self.first.point.original_objective - point.objective
        bend = abs(rise - point.gradient.dot(way))
        return float(bend / way.dot(way)) if self.test.resolution < bend < np.inf and way.any() else 0.0

    @cached
    def may_be_flat(self) -> bool:
        if self._fading_curvature or self._faded_curvature:
            return True
        return self._response is None or not self.flat * largest(self._response) < 1

    @cached
    def flattest(self) -> Vector | None:
        """The direction of least curvature, by inverse iteration with the factors that the test has left."""
        step = self.test.step
        guess = step.dx if step and self._fading_curvature is not None else self._response
        if guess is None or not 0 < largest(guess) < np.inf:
            return None
        direction = _response(self.test, slice(self.problem.n), guess / largest(guess))
        return direction if direction is not None and 0 < largest(direction) < np.inf else None

    def curvature_along(self, direction: Vector) -> float:
        hessian = self.test.residuals.curvature
        return float(direction.dot(hessian.matrix.symmetric_times(hessian.entries, direction)))

    @cached
    def own_curvatures(self) -> Vector:
        """The magnitudes of the Hessian's diagonal."""
        curvatures = abs(self.test.residuals.curvature.diagonal)
        secants = self.problem.secants
        return curvatures if secants is None else np.fmin(curvatures, secants.recent_curvatures(self.test.multipliers))

    @cached
    def _response(self) -> Vector | None:
        return _response(self.test, slice(self.problem.n), self.problem.layout.irregular_signs)


def is_determined(test: Optimality) -> bool:
    """Tells whether the equations leave the point no freedom: they are as many as the variables, and independent."""
    problem = test.problem
    if problem.n != problem.m - len(problem.inequalities):
        return False
    response = _response(test, slice(problem.n, None), irregular_signs(problem.m))
    return response is not None and largest(response) < SETTINGS.dependent


def _response(test: Optimality, part: slice, forces: Vector) -> Vector | None:
    """Solves with the KKT matrix that the test has factored, for a right side and a result in some of the unknowns.

    A null vector among those makes the result huge. It returns None without such factors.
    """
    problem = test.problem
    size = problem.n + problem.m
    if problem.secants is not None or not test.has_factors():
        return None
    factors = last_factors(problem.layout)
    right_side = np.zeros(size)
    right_side[part] = forces
    return factors.scaled(factors.solve_in_own_scales(factors.scaled(right_side)))[part]
