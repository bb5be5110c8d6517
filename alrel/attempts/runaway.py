"""Notices within an attempt that the iterates run away, and tries their last step as a ray."""

import numpy as np

from alrel._native import largest
from alrel._types import Vector
from alrel.problem.curvature import curvature_at
from alrel.problem.scaled import Point, ScaledProblem
from alrel.verdicts.unbounded import STRICT, Ray, falls_along, ray_along

FIRST_DISTANCE, GROWTH = 100.0, 3.0  # from the start, in the first scales; and from one trial to the next


class Runaway:
    def __init__(self, problem: ScaledProblem, start: Point) -> None:
        self.problem, self.start = problem, start  # the attempt's scales may follow the iterates, but these stay
        self.last = self.last_tried = start.x
        self.due = FIRST_DISTANCE

    def ray(self, x: Vector, feasible: Vector | None) -> Ray | None:
        """`x` is the next iterate, and `feasible` a point that meets the rows. All are in the user's units."""
        problem, x = self.problem, self.problem.scaled_x(x)
        step, self.last = x - self.last, x
        if (distance := largest(x - self.start.x)) < self.due:
            return None
        # The last step is the more exact where the steps converge across the ray, and the longer way where they zigzag.
        way, self.last_tried, self.due = x - self.last_tried, x, GROWTH * distance
        is_quadratic = problem.layout.is_quadratic_program and problem.has_curvature
        for direction in (step, way):
            if is_quadratic and (proved := ray_along(problem, self.start, direction)) is not None:
                return Ray(proved)
            if is_quadratic and not self._bends_down(direction):
                continue
            if feasible is not None and (ray := falls_along(problem, problem.scaled_x(feasible), direction)):
                return ray
        return None

    def _bends_down(self, direction: Vector) -> bool:
        curvature = curvature_at(self.problem, self.start, np.zeros(self.problem.m))
        bend = curvature.matrix.symmetric_times(curvature.entries, direction).dot(direction)
        return bool(bend < -STRICT * curvature.over(abs(direction)).dot(abs(direction)))
