"""Hager and Zhang's nonmonotone gradient projection (NGPA), with cyclic Barzilai-Borwein steps: ASA's first phase."""

import math
from collections import deque

from alrel.inner.gradient.smooth import Differentiated, SmoothSubproblem
from alrel.iteration import Step
from alrel.options import Options, Settings
from alrel.runtime.arrays import EPSILON, largest, norm


class ProjectionSettings(Settings):
    """The paper's values."""

    scales: tuple[float, float] = (1e-20, 1e20)  # the range of a Barzilai-Borwein step
    armijo: float = 1e-4
    most_trials: int = 80
    cycle: int = 4  # a step length is reused this often
    parallel: float = 0.975  # unless the step and the gradient's change have this cosine
    memory: int = 8  # M of the reference value
    patience: int = 3  # its L
    full_steps: int = 40  # its A


class GradientProjection:
    def __init__(self, function: SmoothSubproblem, start: Differentiated, options: Options) -> None:
        self.function, self.settings = function, ProjectionSettings.of(options)
        self.restart(start)
        self._set_scale(1 / (largest(start.gradient) or 1.0))

    def _set_scale(self, scale: float) -> None:
        self.scale, self.reuses = min(max(scale, self.settings.scales[0]), self.settings.scales[1]), 0

    def restart(self, at: Differentiated) -> None:
        self.recent = deque([at.value], maxlen=self.settings.memory)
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
        for trials in range(1, self.settings.most_trials + 1):
            sample = self.function.sample(target if trials == 1 else problem.clip(at.x + length * direction))
            ceiling = reference + self.settings.armijo * length * slope + 10 * EPSILON * abs(reference)
            if sample and sample.value <= ceiling and (new := self.function.differentiate(sample)):
                was_cut = trials > 1 or bool(((target != unclipped) & (direction != 0)).any())
                self._remember(new.value, trials == 1)
                self._choose_scale(at, new, was_cut, length)
                return new, Step(norm=largest(direction), length=length, trials=trials)
            length /= 2
        return None

    def _reference(self, value: float) -> float:
        """The rules of the paper's appendix."""
        highest, memory, patience = max(self.recent), self.settings.memory, self.settings.patience
        many = self.settings.full_steps
        if self.since_lowest == patience:
            self.since_lowest = 0
            is_wide = highest - self.lowest >= memory / patience * (self.highest_since_lowest - self.lowest)
            self.reference = self.highest_since_lowest if is_wide else highest
        elif self.full_steps > many and 0 < many / memory * (highest - value) <= self.reference - value:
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
        is_parallel = curvature >= self.settings.parallel * norm(step) * norm(change)
        if self.is_first or was_cut or self.reuses >= self.settings.cycle or is_parallel:
            self.is_first = False
            if curvature > 0:
                self._set_scale(step.dot(step) / curvature)
            elif self.reuses >= 1.5 * self.settings.cycle:
                gradient = largest(self.function.problem.clip(new.x - new.gradient) - new.x)
                grown = min(largest(new.x), 1.0) / gradient if gradient else math.inf
                self.scale, self.reuses = min(max(grown, length), self.settings.scales[1]), 0
