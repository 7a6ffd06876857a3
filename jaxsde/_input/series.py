"""The columns of a table that make a series: its times, values and errors, as numbers."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data.finding import caution
from .._data.notes import Notes, counted
from .columns import error_columns, no_time
from .numerals import to_numbers
from .options import Options, brief, hint, missing_hint, quoted
from .table import Table
from .times import Times, read_times


@dataclass(frozen=True)
class Series:
    """Some columns of a table, with the row of the table that each observation came from."""

    table: Table
    labels: list[str]
    values: np.ndarray  # (observations, columns): the states, and then the covariates
    rows: np.ndarray  # -1 for one that came from another table
    times: Times | None
    states: int
    errors: np.ndarray | None  # (observations, states)
    clock: list[int]  # the table's columns of the time
    used: list[int]  # and all that are read
    keeps_incomplete: bool

    def __getitem__(self, keep: Any) -> "Series":
        times, errors = (None if x is None else x[keep] for x in (self.times, self.errors))
        parts: Any = {"times": times, "errors": errors}
        return replace(self, values=self.values[keep], rows=self.rows[keep], **parts)

    @property
    def complete(self) -> np.ndarray:
        """Which rows have their values, every covariate, and a time if any has."""
        states, covariates = np.hsplit(np.isnan(self.values), [self.states])
        unread = states.all(1) if self.keeps_incomplete else states.any(1)
        lacking = np.asarray(unread | covariates.any(1))
        return ~lacking if self.times is None else ~lacking & ~np.isnan(self.times.local)

    def locate(self, index: Any) -> str:
        where = self.table.where(self.rows[index])
        if self.times is None:
            return where
        return self.times.show(index) + (f" ({where})" if self.rows[index] >= 0 else "")


def parse_columns(
    table: Table,
    columns: list[int],
    extra: list[int],
    clock: list[int],
    options: Options,
    notes: Notes,
) -> Series:
    """Every row of the `columns` of values and the `extra` ones, with its time as written."""
    times = read_times(table, clock, options, notes) if clock else None
    values = np.column_stack([to_numbers(table, c, options, notes) for c in columns + extra])
    errors = _errors(table, values[:, : len(columns)], options, notes)
    series = Series(
        table,
        [table.label(column) for column in columns + extra],
        values,
        np.arange(len(values)),
        times,
        len(columns),
        errors,
        clock,
        clock + columns + extra + error_columns(table, options),
        options.incomplete == "keep",
    )
    if times is not None:
        label = brief(table.label(clock[0]))
        timeless = np.isnan(times.local) & replace(series, times=None).complete
        if options.missing is None and timeless.any():
            raise ValueError(
                f"There is a value but no time in {label}, {table.where(np.argmax(timeless))}. "
                f"Mend it, or drop such rows with {hint('missing', '')}."
            )
        if not times.dated:
            age = re.match(r"'age(\b|_)", label, re.IGNORECASE) and not options.reverse
            advice = f" If it runs against time, give {hint('reverse', True)}." if age else ""
            notes.append(f"The time column is {label}.{advice}")
    elif table.no_clocks:
        notes.append(caution(f"Kept the rows in their order. {no_time(table, series.used)}"))
    elif options.time is None:
        notes.append("Found no time column, so the rows keep their order.")
    return series


def _errors(table: Table, values: np.ndarray, options: Options, notes: Notes) -> np.ndarray | None:
    """Those of the values. Where either of the two is missing, both become NaN."""
    if not (columns := error_columns(table, options)):
        return None
    labels = [table.label(column) for column in columns]
    if len(columns) not in (1, values.shape[1]):
        raise ValueError(
            f"`error_column` (--error-column) must name one column, or one for each of the "
            f"{counted(values.shape[1], 'column')} of values; got {quoted(labels)}."
        )
    errors = np.column_stack([to_numbers(table, column, options, notes) for column in columns])
    errors = np.where(np.isnan(values), np.nan, errors)
    if (bad := np.argwhere(errors < 0)).size:
        row, column = bad[0]
        codes = np.unique(errors[errors < 0]).tolist()
        cure = f" If it stands for no value, give {missing_hint(options, codes)}."
        raise ValueError(
            f"An error is a standard deviation, but {brief(labels[column % len(labels)])} is "
            f"{errors[row, column]:g} at {table.where(row)}.{cure if len(codes) < 3 else ''}"
        )
    notes.append(f"Read the errors from {quoted(labels)}, for a model with_known_errors().")
    if (bare := np.argwhere(np.isnan(errors) & ~np.isnan(values))).size:
        first = table.where(bare[0, 0])
        notes.append(f"Left out {counted(len(bare), 'value')} with no error, first at {first}.")
        values[np.isnan(errors)] = np.nan
    return errors
