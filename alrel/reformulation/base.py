"""A problem that has another's variables and constraints, and then some of its own."""

from dataclasses import replace

import numpy as np

from alrel.model.problem import Failure, Problem, Scales
from alrel.result import Result
from alrel.runtime.arrays import Mask, Vector


class Extended(Problem):
    def __init__(self, original: Problem, more_variables: int, more_constraints: int, is_hidden: bool = False) -> None:
        """Hidden constraints only define the hidden variables. They cannot be shifted, and no report names them."""
        self.original, self.maximize, self.stated_bounds = original, original.maximize, original.stated_bounds
        self.stated_terms = original.stated_terms
        self.n, self.m = len(original.lower), len(original.constraint_lower)
        self.more_variables, self.more_constraints = more_variables, more_constraints
        self.is_hidden = is_hidden
        if is_hidden or original.weights is not None:
            given = np.zeros((2, self.m + self.n)) if original.weights is None else original.weights
            self.weights = self.widened(given, np.inf if is_hidden else 0.0)

    def visible(self) -> Problem:
        return self.original.visible() if self.is_hidden else self

    def widened(self, values: Vector, added: float) -> Vector:
        """From the original's constraints and variables to these."""
        places = [self.m] * self.more_constraints + [self.m + self.n] * self.more_variables
        return np.insert(values, places, added, axis=-1)

    def immovable(self) -> Mask:
        return self.widened(self.original.immovable(), True)

    def user_scales(self) -> Scales:
        objective, constraints, variables = self.original.user_scales()
        more = np.ones(self.more_variables)
        variables = None if variables is None else np.r_[variables, more]
        return Scales(objective, np.r_[constraints, np.ones(self.more_constraints)], variables)

    def failure(self, x: Vector, constraint: int | None) -> Failure | None:
        return self.original.failure(x[: self.n], constraint) if constraint is None or constraint < self.m else None

    def restore(self, result: Result) -> Result:
        n, m = self.n, self.m
        objective, constraints = self.original.values(result.x[:n])
        repairs, iis = [each._replace(x=each.x[:n]) for each in result.repairs], result.iis
        return replace(
            result,
            objective=float(objective),
            x=result.x[:n],
            constraints=constraints,
            duals=result.duals[:m],
            lower_duals=result.lower_duals[:n],
            upper_duals=result.upper_duals[:n],
            shifts=None if result.shifts is None else result.shifts[:m],
            bound_shifts=None if result.bound_shifts is None else result.bound_shifts[:n],
            repair=next(iter(repairs), None),
            repairs=repairs,
            iis=iis and iis._replace(constraints=iis.constraints[:m], variables=iis.variables[:n]),
            dual_direction=None if result.dual_direction is None else result.dual_direction[:m],
            direction=None if result.direction is None else result.direction[:n],
            ergodic_x=None if result.ergodic_x is None else result.ergodic_x[:n],
        )
