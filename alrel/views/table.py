"""A Result as HTML, for notebooks. Every cell is escaped, so that a user's name stays text."""

from collections.abc import Sequence
from html import escape
from typing import Any

from alrel.views.names import FEW, MANY, first_named

AS_TEXT = "tex2jax_ignore mathjax_ignore"  # notebooks would read what stands between dollars as mathematics


def as_html(result: Any) -> str:
    counts = result.counts
    if result.values:
        point = first_named(list(result.values.items()), lambda pair: f"{pair[0]} = {pair[1]:.6g}", FEW)
    else:
        point = first_named(result.x, "{:.6g}".format, FEW)
    facts = {
        "status": result.status.name,
        "objective": f"{result.objective:.10g}",
        "x": point,
        "largest violation": f"{result.residuals.primal:.1e}",
        "iterations": f"{counts.iterations}" + f", in {counts.attempts} attempts" * (counts.attempts > 1),
        "time": f"{result.times.total:.3g} s",
    }
    shown = facts.items() if len(result.x) else [("status", facts["status"])]
    parts = [_table([[_cell("th", name), _cell("td", value)] for name, value in shown])]
    if result.findings:
        named = [(each.kind, first_named(each.components, str, FEW)) for each in result.findings]
        parts.append(_listing(("finding", "components"), named))
    if result.conflicts:
        bound_at = "{0.name} at {0.value:g}".format
        held = [first_named(each.held_by, bound_at, FEW) for each in result.conflicts]
        rows = [(each.name, f"{each.shift:+.4g}", bounds) for each, bounds in zip(result.conflicts, held)]
        parts.append(_listing(("constraint in conflict", "shift", "held by bounds"), rows))
    if result.repair:
        changes = [(c.name, c.side, f"{c.asked:.6g}", f"{c.attainable:.6g}") for c in result.repair.changes]
        parts.append(
            _listing(
                (
                    "datum to give way" if result.repair.changes[0].kind == "datum" else "bound to give way",
                    "side",
                    "asked",
                    "attainable",
                ),
                changes,
            )
        )
    if result.message:
        message = f'<pre style="white-space: pre-wrap">{escape(result.message)}</pre>'
        parts.append(f"<details><summary>Report</summary>{message}</details>" if len(parts) > 1 else message)
    return f'<div class="{AS_TEXT}">{"".join(parts)}</div>'


def _listing(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    more = [[f"and {len(rows) - MANY} more", *[""] * (len(headings) - 1)]] * (len(rows) > MANY)
    body = [[_cell("td", text) for text in row] for row in [*rows[:MANY], *more]]
    return _table([[_cell("th", text) for text in headings], *body])


def _table(rows: list[list[str]]) -> str:
    return f"<table>{''.join('<tr>' + ''.join(row) + '</tr>' for row in rows)}</table>"


def _cell(tag: str, text: str) -> str:
    return f'<{tag} style="text-align: left; padding-right: 1em">{escape(text)}</{tag}>'
