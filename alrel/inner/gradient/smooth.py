"""The subproblem as a smooth function on a box, which is all that a gradient-based solver needs."""

import math
from dataclasses import dataclass

import numpy as np

from alrel._types import Vector
from alrel.problem.scaled import Point, ScaledProblem
from alrel.subproblem import Iterate, Step, Subproblem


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


class SmoothSubproblem:
    def __init__(self, problem: ScaledProblem, subproblem: Subproblem) -> None:
        self.problem, self.subproblem = problem, subproblem
        self.no_error = np.zeros(problem.m)

    def sample(self, x: Vector) -> Sample | None:
        """None outside a function's domain."""
        point = self.problem.evaluate(x)
        sample = point and self._sample(point)
        return sample if sample and math.isfinite(sample.value) else None

    def differentiate(self, sample: Sample | None) -> Differentiated | None:
        return self._with_gradient(sample) if sample and self.problem.differentiate(sample.point) else None

    def revisit(self, point: Point) -> Differentiated:
        """A differentiated point from another subproblem costs no evaluation."""
        return self._with_gradient(self._sample(point))

    def iterate(self, at: Differentiated, step: Step) -> Iterate:
        y = self.problem.projected_gradient(at.x, at.gradient)
        return Iterate(
            self.subproblem, at.point, at.x, at.multipliers, at.lagrangian_gradient, y, at.change, self.no_error, step
        )

    def _sample(self, point: Point) -> Sample:
        value, multipliers, change = self.subproblem.row_terms(self.problem, point.rows)
        return Sample(point, point.objective + value + self.subproblem.proximal_term(point.x), multipliers, change)

    def _with_gradient(self, sample: Sample) -> Differentiated:
        reduced = self.problem.lagrangian_gradient(sample.point, sample.multipliers)
        gradient = self.subproblem.add_proximal_gradient(reduced, sample.point.x)
        return Differentiated(sample.point, sample.value, sample.multipliers, sample.change, reduced, gradient)
