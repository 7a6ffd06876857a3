"""Whether a column that was taken for the time by its name or place behaves like a clock."""

import numpy as np

from .cells import TIME_NAME
from .series import Series

_FEWEST = 20  # rows of a series, below which the data cannot overrule a name
_SURE = 2.0  # standard errors of a correlation


def has_a_clock(series: Series, groups: np.ndarray | None = None) -> bool:
    """A clock runs one way; or else the rows were shuffled, and sorting them restores an order.

    Args:
        groups: The series of each row, if there are several.
    """
    times = series.times
    if times is None or (times.dated and not times.dateless):
        return True
    groups = np.zeros(len(series.rows), int) if groups is None else groups
    rows = np.flatnonzero(~np.isnan(times.elapsed) & (groups >= 0))
    rows = rows[np.argsort(groups[rows], kind="stable")]
    t, y, groups = times.elapsed[rows].astype(float), series.values[rows, 0], groups[rows]
    length = len(rows) / (int(np.count_nonzero(np.diff(groups))) + 1)
    # Rows that arrived a little out of turn are in order over a longer lag.
    if _one_way(t, groups, 1) >= 0.8 or _one_way(t, groups, max(2, int(length / 50))) >= 0.95:
        return True
    order = np.lexsort([t, groups])
    if _is_grid(np.diff(t[order])[np.diff(groups) == 0]):
        return True
    name = series.table.names[series.clock[0]]
    if not (times.dateless or name == "index" or TIME_NAME.fullmatch(name)):
        return False
    if length < _FEWEST or _one_way(y, groups, 1) == 1:  # a table that is sorted by its values
        return True
    chance = _SURE / np.sqrt(max(1, np.sum(~np.isnan(y))))
    return _smoothness(y[order], groups) > max(_smoothness(y, groups), chance)


def _one_way(x: np.ndarray, groups: np.ndarray, lag: int) -> float:
    """The share of the changes over `lag` rows that have the usual sign."""
    steps = (x[lag:] - x[:-lag])[groups[lag:] == groups[:-lag]]
    up, down = np.sum(steps > 0), np.sum(steps < 0)
    return max(up, down) / (up + down) if up + down else float(lag == 1)


def _is_grid(steps: np.ndarray) -> bool:
    """Whether sorted times are evenly spaced, each in one row. A rounded quantity repeats."""
    usual = np.median(steps)
    return bool(np.mean(steps == 0) < 0.1 and np.mean(np.abs(steps - usual) < usual / 10) > 0.7)


def _smoothness(y: np.ndarray, groups: np.ndarray) -> float:
    """The rank correlation of neighbours within a series."""
    y, groups = y[~np.isnan(y)], groups[~np.isnan(y)]
    ranks = np.searchsorted(np.sort(y), y).astype(float)
    ranks -= (np.bincount(groups, ranks) / np.maximum(np.bincount(groups), 1))[groups]
    return float((ranks[1:] * ranks[:-1])[np.diff(groups) == 0].sum() / max(ranks @ ranks, 1))
