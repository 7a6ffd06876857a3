"""Rows of one series that share a time: repeats, and different readings."""

from dataclasses import replace

import numpy as np

from .._data.finding import caution
from .._data.notes import Notes, counted
from .options import MERGES, Options, hint, quoted
from .series import Series


def settled(series: Series, options: Options, notes: Notes) -> Series:
    """Sorted rows without repeats, and with one value a time if there is a rule for that."""
    assert series.times is not None
    keys = series.times.keys()
    if not np.any(keys[1:] == keys[:-1]):
        return series
    moment = np.cumsum(np.r_[True, keys[1:] != keys[:-1]])
    repeats = _repeats(series, moment, options)
    if options.ties == "keep":
        _note_kept(series, moment, len(repeats), notes)
        return series
    if repeats.size:
        notes.append(f"Merged {counted(repeats.size, 'repeated row')}.")
    keep = np.delete(np.arange(len(keys)), repeats)
    series, moment = series[keep], moment[keep]
    if not (later := np.flatnonzero(np.diff(moment) == 0) + 1).size:
        return series
    count = f"{counted(later.size, 'row')} with the time of the row before"
    if options.ties is not None:
        notes.append(f"Merged {count}, taking the {options.ties} value at each time.")
        kept = np.delete(np.arange(len(moment)), later - (options.ties == "last"))
        values, errors = _merged(series, moment, options.ties)
        return replace(series[kept], values=values, errors=errors)
    if options.dt is None:
        raise ValueError(
            f"Different values share a time: {count}, first at {series.locate(later[0])}. "
            f"{_cures(series, options)}"
        )
    if _looks_interleaved(series, later):
        doubt = (
            f"Interleaved rows that have the same times and other values, first at "
            f"{series.locate(later[0])}. If they are separate series, add a column that names "
            "them, for js.read_many (--by)."
        )
        notes.append(caution(doubt))
    notes.append(f"Kept {count}, in the order given; {hint('ties', 'last')} would merge them.")
    return series


def _cures(series: Series, options: Options) -> str:
    rule = hint("ties", "last")
    if options.time is None and len(series.clock) > 1:
        # A rule alone merges the rows of each date, and leaves out a column of hours.
        rule += f" with {hint('time', [series.table.reference(c) for c in series.clock])}"
    merge = f"Give a rule, one of {quoted(MERGES)}, as in {rule}."
    if options.increments or options.is_joined:
        return merge
    return f"{merge} Or keep each reading, for a model with error, by {hint('ties', 'keep')}."


def _repeats(series: Series, moment: np.ndarray, options: Options) -> np.ndarray:
    """The rows that say again what another says."""
    import pandas as pd

    tied = np.flatnonzero(np.bincount(moment)[moment] > 1)
    rows = series.rows[tied]
    whole = pd.DataFrame({i: cells[rows] for i, cells in enumerate(series.table.columns)})
    repeat = whole.duplicated(keep="last" if options.ties == "last" else "first").to_numpy()
    if options.ties is None:
        # Neighbours that differ in another column, as two trades do, are two steps under `dt`.
        # The same value far down the file is the same observation, downloaded again.
        read = pd.DataFrame(series.values[tied]).assign(moment=moment[tied])
        run = pd.Series(np.cumsum(np.r_[True, np.abs(np.diff(rows)) != 1]))
        if options.dt is None:
            run = pd.Series(np.arange(len(rows)))
        repeat = repeat | (run > run.groupby([read[c] for c in read]).transform("min")).to_numpy()
    return tied[repeat]


def _note_kept(series: Series, moment: np.ndarray, repeats: int, notes: Notes) -> None:
    """Rounded readings may be equal by chance, so none is merged."""
    later = np.flatnonzero(np.diff(moment) == 0) + 1
    notes.append(
        f"Kept {counted(later.size, 'row')} with the time of the row before as further readings, "
        f"first at {series.locate(later[0])}."
    )
    if repeats > max(2, 0.9 * later.size):
        doubt = (
            f"Counted {counted(repeats, 'row')} as new readings, though they repeat others in "
            f"every column, which hides the error. If they are copies, give {hint('ties', 'mean')}."
        )
        notes.append(caution(doubt))


def _merged(series: Series, moment: np.ndarray, rule: str) -> tuple[np.ndarray, np.ndarray | None]:
    """One value at each time, and its error if those of the rows are known."""
    import pandas as pd

    values = pd.DataFrame(series.values).groupby(moment).agg(rule).to_numpy()
    if series.errors is None:
        return values, None
    squares = pd.DataFrame(series.errors**2).groupby(moment)
    if rule in ("first", "last"):
        return values, np.sqrt(squares.agg(rule).to_numpy())
    counts = squares.count().to_numpy()
    # The median of many normal values has π/2 times the variance of their mean.
    factor = np.where((rule == "median") & (counts > 2), np.pi / 2, 1)
    return values, np.sqrt(factor * squares.mean().to_numpy() / np.maximum(counts, 1))


def _looks_interleaved(series: Series, tied: np.ndarray) -> bool:
    """Whether rows of one time came from far apart, or each follows the row a whole time before."""
    size, y = len(series.rows), series.values[:, 0]
    if np.sum(np.abs(series.rows[tied] - series.rows[tied - 1]) > 1) > size / 4:
        return True
    lag = round(size / (size - len(tied)))
    return 1 < lag < size and 3 * np.median(np.abs(y[lag:] - y[:-lag])) < np.median(
        np.abs(np.diff(y))
    )
