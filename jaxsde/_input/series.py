"""The rows of one table that count: in range, with values, in order and without repeats."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data.finding import caution
from .._data.notes import Notes, counted
from .numerals import to_numbers
from .options import TIES, Options, brief, hint, quoted
from .table import Table
from .times import Times, on_the_clock, read_times, runs_backward
from .window import in_window

SENTINELS = (-9999.0, -999.99, -999.9, -999.0, -99.99, -99.9)


@dataclass(frozen=True)
class Series:
    """Some columns of a table, with the row of the table that each observation came from."""

    table: Table
    labels: list[str]
    values: np.ndarray  # (observations, columns)
    rows: np.ndarray
    times: Times | None

    def __getitem__(self, keep: Any) -> "Series":
        times = None if self.times is None else self.times[keep]
        return replace(self, values=self.values[keep], rows=self.rows[keep], times=times)

    @property
    def complete(self) -> np.ndarray:
        """Which rows have every value, and a time if any has."""
        present = ~np.isnan(self.values).any(1)
        return present if self.times is None else present & ~np.isnan(self.times.local)

    def locate(self, index: Any) -> str:
        where = self.table.where(self.rows[index])
        return where if self.times is None else f"{self.times.show(index)} ({where})"


def parse_columns(
    table: Table, columns: list[int], clock: list[int], options: Options, notes: Notes
) -> Series:
    """Every row of some columns as numbers, with its time as written."""
    times = read_times(table, clock, options, notes) if clock else None
    values = np.column_stack([to_numbers(table, c, options, notes) for c in columns])
    if times is not None:
        label = brief(table.label(clock[0]))
        timeless = np.isnan(times.local) & ~np.isnan(values).any(1)
        if options.missing is None and timeless.any():
            raise ValueError(
                f"There is a value but no time in {label}, {table.where(np.argmax(timeless))}. "
                f"Mend it, or drop such rows with {hint('missing', '')}."
            )
        if not times.dated:
            age = re.match(r"'age(\b|_)", label, re.IGNORECASE) and not options.reverse
            advice = f" If it runs against time, give {hint('reverse', True)}." if age else ""
            notes.append(f"The time column is {label}.{advice}")
    elif options.time is None:
        notes.append("Found no time column, so the rows keep their order.")
    labels = [table.label(column) for column in columns]
    return Series(table, labels, values, np.arange(len(values)), times)


def tidied(series: Series, options: Options, notes: Notes) -> Series:
    """The rows of one series that count, in order of time."""
    table, values, rows, times = series.table, series.values, series.rows, series.times
    complete = series.complete
    if times is not None:
        times = on_the_clock(times, options, lambda index: table.where(rows[index]))
        series = replace(series, times=times)
    inside = in_window(times, len(values), options, notes)
    if (empty := np.flatnonzero(inside & ~complete)).size:
        first = table.where(rows[empty[0]])
        notes.append(f"Dropped {counted(empty.size, 'row')} with no value, first at {first}.")
    series = series[inside & complete]
    if (odd := np.argwhere(np.isin(series.values, SENTINELS))).size:
        code = f"{series.values[tuple(odd[0])]:g}"
        remedy = f"If it stands for no value, give {hint('missing', code)}."
        notes.append(caution(f"Kept {code} at {series.locate(odd[0, 0])}. {remedy}"))
    return series if times is None else _merged(_sorted(series, notes), options, notes)


def _sorted(series: Series, notes: Notes) -> Series:
    assert series.times is not None
    if runs_backward(series.times.elapsed):
        notes.append("Reversed the rows, which ran from the last time to the first.")
        series = series[::-1]
    times = series.times
    assert times is not None
    keys = [times.elapsed]
    if times.repeated.any():
        first = series.locate(np.argmax(times.repeated))
        notes.append(f"Clocks go back at {first}; kept the repeated hour in the order given.")
        keys += [times.repeated, times.elapsed.astype("datetime64[h]")]
    order = np.lexsort(keys)
    if np.any(np.diff(order) < 0):
        back = np.flatnonzero(times.elapsed[1:] < times.elapsed[:-1]) + 1
        where = series.table.where(series.rows[back[0]])
        notes.append(
            f"Sorted the rows: time went back {counted(back.size, 'time')}, first at {where}."
        )
    return series[order]


def _merged(series: Series, options: Options, notes: Notes) -> Series:
    """Without repeated rows, and with one value a time if there is a rule for that."""
    assert series.times is not None
    keys = series.times.keys()
    if not np.any(keys[1:] == keys[:-1]):
        return series
    import pandas as pd

    moment = np.cumsum(np.r_[True, keys[1:] != keys[:-1]])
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
    if repeat.any():
        notes.append(f"Merged {counted(repeat.sum(), 'repeated row')}.")
    keep = np.delete(np.arange(len(keys)), tied[repeat])
    series, moment = series[keep], moment[keep]
    if not (later := np.flatnonzero(np.diff(moment) == 0) + 1).size:
        return series
    count = f"{counted(later.size, 'row')} with the time of the row before"
    if options.ties is not None:
        notes.append(f"Merged {count}, taking the {options.ties} value at each time.")
        values = pd.DataFrame(series.values).groupby(moment).agg(options.ties).to_numpy()
        kept = np.delete(np.arange(len(moment)), later - (options.ties == "last"))
        return replace(series[kept], values=values)
    if options.dt is None:
        raise ValueError(
            f"Different values share a time: {count}, first at {series.locate(later[0])}. Give a "
            f"rule, one of {quoted(TIES)}, as in {hint('ties', 'last')}."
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


def _looks_interleaved(series: Series, tied: np.ndarray) -> bool:
    """Whether rows of one time came from far apart, or each follows the row a whole time before."""
    size, y = len(series.rows), series.values[:, 0]
    if np.sum(np.abs(series.rows[tied] - series.rows[tied - 1]) > 1) > size / 4:
        return True
    lag = round(size / (size - len(tied)))
    return 1 < lag < size and 3 * np.median(np.abs(y[lag:] - y[:-lag])) < np.median(
        np.abs(np.diff(y))
    )
