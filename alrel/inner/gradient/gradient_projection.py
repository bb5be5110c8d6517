"""Hager and Zhang's nonmonotone gradient projection (NGPA), with cyclic Barzilai-Borwein steps: ASA's first phase."""

import math
from collections import deque

from alrel.inner.gradient.smooth import Differentiated, SmoothSubproblem
from alrel.iteration import Step
from alrel.options import Options, Settings
from alrel.runtime.arrays import EPSILON, largest, norm


class ProjectionSettings(Settings):
    """The values are the paper's."""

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
        self.function = function
        self.settings = ProjectionSettings.of(options)
        self.restart(start)
        self._set_scale(1 / (largest(start.gradient) or 1.0))

    def _set_scale(self, scale: float) -> None:
        least, most = self.settings.scales
        self.scale = min(max(scale, least), most)
        self.reuses = 0

    def restart(self, at: Differentiated) -> None:
        self.recent = deque([at.value], maxlen=self.settings.memory)
        self.reference = at.value
        self.lowest = at.value
        self.highest_since_lowest = at.value
        self.since_lowest = 0
        self.full_steps = 0
        self.reuses = 0
        self.is_first = True

    def step(self, at: Differentiated) -> tuple[Differentiated, Step] | None:
        problem = self.function.problem
        unclipped = at.x - self.scale * at.gradient
        target = problem.clip(unclipped)
        direction = target - at.x
        slope = at.gradient.dot(direction)
        reference = self._reference(at.value)
        if not slope < 0:
            return None
        length = 1.0
        for trials in range(1, self.settings.most_trials + 1):
            x = target if trials == 1 else problem.clip(at.x + length * direction)
            sample = self.function.sample(x)
            ceiling = reference + self.settings.armijo * length * slope + 10 * EPSILON * abs(reference)
            new = self.function.differentiate(sample) if sample and sample.value <= ceiling else None
            if new:
                was_cut = trials > 1 or bool(((target != unclipped) & (direction != 0)).any())
                self._remember(new.value, trials == 1)
                self._choose_scale(at, new, was_cut, length)
                return new, Step(norm=largest(direction), length=length, trials=trials)
            length /= 2
        return None

    def _reference(self, value: float) -> float:
        """Updates and returns the reference value, by the rules of the paper's appendix."""
        highest = max(self.recent)
        memory = self.settings.memory
        patience = self.settings.patience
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
        if was_full:
            self.full_steps += 1
        else:
            self.full_steps = 0
        if value < self.lowest:
            self.lowest = value
            self.highest_since_lowest = value
            self.since_lowest = 0
        else:
            self.highest_since_lowest = max(self.highest_since_lowest, value)
            self.since_lowest += 1

    def _choose_scale(self, old: Differentiated, new: Differentiated, was_cut: bool, length: float) -> None:
        step = new.x - old.x
        change = new.gradient - old.gradient
        curvature = step.dot(change)
        if length == 1:
            self.reuses += 1
        is_parallel = curvature >= self.settings.parallel * norm(step) * norm(change)
        if self.is_first or was_cut or self.reuses >= self.settings.cycle or is_parallel:
            self.is_first = False
            if curvature > 0:
                self._set_scale(step.dot(step) / curvature)
            elif self.reuses >= 1.5 * self.settings.cycle:
                gradient = largest(self.function.problem.clip(new.x - new.gradient) - new.x)
                grown = min(largest(new.x), 1.0) / gradient if gradient else math.inf
                self.scale = min(max(grown, length), self.settings.scales[1])
                self.reuses = 0
