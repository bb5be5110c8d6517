"""A Result's history as a picture."""

import math
from importlib.util import find_spec
from itertools import groupby
from typing import Any

from alrel.errors import AlrelError
from alrel.views import is_notebook

ERRORS = (
    ("primal_infeasibility", "violation", "#0072b2", "-"),
    ("dual_infeasibility", "dual infeasibility", "#d55e00", "--"),
    ("barrier", "barrier", "#777777", ":"),
)
LEAST = 1e-16  # an error of zero is drawn here
WIDE_RANGE = 1e3  # of the objective over its last value, beyond which a linear axis would show only the start
MOST_MARKED = 60  # iterations


def plot_convergence(result: Any) -> Any:
    if not find_spec("matplotlib"):
        raise AlrelError("plots need matplotlib: pip install matplotlib")
    from matplotlib import pyplot  # optional

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3.4), layout="constrained", sharex=True)
    history = result.history
    numbers, marker = [line.number for line in history], "." * (len(history) <= MOST_MARKED)
    objectives = [line.objective if math.isfinite(line.objective) else math.nan for line in history]
    left.plot(numbers, objectives, color="#000000", marker=marker)
    sizes = sorted(abs(each) for each in objectives if each and each == each)
    if sizes and sizes[-1] > WIDE_RANGE * (middle := sizes[len(sizes) // 2]):
        left.set_yscale("symlog", linthresh=10 ** math.floor(math.log10(middle)))
    for field, label, colour, style in ERRORS:
        if any(values := [getattr(line, field) for line in history]):
            shown = [max(each, LEAST) if each or field != "barrier" else math.nan for each in values]
            right.semilogy(numbers, shown, style, color=colour, marker=marker * (field != "barrier"), label=label)
    phases = [list(lines) for is_restoring, lines in groupby(history, lambda line: line.restoration) if is_restoring]
    for axes, label in ((left, "objective"), (right, "error")):
        for k, phase in enumerate(phases):
            name = "seeking feasibility or a repair" if k == 0 else None
            axes.axvspan(phase[0].number - 0.5, phase[-1].number + 0.5, color="#e69f00", alpha=0.15, lw=0, label=name)
        axes.set(xlabel="iteration", ylabel=label)
        axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
        axes.grid(alpha=0.3)
    if right.get_lines():
        figure.legend(*right.get_legend_handles_labels(), loc="outside lower right", ncols=4, frameon=False)
    count = result.counts.iterations
    figure.suptitle(f"{result.status.name} after {count} iteration{'s' * (count != 1)}")
    if is_notebook():
        _show_once(figure)
    return figure


def _show_once(figure: Any) -> None:
    """A notebook shows a cell's value, and then every figure that is still open."""
    from IPython.display import display  # optional
    from matplotlib import pyplot

    def show() -> None:
        del figure._ipython_display_
        display(figure)
        pyplot.close(figure)

    if "inline" in pyplot.get_backend():
        figure._ipython_display_ = show
