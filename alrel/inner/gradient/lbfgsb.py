"""SciPy's L-BFGS-B as an inner solver."""

from collections.abc import Generator
from contextlib import closing, suppress
from queue import SimpleQueue
from threading import Thread
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from alrel.inner.gradient.smooth import Differentiated, GradientSolver, Iterates, SmoothSubproblem
from alrel.iteration import Step
from alrel.options import Settings
from alrel.runtime.arrays import Vector, largest

NO_LIMITS = {"ftol": 0, "gtol": 0, "maxiter": 10**5, "maxfun": 10**6, "maxls": 40}  # the driver decides when to stop


class LbfgsbSettings(Settings):
    most_restarts: int = 10  # each from where the last one could not go on
    local: float = 1e-9  # a change of value below this share of it has lost half its digits


class Lbfgsb(GradientSolver):
    """L-BFGS-B compares values, and stops once rounding hides their differences.

    So it gets each value as a difference from where it last started. Close to that point, the trapezoid
    rule on the gradients gives the difference to more digits than subtraction does.
    """

    def iterates(self, function: SmoothSubproblem, start: Differentiated) -> Iterates:
        settings = LbfgsbSettings.of(self.options)
        problem = self.problem
        current = start
        trials = 0
        yield function.iterate(start, Step())
        for _ in range(settings.most_restarts):
            origin = current
            latest = current  # the last point that could be evaluated
            answers: SimpleQueue[Any] = SimpleQueue()
            with closing(_requests(origin.x, Bounds(problem.lower, problem.upper), answers)) as requests:
                for x in requests:
                    if x is None:
                        step = Step(norm=largest(latest.x - current.x), length=1.0, trials=max(1, trials))
                        current = latest
                        trials = 0
                        yield function.iterate(current, step)
                        continue
                    new: Differentiated | None = latest
                    if not np.array_equal(x, latest.x):
                        trials += 1
                        new = function.differentiate(function.sample(problem.clip(x)))
                    if new:
                        latest = new
                        answers.put((_difference(origin, new, x, settings.local), new.gradient.copy()))
                    else:  # outside the domain, a rise as steep as the predicted descent shortens the step
                        rise = abs(current.gradient.dot(x - current.x))
                        answers.put((current.value - origin.value + rise, -current.gradient))
            if current is origin:
                return


def _difference(origin: Differentiated, new: Differentiated, x: Vector, local: float) -> float:
    difference = new.value - origin.value
    trapezoid = (origin.gradient + new.gradient).dot(x - origin.x) / 2
    is_local = max(abs(difference), abs(trapezoid)) <= local * max(1.0, abs(origin.value))
    return trapezoid if is_local else difference


def _requests(start: Vector, bounds: Bounds, answers: SimpleQueue[Any]) -> Generator[Vector | None, None, None]:
    """Yields each x whose value and gradient must be put to `answers`, and None after each step.

    SciPy keeps the loop to itself, so it runs in a thread. The model is only ever called from the caller's.
    """
    requests: SimpleQueue[Any] = SimpleQueue()

    def ask(x: Vector) -> Any:
        requests.put(x.copy())
        answer = answers.get()
        if answer is None:
            raise GeneratorExit
        return answer

    def stepped(_: Vector) -> None:
        requests.put(None)

    def run() -> None:
        try:
            with np.errstate(all="ignore"), suppress(GeneratorExit):
                minimize(ask, start, jac=True, method="L-BFGS-B", bounds=bounds, callback=stepped, options=NO_LIMITS)
            requests.put(False)  # SciPy has ended
        except Exception as error:
            requests.put(error)

    thread = Thread(target=run, daemon=True)
    thread.start()
    try:
        while (request := requests.get()) is not False:
            if isinstance(request, Exception):
                raise request
            yield request
    finally:
        answers.put(None)
        thread.join()
