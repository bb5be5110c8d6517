"""Notices within an attempt that the iterates run away, and tries their last step as a ray."""

import numpy as np

from alrel._native import distance
from alrel._types import Vector
from alrel.attempts.progress import Candidate
from alrel.problem.curvature import curvature_at
from alrel.problem.scaled import Point, ScaledProblem
from alrel.verdicts.unbounded import STRICT, Ray, falls_along, ray_along

FIRST_DISTANCE, GROWTH = 100.0, 3.0  # from the start, in the first scales; and from one trial to the next


class Runaway:
    def __init__(self, problem: ScaledProblem, start: Point) -> None:
        self.problem, self.start = problem, start  # the attempt's scales may follow the iterates, but these stay
        self.last, self.last_tried = (problem, start), start.x
        self.due = FIRST_DISTANCE

    def ray(self, scaled: ScaledProblem, point: Point, feasible: Candidate | None) -> Ray | None:
        """`point` is the next iterate, and `feasible` one that meets the rows."""
        problem, x, before, self.last = self.problem, self._x(scaled, point), self.last, (scaled, point)
        if (length := distance(x, self.start.x)) < self.due:
            return None
        step = x - self._x(*before)
        # The last step is the more exact where the steps converge across the ray, and the longer way where they zigzag.
        way, self.last_tried, self.due = x - self.last_tried, x, GROWTH * length
        is_quadratic = problem.layout.is_quadratic_program and problem.has_curvature
        for direction in (step, way):
            if is_quadratic and (proved := ray_along(problem, self.start, direction)) is not None:
                return Ray(proved)
            if is_quadratic and not self._bends_down(direction):
                continue
            if feasible is not None and (
                ray := falls_along(problem, self._x(feasible.problem, feasible.point), direction)
            ):
                return ray
        return None

    def _x(self, scaled: ScaledProblem, point: Point) -> Vector:
        return point.x if scaled is self.problem else self.problem.scaled_x(scaled.original_x(point.x))

    def _bends_down(self, direction: Vector) -> bool:
        curvature = curvature_at(self.problem, self.start, np.zeros(self.problem.m))
        bend = curvature.matrix.symmetric_times(curvature.entries, direction).dot(direction)
        return bool(bend < -STRICT * curvature.over(abs(direction)).dot(abs(direction)))
