"""Choosing the time and value columns where the user names none."""

import re

import numpy as np

from .._data.notes import Notes
from .calendar import date_parts, joined_dates
from .cells import DAY, MISSING, OBVIOUS_COLUMNS, SURE_TIME_NAME, TIME_NAME, usual_kind
from .epochs import digit_clocks
from .numerals import to_numbers
from .options import Options, as_list, brief, hint, quoted
from .table import Table


def column_kind(table: Table, column: int) -> str:
    """One of "missing", "number", "date", "clock" and "text"."""
    cells = table.columns[column]
    if cells.dtype.kind in "Mm":
        return "date" if cells.dtype.kind == "M" else "clock"
    if cells.dtype != object:
        return "missing" if np.isnan(cells).all() else "number"
    kind = usual_kind(table.sample(column))
    if kind == "missing":  # or merely sparse
        return usual_kind([cell for cell in cells if cell.lower() not in MISSING][:60])
    return kind


def time_columns(
    table: Table, options: Options, taken: list[int], series: np.ndarray | None = None
) -> list[int]:
    """The column of times, those of the date and the time of day or of a date's parts, or none.

    Args:
        series: The series of each row, if the table holds several.
    """
    if options.time is False:
        return []
    if options.time is not None:
        found = [table.find(name) for name in as_list(options.time)]
        if len(found) not in (1, 2) and len(date_parts(table, found, given=True)) != len(found):
            raise ValueError(
                "`time` must name one column; or two, the date and the time of day; or the year, "
                "the month, the day and so on, in that order."
            )
        return found
    if table.parts:
        return list(table.parts.values())
    free = [column for column in range(len(table.names)) if column not in taken]
    free.sort(key=lambda column: column != table.index)
    kinds = {column: column_kind(table, column) for column in free}
    named = [column for column in free if TIME_NAME.fullmatch(table.names[column])]
    dates = [column for column in free if kinds[column] == "date"]
    clocks = [column for column in free if kinds[column] == "clock"]
    parts = date_parts(table, free)
    if clocks := clocks or _digit_clock(table, free, kinds):
        if not dates and list(parts) == ["year", "month", "day"]:
            return [*parts.values(), clocks[0]]
        numbered = (c for c in named or free[:1] if kinds[c] == "number" and c != clocks[0])
        days = [c for c in (dates or numbered) if c in dates + named or _is_day(table, c)][:1]
        timed = days and ":" in str(table.columns[days[0]][0]).replace("00:00:00", "")
        return days if timed else days + clocks[:1]
    if dates:
        # The date of a download, say, is the same in every row.
        return [max(dates, key=lambda c: _varies(table, c))]
    for column in named:
        if SURE_TIME_NAME.fullmatch(table.names[column]) and kinds[column] != "missing":
            return [column]
    # Names such as T or Year, and an unnamed first column, are times only if they run one way.
    unnamed = [0] if 0 in free and not table.names[0] else []
    frames = [column for column in named if re.fullmatch("(?i)frames?", table.names[column])]
    alone = options.unit is None and sum(_varies(table, c) for c in parts.values()) == 1
    for column in named + unnamed if len(table.names) > 1 else []:
        if column in frames or (column in parts.values() and not alone):
            continue
        if options.dates or (
            not _counts(table, column)
            and kinds[column] == "number"
            and _runs_one_way(to_numbers(table, column, options, []), series)
        ):
            return [column]
    # Rows with `dt` are left in their order by a year that does not start in January, say.
    if parts and (options.dt is None or _runs_one_way(_days(table, parts), series)):
        return list(parts.values())
    indexed = table.index in free and kinds[table.index] == "number"
    frames = [column for column in frames if kinds[column] == "number" and len(table.names) > 1]
    return [table.index] if table.index is not None and indexed and not frames else frames[:1]


def _digit_clock(table: Table, free: list[int], kinds: dict[int, str]) -> list[int]:
    """A column of times of day without colons, which follows the dates."""
    for column in free:
        if kinds[column] == "number" and column - 1 in free and _is_day(table, column - 1):
            padded = all(re.fullmatch(r"\d{6}|\d{9}", str(c)) for c in table.sample(column))
            name = table.names[column].strip("<>").lower()
            named = name in ("time", "zeit", "hhmm", "hhmmss") or (padded and not name)
            if named and digit_clocks(table.columns[column]) is not None:
                tied = table.columns[column - 1][1:] == table.columns[column - 1][:-1]
                return [column] if name or tied.any() else []
    return []


def _is_day(table: Table, column: int) -> bool:
    cell = str(table.columns[column][0]).removesuffix(" 00:00:00")
    return bool(DAY.fullmatch(cell) or re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", cell))


def _varies(table: Table, column: int) -> bool:
    return bool(np.any(table.columns[column][1:] != table.columns[column][0]))


def _days(table: Table, parts: dict[str, int]) -> np.ndarray:
    return (joined_dates(table, parts, strict=False) - np.datetime64(0, "D")) / np.timedelta64(
        1, "D"
    )


def _runs_one_way(values: np.ndarray, series: np.ndarray | None) -> bool:
    series = np.zeros(len(values), int) if series is None else series
    rows = np.flatnonzero(~np.isnan(values) & (series >= 0))
    rows = rows[np.argsort(series[rows], kind="stable")]
    steps = np.diff(values[rows])[np.diff(series[rows]) == 0]
    one_way = np.all(steps >= 0) or np.all(steps <= 0)
    return bool(one_way and np.count_nonzero(steps) > len(steps) / 2)


def numeric_columns(table: Table, taken: list[int]) -> list[int]:
    """Those that have no other use, and do not merely number the rows."""
    free = (c for c in range(len(table.names)) if c not in taken and not _counts(table, c))
    return [column for column in free if column_kind(table, column) == "number"]


def _counts(table: Table, column: int) -> bool:
    """Whether a column is the row numbers that pandas and R write without a name."""
    unnamed = column == 0 and table.index is None and not table.names[0] and any(table.names)
    return unnamed and all(re.fullmatch(r"\d{1,5}", str(cell)) for cell in table.columns[0][:2])


def value_column(table: Table, taken: list[int], notes: Notes) -> int:
    """The only column of numbers, or else the obvious one."""
    free = [c for c in range(len(table.names)) if c not in taken and not _counts(table, c)]
    numeric = numeric_columns(table, taken)
    # An obvious column of numbers that cannot be read is to be reported, not passed over.
    digits = [c for c in free if re.search(r"\d", str(table.columns[c][0]))]
    candidates = sorted({*numeric, *digits})
    for obvious in OBVIOUS_COLUMNS if len(candidates) > 1 else ():
        found = [c for c in candidates if table.names[c].lower().strip("<>") == obvious]
        if len(found) == 1:
            label = brief(table.label(found[0]))
            notes.append(f"Read {label}; `column` (--column) chooses another.")
            return found[0]
    if len(numeric) == 1 or (not numeric and len(free) == 1):
        return (numeric or free)[0]
    if not numeric:
        raise ValueError(f"There is no column of values among {quoted(table.labels())}.")
    raise ValueError(
        f"Several columns hold numbers: {quoted(map(table.label, numeric))}. Choose one, as in "
        f"{hint('column', table.label(numeric[0]))}; or take each as a series, by "
        "js.read_many (--many)."
    )
