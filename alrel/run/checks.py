"""Notices within a run that the model may be infeasible or unbounded, or that kinks or a domain cut the steps short."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from alrel._native import distance
from alrel.iteration import Candidate, Iterate, Phase, Record, Step
from alrel.judgement.infeasible import STUCK, reachable_share
from alrel.judgement.unbounded import RAYS, Ray, falls_along, ray_along
from alrel.model.problem import Problem
from alrel.options import Settings
from alrel.runtime.arrays import ROUNDING, Vector
from alrel.scaling.curvature import curvature_at
from alrel.scaling.domain import DomainWatch
from alrel.scaling.feasibility import assess
from alrel.scaling.scaled import Point, ScaledProblem

if TYPE_CHECKING:
    from alrel.reformulation.epigraphs import WithEpigraphs  # start-up time


class CheckSettings(Settings):
    checks_infeasibility: bool = True
    idle: int = 8  # iterations in which the violation has not halved, before the multipliers are looked at
    long_idle: int = 25  # after so many, it is enough that typical moves cannot remove the violation
    first_distance: float = 100  # from the start, in the first scales, at which a ray is tried
    growth: float = 3  # of the distance, from one trial to the next
    runaway_distance: float = 10  # from the start, in the first scales, beyond which the objective is watched
    halvings: int = 3  # so many show a step that the line search has cut short
    bend: float = 0.1  # of a term's change along such a step: a larger second difference shows a kink
    cuts_at_kinks: int = 3  # so many steps that end at a kink are a stall
    memory: float = 0.8  # the weight of earlier steps, in the count of those that a domain has cut
    cuts_at_domain: float = 3.0  # a count that three of five steps keep up


class InfeasibilityCheck:
    """It decides nothing, so it can afford to be wrong. It asks for a certificate once."""

    def __init__(self, settings: CheckSettings) -> None:
        self.settings = settings
        self.violation = Record()
        self.has_asked = not settings.checks_infeasibility

    def is_due(self, iterate: Iterate, ends_subproblem: bool) -> bool:
        """It is due if the violation stays under multipliers like a certificate's."""
        if self.has_asked:
            return False
        if not ends_subproblem and self.violation.beats(assess(iterate.problem, iterate.point).original_violation):
            return False
        idle = self.violation.idle
        is_restoring = iterate.step.phase is Phase.RESTORATION
        is_slow = idle >= self.settings.idle or (ends_subproblem and idle > 0 and not is_restoring)
        if is_slow:
            most = 1.0 if idle >= self.settings.long_idle else STUCK
            self.has_asked = reachable_share(*iterate.candidate) < most
        return self.has_asked


class ArrivalCheck:
    """Notices that a search stays at a conflict which is known. Its last digits would cost most of its iterations."""

    def __init__(self, is_known: Callable[[Candidate], bool], settings: CheckSettings) -> None:
        self.is_known = is_known
        self.settings = settings
        self.in_a_row = 0

    def has_arrived(self, at: Candidate) -> bool:
        self.in_a_row = self.in_a_row + 1 if self.is_known(at) else 0
        return self.in_a_row >= self.settings.idle


