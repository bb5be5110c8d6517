"""The way back from a problem to the user's model, through all the reformulations between them."""

import numpy as np

from alrel.model.point import KktPoint
from alrel.model.problem import Guess, Problem
from alrel.reformulation.base import Reformulation
from alrel.runtime.arrays import Indices, Vector
from alrel.runtime.lazy import cached


class Chain:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.links: list[Reformulation] = []  # from the problem back to the model
        while isinstance(problem, Reformulation):
            self.links.append(problem)
            problem = problem.original
        self.model = problem
        self.has_hidden_variables = len(self.problem.lower) > len(self.model.lower)

    def backward(self, point: KktPoint, to: Problem | None = None) -> KktPoint:
        """Turns a point of the problem into one of the model, or of a problem on the way there."""
        for link in self._links_to(to):
            point = link.backward(point)
        return point

    def forward(self, x: Vector) -> Vector:
        """Turns a start of the model into one of the problem."""
        for link in reversed(self.links):
            x = link.forward(Guess(x)).x
        return x

    def of_variables(self, values: Vector, to: Problem | None = None) -> Vector:
        """Returns the model's part of a point or a ray of the problem."""
        for link in self._links_to(to):
            values = values[link.variables.own]
        return values

    def _links_to(self, problem: Problem | None) -> list[Reformulation]:
        return self.links if problem is None else self.links[: len(self.links) - len(Chain(problem).links)]

    def of_constraints(self, values: Vector) -> Vector:
        """Returns the model's part of the problem's duals, or of a certificate."""
        for link in self.links:
            values = values[link.constraints.own]
        return values

    @cached
    def variables(self) -> Indices:
        """Returns the places of the model's variables in the problem."""
        return self.of_variables(np.arange(len(self.problem.lower)))

    @cached
    def constraints(self) -> Indices:
        """Returns the places of the model's constraints in the problem."""
        return self.of_constraints(np.arange(len(self.problem.constraint_lower)))

    @cached
    def bounds(self) -> Indices:
        """Returns the places of the model's bounds, in the arrays that model/bounds.py describes."""
        return np.r_[self.constraints, len(self.problem.constraint_lower) + self.variables]

    def model_variables(self, indices: Indices) -> Indices:
        """Returns the model's indices of these variables of the problem, without the hidden ones."""
        return _among(self.variables, len(self.problem.lower), indices)

    def model_constraints(self, indices: Indices) -> Indices:
        """Returns the model's indices of these constraints of the problem, without the hidden ones."""
        return _among(self.constraints, len(self.problem.constraint_lower), indices)


def _among(places: Indices, size: int, indices: Indices) -> Indices:
    origins = np.full(size, -1)
    origins[places] = np.arange(len(places))
    found = origins[indices]
    return found[found >= 0]
