"""The subproblem as a smooth function on a box, which is all that a gradient-based solver needs."""

import math
from abc import abstractmethod
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from alrel.inner.solver import GRADIENT, Failure, InnerSolver
from alrel.iteration import Iterate, Step, Subproblem
from alrel.runtime.arrays import Vector
from alrel.scaling.scaled import Point, ScaledProblem


@dataclass(slots=True)
class Sample:
    point: Point
    value: float
    multipliers: Vector
    change: Vector


@dataclass(slots=True)
class Differentiated(Sample):
    lagrangian_gradient: Vector
    gradient: Vector

    @property
    def x(self) -> Vector:
        return self.point.x


Iterates = Generator[Iterate, None, None]


class SmoothSubproblem:
    def __init__(self, problem: ScaledProblem, subproblem: Subproblem) -> None:
        self.problem = problem
        self.subproblem = subproblem
        self.no_error = np.zeros(problem.m)

    def sample(self, x: Vector) -> Sample | None:
        """Evaluates the subproblem at x. It returns None outside a function's domain."""
        point = self.problem.evaluate(x)
        if point is None:
            return None
        sample = self._sample(point)
        return sample if math.isfinite(sample.value) else None

    def differentiate(self, sample: Sample | None) -> Differentiated | None:
        if sample is None or not self.problem.differentiate(sample.point):
            return None
        return self._with_gradient(sample)

    def revisit(self, point: Point) -> Differentiated:
        """Takes over a differentiated point from another subproblem, which costs no evaluation."""
        return self._with_gradient(self._sample(point))

    def iterate(self, at: Differentiated, step: Step) -> Iterate:
        y = self.problem.projected_gradient(at.x, at.gradient)
        residuals = at.lagrangian_gradient, y, at.change, self.no_error
        return Iterate(self.problem, self.subproblem, at.point, at.x, at.multipliers, *residuals, step)

    def _sample(self, point: Point) -> Sample:
        value, multipliers, change = self.subproblem.constraint_terms(self.problem, point.constraints)
        return Sample(point, point.objective + value + self.subproblem.proximal_term(point.x), multipliers, change)

    def _with_gradient(self, sample: Sample) -> Differentiated:
        plain = self.problem.lagrangian_gradient(sample.point, sample.multipliers)
        gradient = plain
        if weight := self.subproblem.proximal_weight:
            gradient = plain + weight * (sample.point.x - self.subproblem.center)
        return Differentiated(sample.point, sample.value, sample.multipliers, sample.change, plain, gradient)


class GradientSolver(InnerSolver):
    traits = GRADIENT
    _subproblem: Subproblem | None = None  # the one that `_iterates` belong to
    _iterates: Iterates

    @abstractmethod
    def iterates(self, function: SmoothSubproblem, start: Differentiated) -> Iterates:
        """Yields the start itself, and then iterates until the solver can get no further."""

    def step(self) -> Iterate | Failure:
        state = self.state
        if state.subproblem is not self._subproblem:
            self.close()
            function = SmoothSubproblem(self.problem, state.subproblem)
            self._subproblem = state.subproblem
            point = state.iterate.point if state.iterate else state.start.point
            self._iterates = self.iterates(function, function.revisit(point))
        return next(self._iterates, Failure.NO_STEP)

    def close(self) -> None:
        if self._subproblem:
            self._iterates.close()
