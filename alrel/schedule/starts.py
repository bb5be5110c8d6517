"""Other starting points. They come from a fixed seed, so that the same input gives the same iterates."""

from collections.abc import Iterator

import numpy as np

from alrel.model.problem import PROBE
from alrel.model.sampling import Sampler
from alrel.options import Options
from alrel.run.parts import placed
from alrel.runtime.arrays import Vector, norm
from alrel.scaling.scaled import Point, ScaledProblem

DRAWS = 10
CLEARLY_LESS = 0.1
RADII = [PROBE**power for power in range(-2, 3)]


def perturbed(problem: ScaledProblem, x: Vector, radius: float, seed: int, together: float = 0.0) -> Vector:
    return Sampler(x, problem.lower, problem.upper, seed).near(radius, together)


def least_violating(problem: ScaledProblem, x: Vector, radius: float, seed: int) -> Vector:
    """The best of several perturbed points. Evaluations are cheap beside a search that leads back to the same place."""

    def violation(draw: Vector) -> float:
        point = problem.evaluate(draw)
        return norm(problem.shifts(point.constraints)) if point else np.inf

    best = min((perturbed(problem, x, radius, DRAWS * seed + k, k % 2 / 2) for k in range(DRAWS)), key=violation)
    # One move for all keeps the constraints that link them. But such starts are much alike, so one must win by far.
    shares = 2 * (np.arange(DRAWS) + np.random.default_rng(seed).random()) / DRAWS - 1
    common = min((problem.clip(x + share * radius * np.maximum(1.0, abs(x))) for share in shares), key=violation)
    return common if violation(common) < CLEARLY_LESS * min(violation(x), violation(best)) else best


def repair_start(problem: ScaledProblem, x: Vector, options: Options) -> Point | None:
    """A nearby point of the unscaled problem where the model is defined. Only the variables under suspicion move."""
    current = x
    for proposal in _proposals(problem, x):
        current = np.where(_suspects(problem, current), placed(problem, proposal, options), current)
        if point := problem.differentiated(current):
            return point
    return None


def _proposals(problem: ScaledProblem, x: Vector) -> Iterator[Vector]:
    # Most domains are the positive numbers, and most bad starts are zero.
    for seed, center in enumerate((abs(x) + PROBE, abs(x) + 1, np.full(len(x), PROBE))):
        yield perturbed(problem, center, PROBE / 2, seed)
    for seed, radius in enumerate(RADII * DRAWS):
        yield perturbed(problem, x, radius, DRAWS + seed)


def _suspects(problem: ScaledProblem, x: Vector) -> Vector:
    """The variables of the constraints that are undefined, and those whose derivatives are."""
    original, full = problem.original, problem.original_x(x)
    objective, constraints = original.values(full)
    gradient, jacobian = original.derivatives(full)
    pattern_rows, pattern_columns = original.jacobian_pattern
    is_suspect = ~np.isfinite(gradient)
    if not np.isfinite(objective):
        is_suspect |= gradient != 0
    is_suspect[pattern_columns[~(np.isfinite(constraints[pattern_rows]) & np.isfinite(jacobian))]] = True
    is_suspect = is_suspect[problem.layout.variables]
    return is_suspect if is_suspect.any() else np.ones(len(x), bool)
