"""The duals with which a persistent solver starts: those of its last solve, but for any that the user has set since."""

from typing import Any

import numpy as np

from alrel.model.problem import Problem
from alrel.runtime.arrays import Vector
from pyomo_alrel.solution import Solution


class StartDuals:
    def __init__(self, problem: Problem, constraints: list[Any]) -> None:
        """The problem has the duals that the model's suffixes export, if any."""
        self.constraints = constraints
        self.exported, self.exported_for_bounds = problem.start_duals, problem.start_bound_duals
        self.solution: Solution | None = None

    def hand_on(self, problem: Problem, constraints: list[Any]) -> None:
        """To the next solve, unless that is of another model."""
        assert self.solution
        if (last := self._in_order(self.solution.duals, constraints)) is None:
            return
        # What the suffix has held since the last solve, unless the user has written to it
        left = last if self.solution.has_loaded_duals else self._in_order(self.exported, constraints)
        if (exported := problem.start_duals) is None:
            problem.start_duals = last
        elif left is not None:
            problem.start_duals = np.where(exported != left, exported, last)
        if np.array_equal(problem.start_bound_duals, self.exported_for_bounds):  # type: ignore[arg-type]
            problem.start_bound_duals = None

    def _in_order(self, duals: Vector | None, constraints: list[Any]) -> Vector | None:
        if duals is None or constraints is self.constraints:
            return duals
        known = {id(each): dual for each, dual in zip(self.constraints, duals) if each is not None}
        is_related = any(id(each) in known for each in constraints)
        return np.array([known.get(id(each), 0.0) for each in constraints]) if is_related else None
