"""The best points that the runs on one problem have seen."""

import math

from alrel.iteration import Candidate
from alrel.judgement.optimality import Optimality
from alrel.judgement.unbounded import RAYS
from alrel.model.problem import Problem
from alrel.options import Options
from alrel.runtime.arrays import largest
from alrel.scaling.feasibility import assess, relative_violation
from alrel.scaling.scaled import Point, ScaledProblem

STALE = 10  # iterations, after which going back to the best point loses much
EXACT_PENALTY = 2  # times the multipliers
CLEARLY_BETTER = 1e-4  # the relative decrease by which a feasible point outweighs a solution


def sense_of(problem: Problem, options: Options) -> float:
    """Returns the factor on the objective that makes it one to minimize."""
    is_turned = options.obj_scaling_factor < 0
    return -1.0 if problem.maximize != is_turned else 1.0


class BestPoints:
    def __init__(self, sense: float, options: Options, feasibility_tol: float | None = None) -> None:
        """A point counts as feasible up to `feasibility_tol`, which by default is what an acceptable point needs."""
        self.sense = sense
        self.options = options
        self.feasibility_tol = feasibility_tol or min(options.constr_viol_tol, options.loosest_tol)
        self.first: Candidate | None = None
        self.forget()

    def forget(self) -> None:
        self.overall: Candidate | None = None  # the feasible one with the best objective, or else the least infeasible
        self.strictly_feasible: Candidate | None = None  # the best of those that are feasible to tol
        self.overall_rank = (math.inf, math.inf)
        self._latest: Candidate | None = None
        self._age = 0  # of the best point, in iterations

    @property
    def has_feasible_point(self) -> bool:
        return self.overall_rank[0] == 0

    def is_feasible(self, problem: ScaledProblem, point: Point) -> bool:
        return relative_violation(problem, point) <= self.feasibility_tol

    def rank(self, problem: ScaledProblem, point: Point) -> tuple[float, float]:
        """Returns the violation, or zero if that is small, and then the minimized objective."""
        violation = relative_violation(problem, point)
        if violation <= self.feasibility_tol:
            violation = 0.0
        return violation, self.sense * point.original_objective

    def consider(self, candidate: Candidate) -> None:
        """Keeps the candidate if it is the best so far."""
        problem, point, _ = candidate
        self.first = self.first or candidate
        self._age += 1
        if problem.objective_weight:
            self._latest = candidate
        violation, objective = rank = self.rank(problem, point)
        if rank <= self.overall_rank and math.isfinite(objective):
            # An infeasible point that has diverged is of no use, whatever its violation.
            has_diverged = violation and self.overall and largest(point.x) > RAYS.far
            if not has_diverged:
                self.overall, self.overall_rank = candidate, rank
                self._age = 0
        known = self.strictly_feasible
        is_outdone = known and self.sense * known.point.original_objective <= objective
        if not is_outdone and relative_violation(problem, point) <= self.options.tol:
            self.strictly_feasible = candidate

    def to_go_on_from(self) -> Candidate | None:
        """Returns the best point, unless that is old and the exact penalty function is lower at the latest one.

        A run along curved constraints may lower the objective for long, without meeting them again.
        """
        best, latest = self.overall, self._latest
        if best is None or latest is None or self._age < STALE:
            return best
        problem = latest.problem
        prices = EXACT_PENALTY * abs(latest.multipliers)

        def merit(point: Point) -> float:
            return float(point.objective + prices.dot(abs(problem.shifts(point.constraints))))

        return latest if merit(latest.point) < merit(problem.convert(best.point, best.problem)) else best

    def knows_better(self, solution: Candidate) -> bool:
        """Tells whether a point that passes for feasible is better, by more than the tolerances explain."""
        best, options = self.strictly_feasible, self.options
        if best is None or not Optimality(*best, options).may_be_feasible(options.tol):
            return False
        problem, point, multipliers = solution
        decrease = point.objective - problem.objective_weight * best.point.original_objective
        prices = abs(multipliers).dot(assess(problem, point).terms) + abs(point.gradient).sum()
        return bool(decrease > CLEARLY_BETTER * (abs(point.objective) + 1e-2) + self.feasibility_tol * prices)
