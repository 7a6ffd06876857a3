"""Dates spread over a table: in columns for year, month and day, or in a column for each month."""

import re
from dataclasses import replace

import numpy as np

from .cells import MISSING, MONTHS
from .epochs import as_text
from .options import Options, brief, quoted
from .table import Table

# Each part of a date: its usual names, and its least and greatest value.
_PARTS = {
    "year": ("years?|yr|yy|yyyy|y|jahr|ann[eé]e|a[nñ]o|anno", 1000, 2999),
    "month": ("months?|mon?|mth|mnth|mm|mn|m|monat|mois|mes|period", 1, 12),
    "quarter": ("quarter|qtr|q|quartal|period", 1, 4),
    "day": ("days?|dy|da|dd|d|dom|tag|jour|d[ií]a", 1, 31),
    "day of year": ("doy|yday|jday|day.?of.?year|julian.?day|day", 1, 366),
    "hour": ("hours?|hr|hh|h|stunde|heure|hora|uur|he|hour.?(ending|beginning|of.?day|utc)", 0, 24),
    "minute": ("minutes?|min?|mm|mn", 0, 59),
    "second": ("seconds?|sec|ss|s", 0, 60),
}
_NEXT = {
    "": ("year",),
    "year": ("month", "quarter", "day of year"),
    "month": ("day",),
    "day": ("hour",),
    "day of year": ("hour",),
    "hour": ("minute",),
    "minute": ("second",),
}
_SECONDS = {"day": 86_400, "day of year": 86_400, "hour": 3600, "minute": 60, "second": 1}


def date_parts(table: Table, columns: list[int], *, given: bool = False) -> dict[str, int]:
    """The columns that together make a date, by part; none unless there are two or more.

    They are known by their names. Columns that were `given` as the time, or that come first and
    have no names, are known by their order.
    """
    found: dict[str, int] = {}
    ordered = given or table.commented or not any(table.names)
    last, free = "", list(columns)
    while last in _NEXT:
        options = [(part, c) for part in _NEXT[last] for c in free if _is_named(table, c, part)]
        if ordered and free and (given or last in ("", "year") or _has_ties(table, found)):
            options.append((_NEXT[last][0], free[0]))
        last, column = next((o for o in options if _fits(table, o[1], o[0])), ("none", -1))
        if column >= 0:
            found[last] = column
            free.remove(column)
    if len(found) < 2 or given or _is_named(table, found["year"], "year"):
        return found if len(found) > 1 else {}
    # Without a name to go by, years must repeat, or the next column could be any small count.
    years = table.columns[found["year"]]
    return found if len(found) < len(table.names) and np.any(years[1:] == years[:-1]) else {}


def hour_parts(table: Table, columns: list[int], *, given: bool = False) -> dict[str, int]:
    """The columns of the hour, and perhaps the minute and second, that go with one of dates."""
    found: dict[str, int] = {}
    for part in "hour", "minute", "second":
        free = [column for column in columns if column not in found.values()]
        named = free[:1] if given else [c for c in free if _is_named(table, c, part)]
        if not (fitting := [column for column in named if _fits(table, column, part)]):
            break
        found[part] = fitting[0]
    return found


def seconds_of_day(table: Table, parts: dict[str, int]) -> tuple[np.ndarray, np.ndarray]:
    """What those parts add up to, with NaN where one is missing; and the rows out of range."""
    numbers = {part: _numbers(table, column, part) for part, column in parts.items()}
    wrong = np.any([(x < 0) | (x > _PARTS[part][2]) for part, x in numbers.items()], 0)
    return np.sum([x * _SECONDS[part] for part, x in numbers.items()], 0), np.flatnonzero(wrong)


