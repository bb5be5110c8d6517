"""Groups of variables that share no function, so that one call serves them all (Curtis, Powell and Reid)."""

import numpy as np

from alrel.runtime.arrays import Indices, Pattern


def column_groups(pattern: Pattern, n: int) -> list[tuple[Indices, Indices]]:
    """Returns the variables of each group, and their entries in the pattern."""
    rows, columns = pattern
    if not len(rows):
        return []
    has_full_row = np.bincount(rows).max() == n
    colours = np.arange(n) if has_full_row else _greedy_colours(rows, columns, n)
    order = np.argsort(colours[columns], kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(colours[columns[order]])) + 1)
    return [(np.unique(columns[entries]), entries) for entries in groups]


def _greedy_colours(rows: Indices, columns: Indices, n: int) -> Indices:
    """Gives each column the first colour that none of its rows has yet."""
    rows_by_column = rows[np.argsort(columns, kind="stable")].tolist()
    ends = np.bincount(columns, minlength=n).cumsum().tolist()
    taken = [0] * (int(rows.max()) + 1)  # for each row, its colours as bits
    colours = np.zeros(n, int)
    for j, (start, end) in enumerate(zip([0, *ends], ends)):
        own_rows = rows_by_column[start:end]
        used = 0
        for i in own_rows:
            used |= taken[i]
        first_free = ~used & (used + 1)  # the lowest bit that is not set
        for i in own_rows:
            taken[i] |= first_free
        colours[j] = first_free.bit_length() - 1
    return colours
