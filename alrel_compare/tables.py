"""Rows as text for the terminal, and as CSV or JSON."""

import csv
import io
import json
import math
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from alrel.errors import AlrelError
from alrel.output.files import write_atomically
from alrel.runtime.encoding import decode
from alrel_compare.records import Row

FORMAT = 1  # of the JSON file
COLUMNS = [each.name for each in fields(Row) if each.name != "history"]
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
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")  # a spreadsheet would run these, so they get a leading '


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


def save(rows: Sequence[Row], path: Path) -> None:
    """The file is replaced whole, so an interruption leaves the last complete one."""
    records = [{name: _stored(getattr(row, name)) for name in COLUMNS} for row in rows]
    if path.suffix.lower() == ".json":
        content = json.dumps({"format": FORMAT, "rows": records}, indent=1, ensure_ascii=False).encode(errors="replace")
    else:
        text = io.StringIO()
        writer = csv.DictWriter(text, COLUMNS)
        writer.writeheader()
        writer.writerows(
            {name: "'" + v if isinstance(v, str) and v.startswith(_FORMULA_STARTS) else v for name, v in record.items()}
            for record in records
        )
        content = text.getvalue().encode("utf-8-sig", "replace")  # the mark tells a spreadsheet the encoding
    try:
        write_atomically(path, content)
    except OSError as error:
        raise AlrelError(f"cannot write {path}: {error.strerror}") from None


def _stored(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def load(path: Path) -> list[Row]:
    try:
        text = decode(path.read_bytes())
        if path.suffix.lower() != ".json":
            return [
                _row({name: v.removeprefix("'") for name, v in record.items()})
                for record in csv.DictReader(io.StringIO(text))
            ]
        document = json.loads(text)
        if document["format"] > FORMAT:
            raise ValueError("it is from a newer release")
        return [_row(record) for record in document["rows"]]
    except (OSError, ValueError, KeyError, TypeError, AttributeError, csv.Error) as error:
        raise AlrelError(f"cannot resume from {path}, which is not as alrel-compare wrote it: {error!r}") from None


def _row(record: dict[str, Any]) -> Row:
    row = Row(
        record["model"],
        record["solver"],
        record["status"],
        str(record["solved"]).lower() == "true",
        message=record["message"],
    )
    for name in COLUMNS[4:-1]:
        if record[name] not in (None, ""):
            setattr(row, name, (float if isinstance(getattr(row, name), float) else int)(record[name]))
    return row
