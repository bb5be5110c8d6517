"""Rows as text for the terminal."""

import math
from collections.abc import Sequence

from alrel_compare.records import Row

_SHOWN = {
    "status": ("status", "s"),
    "objective": ("objective", ".10g"),
    "violation": ("violation", ".1e"),
    "kkt": ("KKT residual", ".1e"),
    "iterations": ("iterations", "d"),
    "function_evaluations": ("function evaluations", "d"),
    "gradient_evaluations": ("gradient evaluations", "d"),
    "seconds": ("seconds", ".3f"),
}


def by_solver(rows: Sequence[Row]) -> dict[str, dict[str, Row]]:
    grouped: dict[str, dict[str, Row]] = {}
    for row in rows:
        grouped.setdefault(row.solver, {})[row.model] = row
    return grouped


def side_by_side(rows: Sequence[Row]) -> str:
    """One model, with a column for each solver."""
    lines = [[rows[0].model, *(row.solver for row in rows)]]
    lines += [[label, *(_cell(row, name) for row in rows)] for name, (label, _) in _SHOWN.items()]
    return "\n".join([_align(lines, 1), *(f"{row.solver}: {row.message}" for row in rows if row.message)])


def listing(rows: Sequence[Row]) -> str:
    headings = ["model", "solver", "status", "objective", "violation", "KKT", "iter", "f evals", "g evals", "seconds"]
    return _align([headings, *([row.model, row.solver, *(_cell(row, name) for name in _SHOWN)] for row in rows)], 3)


def summary(rows: Sequence[Row]) -> str:
    """Means are geometric, over the models that every solver solved."""
    grouped = by_solver(rows)
    common = [
        model
        for model in dict.fromkeys(row.model for row in rows)
        if all(model in each and each[model].solved for each in grouped.values())
    ]
    lines = [["solver", "solved", "iterations", "gradient evaluations", "seconds"]]
    for solver, own in grouped.items():
        means = [
            geometric_mean([getattr(own[model], name) for model in common])
            for name in ("iterations", "gradient_evaluations", "seconds")
        ]
        lines.append(
            [
                solver,
                f"{sum(row.solved for row in own.values())} of {len(own)}",
                *("-" if math.isnan(mean) else f"{mean:.3g}" for mean in means),
            ]
        )
    return f"{_align(lines, 1)}\nMeans are geometric, over the {len(common)} models that every solver solved."


def geometric_mean(values: Sequence[float | None]) -> float:
    """A count of zero is taken for one."""
    known = [value or 1 for value in values if value is not None]
    return math.exp(sum(map(math.log, known)) / len(known)) if known else math.nan


def _cell(row: Row, name: str) -> str:
    value = getattr(row, name)
    if name == "status" and value in ("optimal", "acceptable") and not row.solved:
        return f"{value} (not confirmed)"
    return "-" if value is None or value != value else format(value, _SHOWN[name][1])


def _align(lines: list[list[str]], text_columns: int) -> str:
    widths = [max(map(len, column)) for column in zip(*lines)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if k < text_columns else cell.rjust(width)
            for k, (cell, width) in enumerate(zip(line, widths))
        )
        for line in lines
    )
