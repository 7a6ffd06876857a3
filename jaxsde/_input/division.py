"""Dividing a table into its series, or making sure that it holds only one."""

import contextlib
import re
from dataclasses import replace

import numpy as np

from .._data.finding import caution
from .._data.notes import Notes, counted
from .cells import TIME_NAME
from .clocks import has_a_clock
from .columns import error_columns, numeric_columns, time_columns, value_column
from .groups import Groups, groups_of, with_slips_mended
from .labels import Naming, naming_columns
from .limit import check_series_count
from .numerals import to_numbers
from .options import Options, as_list, brief, hint, quoted
from .series import Series, parse_columns
from .table import Table
from .tidying import tidied
from .window import in_window


def one_series(table: Table, extra: list[int], options: Options, notes: Notes) -> Series:
    """The value columns and then the `extra` ones, in order of time."""
    own: Notes = []
    try:
        series = _parsed(table, [], None, extra, options, own)
    except ValueError:
        # A column that numbers the series may be what leaves the choice of values open.
        if options.column is None and options.by is None and (by := _found(table, extra, options)):
            raise ValueError(_several(table, by, options)) from None
        raise
    by, doubtful = _naming(series, series.used, options) if options.by is None else Naming([])
    if by and _several_in_range(series, groups_of(table, by), options):
        if options.ties not in ("mean", "median"):
            raise ValueError(_several(table, by, options))
        own.append(caution(f"Took the series together. {_several(table, by, options)}"))
    if other := _without_false_clock(series, None, options):
        return one_series(other, extra, options, notes)
    notes += own
    if doubtful is not None:
        quiet = f"If it does not, {hint('by', False)} says so."
        notes.append(caution(f"{_may_name(table, [doubtful])} {quiet}"))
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
    own: Notes = []
    series = _parsed(table, by, groups, extra, options, own)
    more, doubtful = Naming([])
    if options.ties in (None, "keep"):
        more, doubtful = _naming(series, by + series.used, options, groups)
    if more and options.by not in (None, True):
        names = [table.reference(column) for column in by + more]
        raise ValueError(
            f"Rows with the same {quoted(names[: len(by)])} share times, and "
            f"{quoted(names[len(by) :])} tells them apart. Give {hint('by', names)}, or a "
            f"rule for such rows, as in {hint('ties', 'mean')}."
        )
    if more:
        names = [f"column {column + 1}" for column in by + more]
        return divided(table, extra, replace(options, by=names), notes, wide=wide)
    if other := _without_false_clock(series, groups.codes, options):
        return divided(other, extra, options, notes, wide=wide)
    notes += own
    if doubtful is not None:
        notes.append(caution(_may_name(table, [*by, doubtful])))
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
) -> Series:
    """Every row's time and values."""
    columns = [table.find(name) for name in as_list(options.column)]
    taken = by + extra + error_columns(table, options)
    clock = time_columns(table, options, taken + columns, None if groups is None else groups.codes)
    columns = columns or [value_column(table, taken, clock, options, notes)]
    return parse_columns(table, columns, extra, clock, options, notes)


def _without_false_clock(
    series: Series, groups: np.ndarray | None, options: Options
) -> Table | None:
    """The table to read again, if the column that was taken for the time is no clock."""
    if options.time is not None or has_a_clock(series, groups):
        return None
    return replace(series.table, no_clocks=series.table.no_clocks + series.clock)


def _by_column(table: Table, extra: list[int], options: Options, notes: Notes) -> dict[str, Series]:
    columns, taken = _all_matching(table, options), extra + error_columns(table, options)
    clock, own = time_columns(table, options, columns + taken), Notes()
    columns = columns or numeric_columns(table, clock + taken)
    columns = columns or [value_column(table, taken, clock, options, [])]
    whole = parse_columns(table, columns, extra, clock, options, own)
    if other := _without_false_clock(whole, None, options):
        return _by_column(other, extra, options, notes)
    notes += own
    shared = list(range(len(columns), len(whole.labels)))
    found: dict[str, Series] = {}
    for i, column in enumerate(columns):
        label = whole.labels[i]
        name = f"{label} (column {column + 1})" if label in found else label
        found[name] = replace(
            whole,
            labels=[name, *whole.labels[len(columns) :]],
            values=whole.values[:, [i, *shared]],
            errors=None if whole.errors is None else whole.errors[:, [i]],
            states=1,
        )
    return found


def _all_matching(table: Table, options: Options) -> list[int]:
    """In a wide table, "Close" stands for the close of every ticker."""
    return [
        c for name in as_list(options.column) for c in table.matches(name) or [table.find(name)]
    ]


def _found(table: Table, extra: list[int], options: Options) -> list[int]:
    """The columns that name series, judged before the values have been chosen."""
    given, extra = _all_matching(table, options), extra + error_columns(table, options)
    clock = time_columns(table, options, given + extra)
    try:
        column = given[0] if given else value_column(table, extra, clock, options, [])
    except ValueError:
        if not (numeric := numeric_columns(table, clock + extra)):
            return []
        column = max(
            numeric, key=lambda c: len(set(table.sample(c))) * (1 + _has_fractions(table, c))
        )
    series = parse_columns(table, [column], [], clock, replace(options, error_column=None), [])
    return _naming(series, [*clock, column, *given, *extra], options).columns


def _has_fractions(table: Table, column: int) -> bool:
    return any(re.search(r"[.,]0*[1-9]", str(cell)) for cell in table.sample(column))


def _naming(
    series: Series, used: list[int], options: Options, groups: Groups | None = None
) -> Naming:
    table, times = series.table, series.times
    if len(set(used)) == len(table.names):
        return Naming([])
    if table.naming and groups is None:
        return Naming(table.naming)
    counts = series.complete & ~np.isnan(series.values[:, 0])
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
    values, ties_count = series.values[rows, 0], options.ties != "keep"
    return naming_columns(table, used, rows, times_of_rows, values, within, ties_count=ties_count)


def _several_in_range(series: Series, groups: Groups, options: Options) -> bool:
    if options.tz is not None:  # the limits are in another zone than these times
        return True
    inside = in_window(series.times, len(series.rows), options, []) & series.complete
    return len(np.unique(groups.codes[inside])) > 1


def _by_hint(table: Table, by: list[int]) -> str:
    names = [table.reference(column) for column in by]
    return f"js.read_many and {hint('by', names if by[1:] else names[0])}"


def _several(table: Table, by: list[int], options: Options) -> str:
    names = groups_of(table, by).names
    cure = "Pass one of them." if options.is_joined else f"Read them with {_by_hint(table, by)}."
    return (
        f"The table holds {len(names):,} series, told apart by {quoted(map(table.label, by))}: "
        f"{quoted(names, 3)}. {cure} If it is one series, give {hint('by', False)}."
    )


def _may_name(table: Table, by: list[int]) -> str:
    label = brief(table.label(by[-1]))
    return (
        f"Took the rows for one series, though the values leap where {label} changes. "
        f"If it names several, read them with {_by_hint(table, by)}."
    )
