"""The keys of alrel.sensitivities: ("x", j), ("row", i), ("bound_dual", j), ("dual", i) and "objective"."""

from collections.abc import Hashable, Iterable
from numbers import Integral
from typing import Any

import numpy as np

from alrel.errors import ModelError
from alrel.model.problem import Problem
from alrel.result import Result
from alrel.runtime.arrays import Vector
from alrel.sensitivity.questions import OBJECTIVE, Squares, Vocabulary
from alrel.sensitivity.tangent import stacked_bounds


class Positions(Vocabulary):
    """A kind alone stands for all of its members. As a parameter, a variable or a constraint stands for its bounds."""

    def __init__(self, problem: Problem, result: Result) -> None:
        n, m = len(problem.lower), len(problem.constraint_lower)
        self.problem = problem
        self.offsets = {"x": 0, "row": n, "bound_dual": n + m, "dual": 2 * n + m}
        self.counts = {"x": n, "row": m, "bound_dual": n, "dual": m}
        self.bounds = stacked_bounds(problem)
        self.values = np.r_[result.x, result.constraints]

    def is_single(self, key: Any) -> bool:
        if isinstance(key, str):
            return key == "objective"
        return type(key) is tuple and len(key) == 2 and isinstance(key[0], str) and isinstance(key[1], Integral)

    def members(self, key: Any) -> list[Any]:
        if isinstance(key, str) and key in self.counts:
            return [(key, k) for k in range(self.counts[key])]
        if self.is_single(key):
            if key != "objective" and not 0 <= key[1] < self.counts.get(key[0], 0):
                raise ModelError(f"the model has no {key!r}")
            return [key]
        if isinstance(key, str) or not isinstance(key, Iterable):
            raise ModelError(f"expected 'objective', or one of {', '.join(self.counts)} with an index, not {key!r}")
        return [member for each in key for member in self.members(each)]

    def identity(self, member: Any) -> Hashable:
        return member

    def name(self, member: Any) -> str:
        if member == "objective":
            return member
        kind, index = member
        name = self.problem.constraint_key(index) if kind in ("row", "dual") else self.problem.variable_name(index)
        return f"dual of {name}" if kind.endswith("dual") else name

    def place(self, member: Any) -> int:
        if member == "objective":
            return OBJECTIVE
        kind, index = member
        return self.offsets[kind] + index

    def move(self, parameter: Any) -> Vector:
        place = self.place(parameter)
        if not (0 <= place < len(self.values) and np.isfinite(self.bounds[:, place]).any()):
            raise ModelError(f"{self.name(parameter)} is no parameter, since it has no bound")
        move = np.zeros_like(self.bounds)
        move[:, place] = 1
        return move

    def value(self, parameter: Any) -> float:
        """Returns the bound that is nearer to the solution."""
        place = self.place(parameter)
        bounds = self.bounds[:, place]
        return float(bounds[abs(bounds - self.values[place]).argmin()])

    def squares(self, x: Vector) -> Squares:
        raise ModelError("give the residuals' derivatives at result.x as jacobian=; or, for the exact form, variance=")
