"""Compares points with a solution, by values of the user's own functions alone."""

import numpy as np

from alrel.judgement.optimality import Optimality
from alrel.model.point import KktPoint, violations
from alrel.model.problem import Problem
from alrel.runtime.arrays import ROUNDING, Vector, clip

PRICE_MARGIN = 3  # on what a violation gains by its dual, which is only a first-order estimate


class Incumbent:
    def __init__(self, model: Problem, point: KktPoint, test: Optimality, sense: float) -> None:
        self.model = model
        self.point = point
        self.sense = sense
        self.tol = test.options.tol
        self.prices = PRICE_MARGIN * abs(point.duals)
        self.resolution = test.resolution / abs(test.problem.objective_weight)

    def gain_at(self, x: Vector) -> float:
        """Returns how much better the objective is at x, or zero unless x is feasible and the gain counts."""
        model = self.model
        x = clip(x, model.lower, model.upper)
        objective, constraints = model.values(x)
        lacking = abs(violations(model, x, constraints))
        gain = self.sense * (self.point.objective - objective) - self.prices.dot(lacking)
        if not self.resolution < gain < np.inf:
            return 0.0
        violated = np.flatnonzero(lacking)
        if len(violated):
            terms = model.constraint_terms(x, violated)
            allowed = self.tol * np.minimum(terms, 1.0) + ROUNDING * (terms + abs(constraints[violated]))
            already = abs(violations(model, self.point.x, self.point.constraints))[violated]
            if not (lacking[violated] <= allowed + already).all():
                return 0.0
        return float(gain)
