"""Hager and Zhang's nonmonotone gradient projection (NGPA), with cyclic Barzilai-Borwein steps: ASA's first phase."""

import math
from collections import deque

from alrel._native import largest, norm
from alrel._types import EPSILON
from alrel.inner.gradient.smooth import Differentiated, SmoothSubproblem
from alrel.subproblem import Step

SHORTEST, LONGEST = 1e-20, 1e20
ARMIJO, MOST_TRIALS = 1e-4, 80
CYCLE, PARALLEL = 4, 0.975  # a step length is reused this often, unless the step and the gradient's change align
MEMORY, PATIENCE, FULL_STEPS = 8, 3, 40  # M, L and A of the reference value


class GradientProjection:
    def __init__(self, function: SmoothSubproblem, start: Differentiated) -> None:
        self.function = function
        self.scale = min(max(1 / (largest(start.gradient) or 1.0), SHORTEST), LONGEST)
        self.restart(start)

    def restart(self, at: Differentiated) -> None:
        self.recent = deque([at.value], maxlen=MEMORY)
        self.reference = self.lowest = self.highest_since_lowest = at.value
        self.since_lowest = self.full_steps = self.reuses = 0
        self.is_first = True

    def step(self, at: Differentiated) -> tuple[Differentiated, Step] | None:
        problem = self.function.problem
        unclipped = at.x - self.scale * at.gradient
        target = problem.clip(unclipped)
        direction = target - at.x
        slope, reference = at.gradient.dot(direction), self._reference(at.value)
        if not slope < 0:
            return None
        length = 1.0
        for trials in range(1, MOST_TRIALS + 1):
            sample = self.function.sample(target if trials == 1 else problem.clip(at.x + length * direction))
            ceiling = reference + ARMIJO * length * slope + 10 * EPSILON * abs(reference)
            if sample and sample.value <= ceiling and (new := self.function.differentiate(sample)):
                was_cut = trials > 1 or bool(((target != unclipped) & (direction != 0)).any())
                self._remember(new.value, trials == 1)
                self._choose_scale(at, new, was_cut, length)
                return new, Step(norm=largest(direction), length=length, trials=trials)
            length /= 2
        return None

    def _reference(self, value: float) -> float:
        """The rules of the paper's appendix."""
        highest = max(self.recent)
        if self.since_lowest == PATIENCE:
            self.since_lowest = 0
            is_wide = highest - self.lowest >= MEMORY / PATIENCE * (self.highest_since_lowest - self.lowest)
            self.reference = self.highest_since_lowest if is_wide else highest
        elif self.full_steps > FULL_STEPS and 0 < FULL_STEPS / MEMORY * (highest - value) <= self.reference - value:
            self.reference = highest
        return min(highest, self.reference) if self.reuses else self.reference

    def _remember(self, value: float, was_full: bool) -> None:
        self.recent.append(value)
        self.full_steps = self.full_steps + 1 if was_full else 0
        if value < self.lowest:
            self.lowest = self.highest_since_lowest = value
            self.since_lowest = 0
        else:
            self.highest_since_lowest = max(self.highest_since_lowest, value)
            self.since_lowest += 1

    def _choose_scale(self, old: Differentiated, new: Differentiated, was_cut: bool, length: float) -> None:
        step, change = new.x - old.x, new.gradient - old.gradient
        curvature = step.dot(change)
        self.reuses += length == 1
        if self.is_first or was_cut or self.reuses >= CYCLE or curvature >= PARALLEL * norm(step) * norm(change):
            self.is_first = False
            if curvature > 0:
                self.scale, self.reuses = min(max(step.dot(step) / curvature, SHORTEST), LONGEST), 0
            elif self.reuses >= 1.5 * CYCLE:
                gradient = largest(self.function.problem.clip(new.x - new.gradient) - new.x)
                grown = min(largest(new.x), 1.0) / gradient if gradient else math.inf
                self.scale, self.reuses = min(max(grown, length), LONGEST), 0
