"""Whether a solve has stalled at a kink of a function whose expression is not known."""

import numpy as np

from alrel.findings.diagnosis import listing
from alrel.model.problem import Problem
from alrel.options import Settings
from alrel.runtime.arrays import Vector, clip, irregular_signs
from alrel.views.names import FEW

ADVICE = (
    "The point looks like a kink, as of abs, max, min or a norm, and alrel cannot reformulate Python code. "
    'docs/nonsmooth.md, under "By hand", shows how to. These derivatives jump there:'
)


class KinkSettings(Settings):
    far: float = 1e-2  # of each variable's size, to both sides
    near: float = 1e-4
    kept: float = 0.5  # of a derivative's change. A smooth one's shrinks a hundredfold with the move.
    visible: float = 1e-2  # of the function's steepest term


SETTINGS = KinkSettings.default


def describe_kinks(problem: Problem, x: Vector) -> str:
    """Empty if no first derivative jumps near x. It costs four of them."""
    n, m, (rows, columns) = len(x), len(problem.constraint_lower), problem.jacobian_pattern
    rows, columns = np.append(np.full(n, m), rows), np.append(np.arange(n), columns)
    sizes = np.maximum(abs(x), np.where(problem.start, abs(problem.start), 1.0))

    def derivatives(share: float) -> Vector:
        return np.concatenate(
            problem.derivatives(clip(x + share * sizes * irregular_signs(n), problem.lower, problem.upper))
        )

    below, above = derivatives(-SETTINGS.near), derivatives(SETTINGS.near)
    jumps, steepest = abs(above - below), np.zeros(m + 1)
    np.fmax.at(steepest, rows, np.maximum(abs(below), abs(above)) * sizes[columns])
    shares = jumps * sizes[columns] / steepest[rows]
    is_kept = jumps > SETTINGS.kept * abs(derivatives(SETTINGS.far) - derivatives(-SETTINGS.far))
    found = np.flatnonzero(is_kept & (shares > SETTINGS.visible))
    lines = [
        f"that of {problem.constraint_name(rows[k]) if rows[k] < m else 'the objective'} "
        f"by {problem.variable_name(columns[k])}, between {below[k]:.3g} and {above[k]:.3g}"
        for k in found[np.argsort(-shares[found], kind="stable")]
    ]
    return f"{ADVICE}{listing(lines, FEW)}" if lines else ""
