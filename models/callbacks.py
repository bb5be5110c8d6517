"""Van der Pol's oscillator under a bounded control, as sparse NumPy callbacks for cyipopt.Problem."""

from typing import Any

import numpy as np

from alrel.runtime.arrays import Vector

HORIZON, MOST_CONTROL, LOWEST_SPEED = 10.0, 1.0, -0.25


class Oscillator:
    """The variables are the positions p, the speeds v and the controls u. Steps are implicit Euler's, from (1, 0)."""

    def __init__(self, steps: int) -> None:
        self.steps, self.h = steps, HORIZON / steps

    def problem(self, cyipopt: Any) -> Any:
        """`cyipopt` is that module, or alrel.cyipopt."""
        n = self.steps
        lower = np.repeat([-np.inf, LOWEST_SPEED, -MOST_CONTROL], n)
        upper = np.repeat([np.inf, np.inf, MOST_CONTROL], n)
        problem = cyipopt.Problem(3 * n, 2 * n, self, lower, upper, np.zeros(2 * n), np.zeros(2 * n))
        problem.add_option("print_level", 0)
        problem.add_option("sb", "yes")
        return problem

    def objective(self, x: Vector) -> float:
        return self.h * float(x @ x)

    def gradient(self, x: Vector) -> Vector:
        return 2 * self.h * x

    def constraints(self, x: Vector) -> Vector:
        p, v, u = x.reshape(3, -1)
        pull = (1 - p**2) * v - p + u
        return np.r_[np.diff(p, prepend=1.0) - self.h * v, np.diff(v, prepend=0.0) - self.h * pull]

    def jacobianstructure(self) -> tuple[Any, Any]:
        p, v, u = np.arange(3 * self.steps).reshape(3, -1)
        return np.r_[p, p[1:], p, v, v[1:], v, v], np.r_[p, p[:-1], v, v, v[:-1], p, u]

    def jacobian(self, x: Vector) -> Vector:
        (p, v, _), h, ones = x.reshape(3, -1), self.h, np.ones(self.steps)
        return np.r_[ones, -ones[1:], -h * ones, 1 - h * (1 - p**2), -ones[1:], h * (2 * p * v + 1), -h * ones]

    def hessianstructure(self) -> tuple[Any, Any]:
        """The positions' diagonal stands twice."""
        p, v, u = np.arange(3 * self.steps).reshape(3, -1)
        return np.r_[p, v, u, p, v], np.r_[p, v, u, p, p]

    def hessian(self, x: Vector, multipliers: Vector, objective_factor: float) -> Vector:
        (p, v, _), weights = x.reshape(3, -1), 2 * self.h * multipliers[self.steps :]
        return np.r_[np.full(len(x), 2 * self.h * objective_factor), weights * v, weights * p]
