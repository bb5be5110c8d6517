"""SciPy's L-BFGS-B as an inner solver."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds, minimize

from alrel._native import largest
from alrel._types import Vector
from alrel.inner.gradient.smooth import Differentiated, SmoothSubproblem
from alrel.inner.gradient.solver import GradientSolver
from alrel.subproblem import Iterate, Step, Subproblem

MOST_RESTARTS = 10
LOCAL = 1e-9  # a change of value below this share of it has lost half its digits


class Lbfgsb(GradientSolver):
    def solve(self, subproblem: Subproblem, accepts: Callable[[Iterate], bool]) -> Iterate:
        function = SmoothSubproblem(self.problem, subproblem)
        run = _Run(function, function.revisit(self.point), accepts)
        for _ in range(MOST_RESTARTS):
            if run.is_accepted or not run.descend():
                break
        self.point = run.iterate.point
        return run.iterate if run.is_accepted else replace(run.iterate, failed=True)


class _Run:
    """L-BFGS-B compares values, and stops once rounding hides their differences.

    So it gets each value as a difference from where it last started. Close to that point, the trapezoid
    rule on the gradients gives the difference to more digits than subtraction does.
    """

    def __init__(self, function: SmoothSubproblem, start: Differentiated, accepts: Callable[[Iterate], bool]) -> None:
        self.function, self.accepts = function, accepts
        self.origin = self.current = self.latest = start
        self.trials = 0
        self.iterate = function.iterate(start, Step())
        self.is_accepted = accepts(self.iterate)

    def descend(self) -> bool:
        """One run of L-BFGS-B. False if it took no step."""
        self.origin = self.latest = self.current
        bounds = Bounds(self.function.problem.lower, self.function.problem.upper)
        limits = {"ftol": 0, "gtol": 0, "maxiter": 10**5, "maxfun": 10**6, "maxls": 40}
        minimize(
            self._evaluate,
            self.origin.x,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            callback=self._advance,
            options=limits,
        )
        return self.current is not self.origin

    def _evaluate(self, x: Vector) -> tuple[float, Vector]:
        origin, current = self.origin, self.current
        if not np.array_equal(x, self.latest.x):
            self.trials += 1
            sample = self.function.differentiate(self.function.sample(self.function.problem.clip(x)))
            if sample is None:  # a rise as steep as the descent that was promised shortens the step
                return current.value - origin.value + abs(current.gradient.dot(x - current.x)), -current.gradient
            self.latest = sample
        latest = self.latest
        difference, estimate = latest.value - origin.value, (origin.gradient + latest.gradient).dot(x - origin.x) / 2
        is_local = max(abs(difference), abs(estimate)) <= LOCAL * max(1.0, abs(origin.value))
        return estimate if is_local else difference, latest.gradient.copy()

    def _advance(self, _: Vector) -> None:
        step = Step(norm=largest(self.latest.x - self.current.x), length=1.0, trials=max(1, self.trials))
        self.current, self.trials = self.latest, 0
        self.iterate = self.function.iterate(self.current, step)
        self.is_accepted = self.accepts(self.iterate)
        if self.is_accepted:
            raise StopIteration