def joined_dates(table: Table, parts: dict[str, int], *, strict: bool = True) -> np.ndarray:
    """The date that the parts give in each row, or NaT where one is missing."""
    numbers = {part: _numbers(table, column, part) for part, column in parts.items()}
    absent = np.isnan(list(numbers.values())).any(0)
    whole = {part: np.where(absent, 1, x).astype(np.int64) for part, x in numbers.items()}
    month = whole.get("month", 3 * whole.get("quarter", 1) - 2)
    months = ((whole["year"] - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[us]")
    wrong = np.zeros(len(dates), bool)
    for part, values in whole.items():
        # A year is known by its four digits, but a long record may start before them.
        wrong |= (values < min(_PARTS[part][1], 100)) | (values > _PARTS[part][2])
        if part in _SECONDS:
            dates = dates + (values - _PARTS[part][1]) * np.timedelta64(_SECONDS[part], "s")
        if part == "day":
            wrong |= dates.astype("datetime64[M]") != months
    if strict and (bad := np.flatnonzero(wrong & ~absent)).size:
        cells = " ".join(str(table.columns[column][bad[0]]) for column in parts.values())
        raise ValueError(
            f"{brief(cells)} in columns {quoted(map(table.label, parts.values()))}, "
            f"{table.where(bad[0])}, is not a date. Mend it, or drop its row."
        )
    return np.where(absent | wrong, np.datetime64("NaT", "us"), dates)


def unstacked(table: Table, options: Options) -> Table:
    """A table with a row for each year and a column for each month or quarter, as one series."""
    if options.column is not None or not (grid := _grid(table)):
        return table
    year, part, columns = grid
    count, rows = len(columns), len(table.lines)
    kept = [c for c in range(min(columns)) if c != year]  # such as the name of a station
    cells = np.column_stack([as_text(table.columns[c]) for c in columns]).ravel()
    first, last = (brief(table.label(c)) for c in (columns[0], columns[-1]))
    note = (
        f"Read {first} to {last} as the {part}s of each year, in one series; `column` (--column) "
        "reads one of them alone."
    )
    return replace(
        table,
        names=[*(table.names[c] for c in kept), table.names[year] or "year", part, "value"],
        columns=[
            *(table.columns[c].repeat(count) for c in (*kept, year)),
            np.tile(np.arange(1, count + 1), rows),
            cells,
        ],
        lines=table.lines.repeat(count),
        index=None,
        aliases=[],
        parts={"year": len(kept), part: len(kept) + 1},
        notes=[*table.notes, note],
    )


def _grid(table: Table) -> tuple[int, str, list[int]] | None:
    """The column of years, what the others divide them into, and those others."""
    width = len(table.names)
    for part in "month", "quarter":
        count = _PARTS[part][2]
        numbers = [_number(name, part) for name in table.names]
        columns = [numbers.index(each) for each in range(1, count + 1) if each in numbers]
        if part == "month" and width in (13, 14) and not any(table.names):
            columns = list(range(1, 13))  # a 14th column is the year's mean
        # Columns from October to September, say, belong to two years.
        rotated = np.sum(np.diff(columns) == 1) == count - 2 and columns[-1] + 1 == columns[0]
        if len(columns) < count or rotated or (count == 4 and table.names[columns[0]].isdigit()):
            continue
        for year in (c for c in range(width) if c not in columns and _fits(table, c, "year")):
            steps = np.abs(np.diff(_numbers(table, year, "year")))
            if not steps.size or np.median(steps) == 1 or _is_named(table, year, "year"):
                return year, part, columns
    return None


def _is_named(table: Table, column: int, part: str) -> bool:
    return bool(re.fullmatch(_PARTS[part][0], table.names[column].strip("#<>").lower()))


def _fits(table: Table, column: int, part: str) -> bool:
    """Whether nearly every cell could be this part. The few others are reported later."""
    if table.columns[column].dtype.kind not in "Oiuf":
        return False
    _, low, high = _PARTS[part]
    sample = [_number(cell, part) for cell in as_text(np.array(table.sample(column, 61), object))]
    return sum(low <= number <= high for number in sample) > 0.7 * np.sum(~np.isnan(sample))


def _has_ties(table: Table, parts: dict[str, int]) -> bool:
    dates = joined_dates(table, parts, strict=False)
    return bool(np.any(dates[1:] == dates[:-1]))


def _numbers(table: Table, column: int, part: str) -> np.ndarray:
    cells = table.columns[column].tolist()
    lookup = {cell: _number(cell, part) for cell in set(cells)}
    return np.array([lookup[cell] for cell in cells], float)


def _number(cell: object, part: str) -> float:
    """NaN for an empty cell, and -1 for one that is no such part."""
    text = str(cell).lower().removesuffix(".0").rstrip(".")
    if text in MISSING:
        return np.nan
    if part == "month" and text in MONTHS:
        return MONTHS[text]
    digits = text.removeprefix(part[0]) if part in ("month", "quarter") else text
    return int(digits) if digits.isdecimal() and len(digits) < 5 else -1
