"""Ipopt through cyipopt, on alrel's evaluator."""

from typing import Any

import cyipopt
import numpy as np

from alrel.errors import ModelError
from alrel.model.nl.problem import NlProblem
from alrel.runtime.arrays import Pattern, Vector
from alrel_compare.records import Claim

STATUSES = {
    0: "optimal",
    1: "acceptable",
    6: "optimal",
    2: "infeasible",
    4: "unbounded",
    -1: "iteration_limit",
    -4: "time_limit",
    -5: "time_limit",
}


class _Callbacks:
    def __init__(self, problem: NlProblem) -> None:
        self.problem, self.sense = problem, -1.0 if problem.maximize else 1.0
        self.function_evaluations = self.gradient_evaluations = 0
        self.history: list[tuple[float, float, float]] = []

    def objective(self, x: Vector) -> Any:
        self.function_evaluations += 1
        return _defined(self.sense * self.problem.values(x)[0])

    def gradient(self, x: Vector) -> Any:
        self.gradient_evaluations += 1
        return _defined(self.sense * self.problem.derivatives(x)[0])

    def constraints(self, x: Vector) -> Any:
        return _defined(self.problem.values(x)[1])

    def jacobian(self, x: Vector) -> Any:
        return _defined(self.problem.derivatives(x)[1])

    def jacobianstructure(self) -> Pattern:
        return self.problem.jacobian_pattern

    def hessian(self, x: Vector, weights: Vector, objective_weight: float) -> Any:
        return _defined(np.r_[self.problem.hessian(x, self.sense * objective_weight, weights), 0.0])

    def hessianstructure(self) -> Pattern:
        rows, columns = self.problem.hessian_pattern()
        return np.r_[rows, 0], np.r_[columns, 0]  # cyipopt takes an empty pattern for a missing Hessian

    def intermediate(self, mode: int, number: int, objective: float, primal: float, dual: float, *_: Any) -> None:
        self.history[number:] = [(self.sense * objective, primal, dual)]


def _defined(values: Any) -> Any:
    if not np.isfinite(values).all():
        raise cyipopt.CyIpoptEvaluationError
    return values


def run_cyipopt(path: str, time_limit: float) -> Claim:
    if cyipopt.Problem.__module__.startswith("alrel."):  # by a sitecustomize, or a package that only forwards
        raise ModelError("the package cyipopt is alrel in Ipopt's place, so there is no Ipopt to compare with")
    problem = NlProblem.from_path(path)
    if len(problem.complementary_constraints) or not len(problem.start):
        raise ModelError("Ipopt cannot solve a model with complementarity constraints, or with no variables")
    callbacks, m = _Callbacks(problem), len(problem.constraint_lower)
    ipopt = cyipopt.Problem(
        len(problem.start),
        m,
        callbacks,
        problem.lower,
        problem.upper,
        problem.constraint_lower,
        problem.constraint_upper,
    )
    ipopt.add_option("print_level", 0)
    ipopt.add_option("max_cpu_time", float(time_limit))
    x, info = ipopt.solve(problem.start)
    status = STATUSES.get(info["status"], "failed")
    return Claim(
        status, status in ("optimal", "acceptable"), x, -callbacks.sense * info["mult_g"],
        max(0, len(callbacks.history) - 1),
        callbacks.function_evaluations, callbacks.gradient_evaluations, callbacks.history,
    )  # fmt: skip
