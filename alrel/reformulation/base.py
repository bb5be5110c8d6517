"""A reformulation is a problem that stands in for another one, and knows the way there and back.

It has all of its original's variables and constraints, and may add hidden ones of its own. Nothing outside of it may
assume where the original's stand: `variables` and `constraints` say so. Reformulations stack, and a `Chain` leads
through all of them.
"""

from abc import abstractmethod

import numpy as np

from alrel.model.point import KktPoint, violations
from alrel.model.problem import Guess, Problem, Scales
from alrel.runtime.arrays import Indices, Mask, Vector, largest
from alrel.runtime.lazy import cached


class Places:
    """Says where the original's variables, or its constraints, stand among a reformulation's."""

    def __init__(self, own: Indices, hidden: Indices) -> None:
        self.own = own
        self.hidden = hidden
        self.size = len(own) + len(hidden)

    @classmethod
    def appending(cls, count: int, hidden_count: int) -> "Places":
        return cls(np.arange(count), count + np.arange(hidden_count))

    def joined(self, own: Vector, hidden: Vector | float) -> Vector:
        """Returns one array with the original's values and the hidden ones, each in its place."""
        values = np.empty(self.size, np.result_type(own, hidden))
        values[self.own] = own
        values[self.hidden] = hidden
        return values

    def origin(self, place: int) -> int | None:
        """Returns the original's index of an entry, or None if the entry is hidden."""
        index = int(self._indices[place])
        return index if self._is_own[place] else None

    def hidden_index(self, place: int) -> int:
        return int(self._indices[place])

    @cached
    def _indices(self) -> Indices:
        return self.joined(np.arange(len(self.own)), np.arange(len(self.hidden)))

    @cached
    def _is_own(self) -> Mask:
        return self.joined(np.ones(len(self.own), bool), False)


class Reformulation(Problem):
    def __init__(self, original: Problem, variables: Places, constraints: Places) -> None:
        """A subclass then sets its bounds and its Jacobian's pattern, and calls `start_from`."""
        self.original = original
        self.variables = variables
        self.constraints = constraints
        self.maximize = original.maximize
        self.complementary_constraints = constraints.own[original.complementary_constraints]
        self.complementary_variables = variables.own[original.complementary_variables]
        self.weights = self._weights()
        self.noise_meter = original.noise_meter

    @abstractmethod
    def forward(self, guess: Guess) -> Guess:
        """Turns a point and multipliers of the original into a start for this problem."""

    def backward(self, point: KktPoint) -> KktPoint:
        """Turns a point of this problem into one of the original, with the values of the original's functions.

        The multipliers are not computed anew, since at a kink the original's derivatives show only one side.
        """
        variables = self.variables.own
        x = point.x[variables]
        objective, constraints = self.original.values(x)
        violation = largest(violations(self.original, x, constraints))
        return KktPoint(
            x=x,
            objective=float(objective),
            constraints=constraints,
            duals=point.duals[self.constraints.own],
            lower_duals=point.lower_duals[variables],
            upper_duals=point.upper_duals[variables],
            unexplained=point.unexplained[variables],
            residuals=point.residuals._replace(primal=violation),
        )

    def measure_noise(self, x: Vector, is_decisive: bool) -> None:
        self.original.measure_noise(x[self.variables.own], is_decisive)

    def start_from(self, guess: Guess) -> None:
        self.start, self.start_duals, self.start_bound_duals = self.forward(guess)

    def set_bounds(self, of_variables: tuple[Vector | float, ...], of_constraints: tuple[Vector | float, ...]) -> None:
        """Keeps the original's bounds, and gives the hidden variables and constraints these lower and upper ones."""
        self.lower = self.variables.joined(self.original.lower, of_variables[0])
        self.upper = self.variables.joined(self.original.upper, of_variables[1])
        self.constraint_lower = self.constraints.joined(self.original.constraint_lower, of_constraints[0])
        self.constraint_upper = self.constraints.joined(self.original.constraint_upper, of_constraints[1])

    def _weights(self) -> Vector | None:
        """A hidden constraint only defines a hidden variable, so its bounds are hard."""
        weights = self.original.weights
        if weights is None and not len(self.constraints.hidden):
            return None
        if weights is None:
            weights = np.zeros((2, len(self.constraints.own) + len(self.variables.own)))
        return np.array([self._for_all_bounds(side, np.inf) for side in weights])

    def _for_all_bounds(self, values: Vector, hidden: float) -> Vector:
        """`values` has an entry for each of the original's constraints, and then for each of its variables."""
        of_constraints, of_variables = np.split(values, [len(self.constraints.own)])
        return np.r_[self.constraints.joined(of_constraints, hidden), self.variables.joined(of_variables, hidden)]

    def immovable(self) -> Mask:
        return self._for_all_bounds(self.original.immovable(), True)

    def user_scales(self) -> Scales:
        objective, constraints, variables = self.original.user_scales()
        if variables is not None:
            variables = self.variables.joined(variables, 1.0)
        return Scales(objective, self.constraints.joined(constraints, 1.0), variables)

    def stated_bound(self, side: int, constraint: int) -> float | None:
        index = self.constraints.origin(constraint)
        return None if index is None else self.original.stated_bound(side, index)

    def terms_as_stated(self, x: Vector, chosen: Indices) -> Vector:
        origins = self.constraints.joined(np.arange(len(self.constraints.own)), -1)[chosen]
        is_own = origins >= 0
        terms = np.zeros(len(chosen))
        if is_own.any():
            terms[is_own] = self.original.terms_as_stated(x[self.variables.own], origins[is_own])
        return terms

    def variable_name(self, index: int) -> str:
        origin = self.variables.origin(index)
        if origin is None:
            return self.hidden_variable_name(self.variables.hidden_index(index))
        return self.original.variable_name(origin)

    def constraint_name(self, index: int) -> str:
        origin = self.constraints.origin(index)
        if origin is None:
            return self.hidden_constraint_name(self.constraints.hidden_index(index))
        return self.original.constraint_name(origin)

    def hidden_variable_name(self, index: int) -> str:
        """Names the part of the original that a hidden variable stands for."""
        return "a part of the model"

    def hidden_constraint_name(self, index: int) -> str:
        return "a part of the model"
