"""Tells whether a solve has stalled at a kink of a function whose expression is not known."""

import numpy as np

from alrel.findings.diagnosis import MOST_RECORDED, listing
from alrel.model.problem import Problem
from alrel.options import Settings
from alrel.result import Finding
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


def kink_finding(problem: Problem, x: Vector) -> Finding | None:
    """Describes the first derivatives that jump near x, if any. It costs four evaluations of them."""
    n, m = len(x), len(problem.constraint_lower)
    # The objective's gradient comes first, and has the row m.
    rows, columns = problem.jacobian_pattern
    rows = np.append(np.full(n, m), rows)
    columns = np.append(np.arange(n), columns)
    sizes = np.maximum(abs(x), np.where(problem.start, abs(problem.start), 1.0))

    def derivatives(share: float) -> Vector:
        moved = clip(x + share * sizes * irregular_signs(n), problem.lower, problem.upper)
        return np.concatenate(problem.derivatives(moved))

    below = derivatives(-SETTINGS.near)
    above = derivatives(SETTINGS.near)
    jumps = abs(above - below)
    steepest = np.zeros(m + 1)
    np.fmax.at(steepest, rows, np.maximum(abs(below), abs(above)) * sizes[columns])
    shares = jumps * sizes[columns] / steepest[rows]
    far_changes = abs(derivatives(SETTINGS.far) - derivatives(-SETTINGS.far))
    found = np.flatnonzero((jumps > SETTINGS.kept * far_changes) & (shares > SETTINGS.visible))

    lines = []
    by_variable: dict[str, float] = {}
    for k in found[np.argsort(-shares[found], kind="stable")]:
        function = problem.constraint_name(rows[k]) if rows[k] < m else "the objective"
        variable = problem.variable_name(columns[k])
        lines.append(f"that of {function} by {variable}, between {below[k]:.3g} and {above[k]:.3g}")
        by_variable.setdefault(variable, float(jumps[k]))
    names = list(by_variable)[:MOST_RECORDED]
    return (
        Finding("kink", names, [by_variable[each] for each in names], ADVICE + listing(lines, FEW)) if lines else None
    )
