"""Choosing the time and value columns where the user names none."""

import contextlib
import re

import numpy as np

from .._data.notes import Notes
from .calendar import date_parts, hour_parts, joined_dates, seconds_of_day
from .cells import DAY, MISSING, OBVIOUS_COLUMNS, SURE_TIME_NAME, TIME_NAME, usual_kind
from .epochs import as_text, digit_clocks
from .numerals import to_numbers
from .options import MERGES, Options, as_list, brief, hint, quoted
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
        parts = date_parts(table, found, given=True)
        timed = list(parts) == ["year", "month", "day"] and len(found) == 4
        hours = hour_parts(table, found[1:], given=True)
        if not found or not (timed or len(found) in (2, len(parts), 1 + len(hours))):
            raise ValueError(
                "`time` must name one column; or the date, and the time of day or the hour and "
                "minute; or the year, the month, the day and so on, in that order."
            )
        return found
    if table.parts:
        return list(table.parts.values())
    free = [column for column in range(len(table.names)) if column not in taken + table.no_clocks]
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
        timed = bool(days) and ":" in str(table.columns[days[0]][0]).replace("00:00:00", "")
        return days if timed else days + clocks[:1]
    # The date of a download, or of a birth, is the same in every row of a series.
    days = [c for c in dates if _varies(table, c, series)]
    numbers = [column for column in free if kinds[column] == "number"]
    digits = [c for c in numbers if _is_day(table, c) or _is_serial_day(table, c, options)]
    for day in (days or dates or digits)[:1]:
        # A rule for ties is there to merge the rows of each date.
        merges = options.ties in MERGES and (dates or SURE_TIME_NAME.fullmatch(table.names[day]))
        others = [column for column in free if column != day]
        if not merges and (of_day := _hours_of(table, day, others, options)):
            return [day, *of_day]
    return days[:1] or _numeric_clock(table, options, kinds, named, parts, series) or dates[:1]


def _numeric_clock(
    table: Table,
    options: Options,
    kinds: dict[int, str],
    named: list[int],
    parts: dict[str, int],
    series: np.ndarray | None,
) -> list[int]:
    """Among the free columns, whose `kinds` are given. `has_a_clock` may yet overrule it."""
    free, named = list(kinds), [column for column in named if kinds[column] != "date"]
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
        is_dated = table.names[column] and _is_day(table, column, hours=True)
        if (
            options.dates
            or is_dated
            or (
                not _counts(table, column)
                and kinds[column] == "number"
                and _runs_one_way(to_numbers(table, column, options, []), series)
            )
        ):
            return [column]
    # Rows with `dt` are left in their order by a year that does not start in January, say.
    if parts and (options.dt is None or _runs_one_way(_days(table, parts), series)):
        return list(parts.values())
    indexed = table.index in free and kinds[table.index] == "number"
    frames = [column for column in frames if kinds[column] == "number" and len(table.names) > 1]
    return [table.index] if table.index is not None and indexed and not frames else frames[:1]


def _hours_of(table: Table, day: int, free: list[int], options: Options) -> list[int]:
    """Columns of the hour and minute, if they count through each date. "Hours worked" does not."""
    parts = hour_parts(table, free)
    if not parts or not (_is_day(table, day) or _is_serial_day(table, day, options)):
        return []
    dates = as_text(np.asarray(table.columns[day]))
    seconds, wrong = seconds_of_day(table, parts)
    steps = np.diff(seconds)[dates[1:] == dates[:-1]]
    up, down = np.sum(steps > 0), np.sum(steps < 0)
    # In any order of the rows, nearly every date has nearly every hour.
    pairs, hours = set(zip(dates, seconds.tolist(), strict=True)), set(seconds.tolist())
    is_grid = len(hours) > 1 and len(pairs) > 0.6 * len(hours) * len(set(dates))
    is_grid &= len(pairs) >= 2 * len(set(dates))
    # Under `dt`, a midnight that is written as hour 0 of the day that it ends keeps its place.
    nearly = options.dt is not None and 10 * min(up, down) < max(up, down)
    counts = (up + down > 0 and not (up and down)) or (is_grid and not nearly)
    return list(parts.values()) if counts and not wrong.size else []


def no_time(table: Table, used: list[int], *, advises: bool = True) -> str:
    """Why there are no times, with a column that could give them if there is one."""
    if table.no_clocks:
        column = table.no_clocks[0]
        cause = f"{brief(table.label(column))} goes down as often as up, so it is no clock."
        option = hint("time", table.reference(column))
        cure = f" If it is one, and the rows are shuffled, give {option}."
        return cause + cure if advises and column not in used else cause
    if advises and (found := _possible_clocks(table, used)):
        option = hint("time", table.reference(found[0]))
        return f"No column is sure to be the time. To choose one, give {option}."
    return "There is no time column."


def _possible_clocks(table: Table, used: list[int]) -> list[int]:
    """The columns of numbers that have the name of a clock, or run one way."""
    found = []
    for column in numeric_columns(table, used):
        with contextlib.suppress(ValueError):
            numbers = to_numbers(table, column, Options(), [])
            if TIME_NAME.fullmatch(table.names[column]) or _runs_one_way(numbers, None):
                found.append(column)
    return found


def error_columns(table: Table, options: Options) -> list[int]:
    return [table.find(name) for name in as_list(options.error_column)]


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


def _first_cell(table: Table, column: int) -> str:
    cells = map(str, table.columns[column])
    return next((cell for cell in cells if cell.lower() not in MISSING), "")


def _is_serial_day(table: Table, column: int, options: Options) -> bool:
    """A spreadsheet's number for a date, which becomes one under `dt` or `unit`."""
    is_named = re.search("date|datum", table.names[column], re.IGNORECASE)
    is_serial = re.fullmatch(r"[1-7]\d{4}(\.0)?", _first_cell(table, column))
    return bool(is_named and is_serial and (options.dt or options.unit))


def _is_day(table: Table, column: int, *, hours: bool = False) -> bool:
    cell = _first_cell(table, column).removesuffix(" 00:00:00")
    digits = r"(19|20)\d\d[01]\d[0-3]\d" + (r"([0-2]\d)?" if hours else "")
    return bool(DAY.fullmatch(cell) or re.fullmatch(digits, cell))


def _varies(table: Table, column: int, series: np.ndarray | None = None) -> bool:
    cells = table.columns[column]
    if series is None:
        return bool(np.any(cells[1:] != cells[0]))
    order = np.argsort(series, kind="stable")
    return bool(np.any((cells[order[1:]] != cells[order[:-1]]) & (np.diff(series[order]) == 0)))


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


def value_column(
    table: Table, taken: list[int], clock: list[int], options: Options, notes: Notes
) -> int:
    """The only column of numbers, or else the obvious one."""
    taken = taken + clock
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
    cause = f"Several columns hold numbers: {quoted(map(table.label, numeric))}."
    unlikely = table.no_clocks + ([] if clock else _possible_clocks(table, taken)[:1])
    name = table.reference(min(numeric, key=unlikely.__contains__))
    if options.is_joined and table.file is None:
        raise ValueError(f"{cause} Pass just one of them, with the times.")
    if options.is_joined:
        raise ValueError(f"{cause} Name one with its file, as in {f'{table.file}:{name}'!r}.")
    cure = hint("column", name)
    if not clock and options.dt is None and options.time_scale is None:
        cause += f" {no_time(table, taken, advises=options.time is None)}"
        cure = f"{cure} with {hint('dt', 1)} for the step between rows"
    raise ValueError(
        f"{cause} Choose the values, as in {cure}; or take each column as a series, by "
        "js.read_many (--many)."
    )
