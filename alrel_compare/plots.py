"""Performance profiles (Dolan and More, 2002) and convergence plots."""

import io
import math
from collections.abc import Sequence
from importlib.util import find_spec
from itertools import cycle
from pathlib import Path
from typing import Any

from alrel.errors import AlrelError
from alrel.output.files import write_atomically
from alrel_compare.records import Row
from alrel_compare.tables import by_solver

MEASURES = {"seconds": "time", "iterations": "iterations", "gradient_evaluations": "gradient evaluations"}
_STYLES = [
    ("#0072b2", "-"),
    ("#d55e00", "--"),
    ("#009e73", "-."),
    ("#cc79a7", ":"),
    ("#000000", "-"),
    ("#e69f00", "--"),
]


def check_can_plot(path: Path) -> None:
    """Before the runs, so that none is wasted."""
    if not find_spec("matplotlib"):
        raise AlrelError("plots need matplotlib: pip install matplotlib")
    if path.suffix.lower() not in (".png", ".svg", ".pdf") or not path.parent.is_dir():
        raise AlrelError(f"cannot write {path}: a plot needs an existing folder, and the ending .png, .svg or .pdf")


def ratios(rows: Sequence[Row], measure: str) -> dict[str, list[float]]:
    """For each solver and model, its cost over the least of any solver; infinite if it failed."""
    grouped, models = by_solver(rows), list(dict.fromkeys(row.model for row in rows))

    def cost(row: Row | None) -> float:
        value = getattr(row, measure) if row and row.solved else None
        return math.inf if value is None else value or 1

    costs = {solver: [cost(own.get(model)) for model in models] for solver, own in grouped.items()}
    least = [min(column) for column in zip(*costs.values())]
    return {solver: [c / best if c < math.inf else c for c, best in zip(own, least)] for solver, own in costs.items()}


def draw_profile(axes: Any, rows: Sequence[Row], measure: str) -> None:
    by_label = ratios(rows, measure)
    end = 1.3 * max([2.0, *(ratio for own in by_label.values() for ratio in own if ratio < math.inf)])
    for (solver, own), (colour, style) in zip(by_label.items(), cycle(_STYLES)):
        steps = sorted({1.0, end, *(ratio for ratio in own if ratio < math.inf)})
        shares = [sum(ratio <= step for ratio in own) / len(own) for step in steps]
        axes.step(steps, shares, style, where="post", color=colour, label=_literal(solver))
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(
        xlim=(1, end),
        ylim=(0, 1.02),
        xlabel=f"{MEASURES[measure]}, as a multiple of the least",
        ylabel="share of the models solved",
    )
    _finish(axes, "lower right")


def save_profiles(panels: Sequence[tuple[Sequence[Row], str]], path: Path) -> None:
    figure, all_axes = _figure(len(panels))
    for axes, (rows, measure) in zip(all_axes, panels):
        draw_profile(axes, rows, measure)
    _save(figure, path)


def save_convergence(rows: Sequence[Row], path: Path) -> None:
    figure, all_axes = _figure(3)
    labels = ("distance from its final objective", "primal infeasibility", "dual infeasibility")
    for k, (axes, label) in enumerate(zip(all_axes, labels)):
        for row, (colour, style) in zip(rows, cycle(_STYLES)):
            values = [abs(line[k] - row.history[-1][0] * (k == 0)) for line in row.history]
            shown = [max(value, 1e-16) for value in (values[:-1] if k == 0 else values)]
            axes.semilogy(shown, style, color=colour, marker="." if len(shown) < 60 else "", label=_literal(row.solver))
        axes.xaxis.get_major_locator().set_params(integer=True)
        axes.set(xlabel="iteration", ylabel=label)
        _finish(axes, "best")
    figure.suptitle(_literal(rows[0].model))
    _save(figure, path)


def _literal(name: str) -> str:
    """Matplotlib reads text between dollars as mathematics."""
    return name.replace("$", r"\$")


def _finish(axes: Any, legend_place: str) -> None:
    axes.grid(alpha=0.3)
    lines = axes.get_lines()
    axes.legend(lines, [line.get_label() for line in lines], loc=legend_place)


def _figure(panel_count: int) -> tuple[Any, Any]:
    from matplotlib.figure import Figure  # optional

    figure = Figure(figsize=(4.2 * panel_count, 3.6), layout="constrained")
    return figure, figure.subplots(1, panel_count, squeeze=False)[0]


def _save(figure: Any, path: Path) -> None:
    image = io.BytesIO()
    figure.savefig(image, format=path.suffix[1:].lower(), dpi=110)
    write_atomically(path, image.getvalue())
