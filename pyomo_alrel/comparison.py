"""alrel beside Ipopt, on a Pyomo model."""

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from alrel.errors import ModelError
from pyomo_alrel.translation.routes import Request, translate
from pyomo_alrel.translation.written import PLAIN_WRITER


def compare(
    model: Any,
    *,
    also: Mapping[str, Mapping[str, Any]] | None = None,
    ipopt: str = "auto",
    time_limit: float = 60.0,
    plot: str | os.PathLike[str] | None = None,
) -> list[Any]:
    """Solves copies of the model with alrel and with Ipopt, and prints the table.

    Args:
        model: The Pyomo model.
        also: Further columns: for each label, alrel's options.
        ipopt: "auto", "cyipopt", an executable, or "none".
        time_limit: Seconds for each run.
        plot: A .png, .svg or .pdf file for the convergence plot.

    Returns:
        A row for each solver, with the fields of `alrel-compare`'s files.

    Raises:
        ModelError: The model has grey boxes.
        AlrelError: An option is wrong, or the plot cannot be made.
    """
    from alrel_compare import plots, tables  # start-up time
    from alrel_compare.contenders import contenders
    from alrel_compare.runs import Runs

    solvers = contenders(ipopt, also or {})
    if plot:
        plots.check_can_plot(Path(plot))
    translation = translate(model, Request(PLAIN_WRITER({"symbolic_solver_labels": True}), needs_files=True))
    if not translation.files:
        raise ModelError("a model with grey boxes cannot be sent to another process, so it cannot be compared")
    with tempfile.TemporaryDirectory() as folder:
        for ending, text in translation.files.items():
            Path(folder, "model" + ending).write_bytes(text.encode())
        jobs = [(model.name, Path(folder, "model.nl"), solver) for solver in solvers]
        rows = list(Runs(time_limit, 1e-5, translation.libraries).rows(jobs))
    print(tables.side_by_side(rows))
    if plot:
        plots.save_convergence(rows, Path(plot))
    return rows