class UnboundednessCheck:
    """Tries the last step as a ray, once the iterates are far from the start."""

    def __init__(self, problem: ScaledProblem, start: Point, settings: CheckSettings) -> None:
        self.problem = problem  # these scales stay, if the run's change
        self.start = start
        self.settings = settings
        self.last = self.last_tried = start.x
        self.due = settings.first_distance
        self.distance = 0.0  # of the last iterate from the start

    def ray(self, iterate: Iterate, feasible: Candidate | None) -> Ray | None:
        """`feasible` is a point that meets the constraints."""
        problem, x = self.problem, self._x(iterate)
        before, self.last = self.last, x
        self.distance = length = distance(x, self.start.x)
        if length < self.due:
            return None
        # The last step is the more exact where the steps converge across the ray, and the longer way where they zigzag.
        directions = x - before, x - self.last_tried
        self.last_tried = x
        self.due = self.settings.growth * length
        is_quadratic = problem.layout.is_quadratic_program and problem.has_curvature
        for direction in directions:
            if is_quadratic and (proved := ray_along(problem, self.start, direction)) is not None:
                return Ray(proved)
            may_fall = not is_quadratic or self._has_negative_curvature(direction)
            if may_fall and feasible and (ray := falls_along(problem, self._x(feasible), direction)):
                return ray
        return None

    def _x(self, at: Iterate | Candidate) -> Vector:
        if at.problem is self.problem:
            return at.point.x
        return self.problem.scaled_x(at.problem.original_x(at.point.x))

    def _has_negative_curvature(self, direction: Vector) -> bool:
        hessian = curvature_at(self.problem, self.start, np.zeros(self.problem.m))
        curvature = hessian.matrix.symmetric_times(hessian.entries, direction).dot(direction)
        return bool(curvature < -RAYS.strict * hessian.over(abs(direction)).dot(abs(direction)))


class RunawayCheck:
    """Notices an objective that falls by ever less, each time that the iterates' distance from the start doubles."""

    def __init__(self, tol: float, settings: CheckSettings) -> None:
        self.tol = tol
        self.due = settings.runaway_distance
        self.objectives: list[float] = []  # at each doubling, as they are minimized
        # While the objective levels off, a fall that no longer counts: tol of the objective, or of its fall so far.
        self.allowance: float | None = None

    def has_levelled(self, distance: float, objective: float, first_objective: float) -> bool:
        """Tells whether no more than the allowance is left, if the falls go on as a geometric series."""
        if distance < self.due:
            return False
        self.due = 2 * distance
        self.objectives.append(objective)
        if len(self.objectives) < 3:
            return False
        allowance = self.tol * min(first_objective - objective, max(abs(objective), 1.0))
        before, last = -np.diff(self.objectives[-3:])
        if not -allowance <= last <= max(before, allowance):
            self.allowance = None
            return False
        self.allowance = allowance
        return bool(0 <= last < before and max(last, last * last / (before - last)) <= allowance)


class KinkCheck:
    """Counts the steps that end at a kink of the model as written. They would go on for hundreds of iterations."""

    def __init__(self, model: Problem, terms: "Callable[[], WithEpigraphs | None]", settings: CheckSettings) -> None:
        """`terms` gives all the model's nonsmooth terms. Few runs need them."""
        self.model = model
        self.last = model.start
        self.terms = terms
        self.settings = settings
        self.cuts = 0

    def has_stalled(self, x: Vector, step: Step) -> bool:
        """x is the point after the step, in that model's variables."""
        last, self.last = self.last, x
        if step.trials <= self.settings.halvings or step.length == 1:
            return False
        every = self.terms()
        if every is None:
            return False
        before, now, beyond = map(every.terms_at, (last, x, 2 * x - last))
        change = abs(now - before) + abs(beyond - now)
        is_bent = abs(before - 2 * now + beyond) > self.settings.bend * change + ROUNDING * abs(now)
        is_far_from_apex = every.is_norm & (now > change)
        if (is_bent & ~every.is_exact & ~is_far_from_apex).any():
            self.cuts += 1
        return self.cuts >= self.settings.cuts_at_kinks


class DomainCheck:
    """Tells the watch if a run ends with its steps cut short by a function's domain."""

    def __init__(self, watch: DomainWatch) -> None:
        self.watch = watch
        self.cuts = 0.0
        self.last: Vector | None = None

    def note_step(self) -> None:
        self.cuts *= CheckSettings.default.memory
        if self.watch.last_undefined is not None:
            self.cuts += 1
            self.last, self.watch.last_undefined = self.watch.last_undefined, None

    def end_run(self) -> None:
        if self.watch.ahead is None and self.cuts > CheckSettings.default.cuts_at_domain:
            self.watch.ahead = self.last
