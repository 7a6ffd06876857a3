"""Dividing a table into its series, or making sure that it holds only one."""

import contextlib
import re
from dataclasses import replace

import numpy as np

from .._data.finding import caution
from .._data.notes import Notes, counted
from .cells import TIME_NAME
from .columns import numeric_columns, time_columns, value_column
from .groups import Groups, groups_of, with_slips_mended
from .labels import naming_columns
from .limit import check_series_count
from .numerals import to_numbers
from .options import Options, as_list, hint, quoted
from .series import Series, parse_columns, tidied
from .table import Table
from .window import in_window


def one_series(table: Table, extra: list[int], options: Options, notes: Notes) -> Series:
    """The value columns and then the `extra` ones, in order of time."""
    try:
        series, used = _parsed(table, [], None, extra, options, notes)
    except ValueError:
        # A column that numbers the series may be what leaves the choice of values open.
        if options.column is None and options.by is None and (by := _found(table, extra, options)):
            raise ValueError(_several(table, by)) from None
        raise
    by = _naming(series, used, options) if options.by is None else []
    if by and _several_in_range(series, groups_of(table, by), options):
        if options.ties not in ("mean", "median"):
            raise ValueError(_several(table, by))
        notes.append(caution(f"Took the series together. {_several(table, by)}"))
    return tidied(series, options, notes)


def divided(
    table: Table, extra: list[int], options: Options, notes: Notes, *, wide: bool
) -> dict[str, Series] | None:
    """The untidied series of a table by name.

    Without a column that names them: one for each column of values if `wide`, or else None.
    """
    if options.by is None or options.by is True:
        by = _found(table, extra, options)
    else:
        by = [table.find(name) for name in as_list(options.by or None)]
    if not by:
        return _by_column(table, extra, options, notes) if wide else None
    groups = groups_of(table, by)
    sizes = np.bincount(groups.codes + 1, minlength=1)
    check_series_count(int(np.sum(sizes[1:] > 1)))
    if sizes.max() < 2 or not groups.names:
        raise ValueError(f"No two rows have the same {quoted(map(table.label, by))}.")
    series, used = _parsed(table, by, groups, extra, options, notes)
    if options.ties is None and (more := _naming(series, used, options, groups)):
        if options.by not in (None, True):
            names = [table.label(column) for column in by + more]
            raise ValueError(
                f"Rows with the same {quoted(names[: len(by)])} share times, and "
                f"{quoted(names[len(by) :])} tells them apart. Give {hint('by', names)}, or a "
                f"rule for such rows, as in {hint('ties', 'mean')}."
            )
        names = [f"column {column + 1}" for column in by + more]
        return divided(table, extra, replace(options, by=names), notes, wide=wide)
    notes.append(f"Divided the rows into series by {quoted(map(table.label, by))}.")
    if sizes[0]:
        first = table.where(np.argmax(groups.codes < 0))
        notes.append(f"Dropped {counted(sizes[0], 'row')} of no series, first at {first}.")
    if len(set(groups.names)) < len(groups.names):
        raise ValueError("Two series have the same name once their parts are joined by '/'.")
    groups = with_slips_mended(
        groups, None if series.times is None else series.times.elapsed, notes
    )
    sizes = np.bincount(groups.codes + 1)
    rows = np.split(np.argsort(groups.codes, kind="stable"), np.cumsum(sizes)[:-1])[1:]
    return {name: series[each] for name, each in zip(groups.names, rows, strict=True)}


def _parsed(
    table: Table,
    by: list[int],
    groups: Groups | None,
    extra: list[int],
    options: Options,
    notes: Notes,
) -> tuple[Series, list[int]]:
    """Every row's time and values, and the columns that are in use."""
    columns = [table.find(name) for name in as_list(options.column)]
    codes = None if groups is None else groups.codes
    clock = time_columns(table, options, by + columns + extra, codes)
    columns = (columns or [value_column(table, by + clock + extra, notes)]) + extra
    return parse_columns(table, columns, clock, options, notes), by + clock + columns


def _by_column(table: Table, extra: list[int], options: Options, notes: Notes) -> dict[str, Series]:
    columns = _all_matching(table, options)
    clock = time_columns(table, options, columns + extra)
    columns = columns or numeric_columns(table, clock + extra) or [value_column(table, clock, [])]
    whole = parse_columns(table, columns + extra, clock, options, notes)
    shared = list(range(len(columns), len(whole.labels)))
    found: dict[str, Series] = {}
    for i, column in enumerate(columns):
        label = whole.labels[i]
        name = f"{label} (column {column + 1})" if label in found else label
        labels = [name, *whole.labels[len(columns) :]]
        found[name] = replace(whole, labels=labels, values=whole.values[:, [i, *shared]])
    return found


def _all_matching(table: Table, options: Options) -> list[int]:
    """In a wide table, "Close" stands for the close of every ticker."""
    return [
        c for name in as_list(options.column) for c in table.matches(name) or [table.find(name)]
    ]


def _found(table: Table, extra: list[int], options: Options) -> list[int]:
    """The columns that name series, judged before the values have been chosen."""
    given = _all_matching(table, options)
    clock = time_columns(table, options, given + extra)
    try:
        column = given[0] if given else value_column(table, clock + extra, [])
    except ValueError:
        if not (numeric := numeric_columns(table, clock + extra)):
            return []
        column = max(
            numeric, key=lambda c: len(set(table.sample(c))) * (1 + _has_fractions(table, c))
        )
    series = parse_columns(table, [column], clock, options, [])
    return _naming(series, [*clock, column, *given, *extra], options)


def _has_fractions(table: Table, column: int) -> bool:
    return any(re.search(r"[.,]0*[1-9]", str(cell)) for cell in table.sample(column))


def _naming(
    series: Series, used: list[int], options: Options, groups: Groups | None = None
) -> list[int]:
    table, times = series.table, series.times
    if len(set(used)) == len(table.names):
        return []
    if table.naming and groups is None:
        return table.naming
    counts = series.complete
    rows = np.flatnonzero(counts if groups is None else counts & (groups.codes >= 0))
    clock = None if times is None else times.elapsed
    if times is None and options.time is None:
        # A column such as Year or Step was not taken for the time if it starts again.
        for column in numeric_columns(table, used)[::-1]:
            if TIME_NAME.fullmatch(table.names[column]):
                with contextlib.suppress(ValueError):
                    clock = to_numbers(table, column, options, [])
    times_of_rows = None if clock is None else clock[rows]
    within = None if groups is None else groups.codes[rows]
    return naming_columns(table, used, rows, times_of_rows, series.values[rows, 0], within)


def _several_in_range(series: Series, groups: Groups, options: Options) -> bool:
    if options.tz is not None:  # the limits are in another zone than these times
        return True
    inside = in_window(series.times, len(series.rows), options, []) & series.complete
    return len(np.unique(groups.codes[inside])) > 1


def _several(table: Table, by: list[int]) -> str:
    labels, names = [table.label(column) for column in by], groups_of(table, by).names
    option = hint("by", labels if by[1:] else labels[0])
    return (
        f"The table holds {len(names):,} series, told apart by {quoted(labels)}: "
        f"{quoted(names, 3)}. Read them with js.read_many and {option}. If it is one series, "
        f"give {hint('by', False)}."
    )
