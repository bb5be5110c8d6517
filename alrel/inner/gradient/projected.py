"""The first solver of a large model that has bounds alone and no Hessian: Bertsekas's two-metric projection (1982).

The variables that a gradient step takes to a bound follow the gradient. The others take a limited-memory BFGS step, or
with Hessian products a truncated Newton step. Nothing is factored, so a step costs little more than its gradient.
Algorithm numbers are those of Nocedal and Wright (2006).
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from alrel.inner.gradient.smooth import Differentiated, GradientSolver, Iterates, SmoothSubproblem
from alrel.inner.gradient.wolfe import WolfeSearch, WolfeSettings
from alrel.inner.solver import NEWTON
from alrel.iteration import SMALL_ERROR, Step
from alrel.options import Settings
from alrel.runtime.arrays import Mask, Vector, largest, norm
from alrel.scaling.curvature import difference_steps
from alrel.scaling.scaled import ScaledProblem


class ProjectedSettings(Settings):
    least_variables: int = 2000  # with fewer, the interior method's better matrix is worth its cost
    pairs: int = 10
    least_cosine: float = 1e-8  # between a step and the gradient's change, for a pair that is used
    first_step: float = 0.01  # of a variable's scale, while no curvature is known
    value_error: float = 1e-11  # relative. Within it, the line search goes by slopes.
    suspect_trials: int = 3  # in one search: so many have the noise measured
    forcing: float = 0.3  # the largest share of the gradient that a truncated Newton step leaves
    most_products: int = 100  # for one step
    saddle_products: int = 10
    saddle_lengths: tuple[float, ...] = (1, 0.1, 0.01, 0.001)  # of the moves off a saddle, in the variables' scales
    shared_steps: int = 4  # the last ones, which the test of optimality learns its preconditioner from


SETTINGS = ProjectedSettings.default


class Projected(GradientSolver):
    traits = NEWTON._replace(has_cheap_steps=True)

    @staticmethod
    def suits(problem: ScaledProblem) -> bool:
        is_large = problem.n >= SETTINGS.least_variables
        return is_large and not problem.m and problem.secants is not None and problem.original.has_exact_gradient

    def iterates(self, function: SmoothSubproblem, start: Differentiated) -> Iterates:
        problem = self.problem
        assert problem.secants
        problem.secants.keep(SETTINGS.shared_steps)
        self.pairs: deque[tuple[Vector, Vector]] = deque(
            maxlen=self.options.limited_memory_max_history or SETTINGS.pairs
        )
        self.first_slope = 0.0
        at, step = start, Step()
        may_be_saddle = True
        while True:
            if may_be_saddle and largest(problem.projected_gradient(at.x, at.gradient)) <= max(
                SMALL_ERROR, self.options.tol
            ):
                lower = self._off_saddle(function, at)
                may_be_saddle = lower is not None  # the check costs gradients, so only an escape has it repeated
                if lower:
                    at, step = lower, step._replace(norm=largest(lower.x - at.x))
            yield function.iterate(at, step)
            new, length, trials = self._search(function, at)
            if new is None and self.pairs:
                self.pairs.clear()
                new, length, trials = self._search(function, at)
            if new is None:
                return
            if trials >= SETTINGS.suspect_trials or new.value >= at.value:
                problem.measure_noise(new.point)
            self.pairs.append((new.x - at.x, new.gradient - at.gradient))
            problem.secants.note(at.point, new.point)
            at, step = new, Step(norm=largest(self.pairs[-1][0]), length=length, trials=trials)

    def _off_saddle(self, function: SmoothSubproblem, at: Differentiated) -> Differentiated | None:
        """Returns a lower point along negative curvature, if a few conjugate gradients meet any."""
        problem = self.problem
        steps = difference_steps(problem, at.point)
        is_free = np.minimum(at.x - problem.lower, problem.upper - at.x) > steps

        def product(vector: Vector) -> Vector:
            if problem.has_products:
                return problem.hessian_product(at.x, at.multipliers, vector) * is_free
            length = 1 / largest(vector / steps)
            return (problem.probe(at.x + length * vector).gradient - at.gradient) * is_free / length

        _, mode = _conjugate_gradients(
            product, problem.layout.irregular_signs * is_free, 1e-12, SETTINGS.saddle_products
        )
        if mode is None:
            return None
        mode = mode / largest(mode / np.maximum(abs(at.x), 1.0)) * (-1 if mode.dot(at.gradient) > 0 else 1)
        for length in SETTINGS.saddle_lengths:
            sample = function.sample(problem.clip(at.x + length * mode))
            if sample and sample.value < at.value - self._value_error(at):
                return function.differentiate(sample)
        return None

    def _value_error(self, at: Differentiated) -> float:
        noise = self.problem.noise
        return SETTINGS.value_error * abs(at.value) + (noise.objective if noise else 0.0)

    def _search(self, function: SmoothSubproblem, at: Differentiated) -> tuple[Differentiated | None, float, int]:
        problem = self.problem
        direction = self._direction(at)
        direction[np.where(direction < 0, at.x <= problem.lower, at.x >= problem.upper)] = 0
        if not at.gradient.dot(direction) < 0:
            return None, 0.0, 0
        found, trials = WolfeSearch(function, at, direction, self._value_error(at), True, WolfeSettings.default).run(
            1.0
        )
        return (found.at, found.length, trials) if found else (None, 0.0, trials)

    def _direction(self, at: Differentiated) -> Vector:
        problem, gradient = self.problem, at.gradient
        length = self._gradient_step(gradient)
        reached = at.x - length * gradient
        is_free = (problem.lower < reached) & (reached < problem.upper)
        direction = self._newton_step(at, is_free) if problem.has_products else None
        if direction is None:
            direction = self._bfgs_step(gradient * is_free, is_free, length)
        return np.where(is_free, direction, problem.clip(reached) - at.x)

    def _gradient_step(self, gradient: Vector) -> float:
        """Returns the multiple of the identity that stands for the inverse Hessian: (7.20)."""
        for step, change in reversed(self.pairs):
            if (curvature := step.dot(change)) > 0:
                return float(curvature / change.dot(change))
        return SETTINGS.first_step / (largest(gradient) or 1.0)

    def _bfgs_step(self, gradient: Vector, is_free: Mask, length: float) -> Vector:
        """Algorithm 7.4, with the pairs' parts in the free variables."""
        free = is_free.nonzero()[0]
        direction = -gradient[free]
        used = []
        for whole_step, whole_change in reversed(self.pairs):
            step, change = whole_step[free], whole_change[free]
            curvature = step.dot(change)
            if curvature > SETTINGS.least_cosine * norm(step) * norm(change):
                share = step.dot(direction) / curvature
                direction -= share * change
                used.append((step, change, curvature, share))
        direction *= used[0][2] / used[0][1].dot(used[0][1]) if used else length
        for step, change, curvature, share in reversed(used):
            direction += (share - change.dot(direction) / curvature) * step
        whole = np.zeros(len(gradient))
        whole[free] = direction
        return whole

    def _newton_step(self, at: Differentiated, is_free: Mask) -> Vector | None:
        """Algorithm 7.1 in the free variables. It returns None if the gradient itself has no positive curvature."""
        downhill = -at.gradient * is_free
        self.first_slope = self.first_slope or norm(downhill)
        forcing = min(SETTINGS.forcing, (norm(downhill) / (self.first_slope or 1.0)) ** 0.25)
        step, _ = _conjugate_gradients(
            lambda vector: self.problem.hessian_product(at.x, at.multipliers, vector) * is_free,
            downhill,
            forcing,
            SETTINGS.most_products,
        )
        return step if step.any() else None


def _conjugate_gradients(
    product: Callable[[Vector], Vector], right_side: Vector, share: float, most_products: int
) -> tuple[Vector, Vector | None]:
    """Returns a solution that leaves this share of the residual, and a direction without positive curvature, if any."""
    step, residual, direction = np.zeros(len(right_side)), right_side, right_side
    rest = residual.dot(residual)
    enough = share**2 * rest
    for _ in range(most_products):
        if not rest > enough:
            break
        image = product(direction)
        curvature = direction.dot(image)
        if not 0 < curvature < np.inf:
            return step, direction if curvature <= 0 else None
        step += rest / curvature * direction
        residual = residual - rest / curvature * image
        last, rest = rest, residual.dot(residual)
        direction = residual + rest / last * direction
    return step, None
