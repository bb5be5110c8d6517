"""Groups of variables that share no function, so that one call serves them all (Curtis, Powell and Reid)."""

import numpy as np

from alrel.runtime.arrays import Indices, Pattern


def column_groups(pattern: Pattern, n: int) -> list[tuple[Indices, Indices]]:
    """The variables of each group, and their entries in the pattern."""
    rows, columns = pattern
    if not len(rows):
        return []
    colours = np.arange(n) if np.bincount(rows).max() == n else _greedy_colours(rows, columns, n)
    order = np.argsort(colours[columns], kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(colours[columns[order]])) + 1)
    return [(np.unique(columns[entries]), entries) for entries in groups]


def _greedy_colours(rows: Indices, columns: Indices, n: int) -> Indices:
    """Each column takes the first colour that none of its rows has yet."""
    order = np.argsort(columns, kind="stable")
    listed, ends = rows[order].tolist(), np.bincount(columns, minlength=n).cumsum().tolist()
    taken, colours = [0] * (int(rows.max()) + 1), np.zeros(n, int)  # for each row, its colours as bits
    for j, (start, end) in enumerate(zip([0, *ends], ends)):
        used = 0
        for i in listed[start:end]:
            used |= taken[i]
        first_free = ~used & (used + 1)
        for i in listed[start:end]:
            taken[i] |= first_free
        colours[j] = first_free.bit_length() - 1
    return colours
