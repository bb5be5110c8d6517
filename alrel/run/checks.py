"""Notices within a run that the model may be infeasible, or unbounded."""

import numpy as np

from alrel._native import distance
from alrel.iteration import Candidate, Iterate, Phase, Record
from alrel.judgement.infeasible import STUCK, reachable_share
from alrel.judgement.unbounded import RAYS, Ray, falls_along, ray_along
from alrel.options import Settings
from alrel.runtime.arrays import Vector
from alrel.scaling.curvature import curvature_at
from alrel.scaling.scaled import Point, ScaledProblem


class CheckSettings(Settings):
    checks_infeasibility: bool = True
    idle: int = 8  # iterations in which the violation has not halved, before the multipliers are looked at
    idle_in_restoration: int = 25  # after so many, they need not look like a certificate
    first_distance: float = 100  # from the start, in the first scales, at which a ray is tried
    growth: float = 3  # of the distance, from one trial to the next


class InfeasibilityCheck:
    """It decides nothing, so it can afford to be wrong. It asks for a certificate once."""

    def __init__(self, settings: CheckSettings) -> None:
        self.settings, self.violation, self.has_asked = settings, Record(), not settings.checks_infeasibility

    def is_due(self, iterate: Iterate, violation: float, ends_subproblem: bool) -> bool:
        """When the violation stays while the multipliers look like a certificate, or a restoration drags on."""
        if self.has_asked or (not ends_subproblem and self.violation.beats(violation)):
            return False
        idle, is_restoring = self.violation.idle, iterate.step.phase is Phase.RESTORATION
        is_slow = idle >= self.settings.idle or (ends_subproblem and idle > 0 and not is_restoring)
        is_long = is_restoring and idle >= self.settings.idle_in_restoration
        self.has_asked = is_long or (is_slow and reachable_share(*iterate.candidate) < STUCK)
        return self.has_asked


class UnboundednessCheck:
    """Tries the last step as a ray, once the iterates are far from the start."""

    def __init__(self, problem: ScaledProblem, start: Point, settings: CheckSettings) -> None:
        self.problem, self.start, self.settings = problem, start, settings  # these scales stay, if the run's change
        self.last, self.last_tried, self.due = start.x, start.x, settings.first_distance

    def ray(self, iterate: Iterate, feasible: Candidate | None) -> Ray | None:
        """`feasible` is a point that meets the constraints."""
        problem, x, before = self.problem, self._x(iterate), self.last
        self.last = x
        if (length := distance(x, self.start.x)) < self.due:
            return None
        # The last step is the more exact where the steps converge across the ray, and the longer way where they zigzag.
        way, self.last_tried, self.due = x - self.last_tried, x, self.settings.growth * length
        is_quadratic = problem.layout.is_quadratic_program and problem.has_curvature
        for direction in (x - before, way):
            if is_quadratic and (proved := ray_along(problem, self.start, direction)) is not None:
                return Ray(proved)
            may_fall = not is_quadratic or self._has_negative_curvature(direction)
            if may_fall and feasible and (ray := falls_along(problem, self._x(feasible), direction)):
                return ray
        return None

    def _x(self, at: Iterate | Candidate) -> Vector:
        return at.point.x if at.problem is self.problem else self.problem.scaled_x(at.problem.original_x(at.point.x))

    def _has_negative_curvature(self, direction: Vector) -> bool:
        hessian = curvature_at(self.problem, self.start, np.zeros(self.problem.m))
        curvature = hessian.matrix.symmetric_times(hessian.entries, direction).dot(direction)
        return bool(curvature < -RAYS.strict * hessian.over(abs(direction)).dot(abs(direction)))
