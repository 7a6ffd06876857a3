"""Choosing the time and value columns where the user names none."""

import re

import numpy as np

from .cells import MISSING, OBVIOUS_COLUMNS, SURE_TIME_NAME, TIME_NAME, usual_kind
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


def time_columns(table: Table, options: Options, taken: list[int]) -> list[int]:
    """The column of times, or those of the date and the time of day, or none."""
    if options.time is False:
        return []
    if options.time is not None:
        found = [table.find(name) for name in as_list(options.time)]
        if len(found) not in (1, 2):
            raise ValueError("`time` must name one column, or two: the date and the time of day.")
        return found
    free = [column for column in range(len(table.names)) if column not in taken]
    free.sort(key=lambda column: column != table.index)
    kinds = {column: column_kind(table, column) for column in free}
    named = [column for column in free if TIME_NAME.fullmatch(table.names[column])]
    dates = [column for column in free if kinds[column] == "date"]
    clocks = [column for column in free if kinds[column] == "clock"]
    if clocks:
        days = (dates or [column for column in named if kinds[column] == "number"])[:1]
        timed = days and ":" in str(table.columns[days[0]][0]).replace("00:00:00", "")
        return days if timed else days + clocks[:1]
    if dates:
        # The date of a download, say, is the same in every row.
        return [max(dates, key=lambda c: bool(np.any(table.columns[c][1:] != table.columns[c][0])))]
    for column in named:
        if SURE_TIME_NAME.fullmatch(table.names[column]) and kinds[column] != "missing":
            return [column]
    # Names such as T or Year, and an unnamed first column, are times only if they run one way.
    unnamed = [0] if 0 in free and not table.names[0] else []
    for column in named + unnamed if len(table.names) > 1 else []:
        if options.dates or (not _counts(table, column) and _runs_one_way(table, column, options)):
            return [column]
    return [table.index] if table.index in free and kinds[table.index] == "number" else []


def _runs_one_way(table: Table, column: int, options: Options) -> bool:
    if column_kind(table, column) != "number":
        return False
    values = to_numbers(table, column, options, [])
    steps = np.diff(values[~np.isnan(values)])
    one_way = np.all(steps >= 0) or np.all(steps <= 0)
    return bool(one_way and np.count_nonzero(steps) > len(steps) / 2)


def _counts(table: Table, column: int) -> bool:
    """Whether a column is the row numbers that pandas and R write without a name."""
    unnamed = column == 0 and table.index is None and not table.names[0] and any(table.names)
    return unnamed and all(re.fullmatch(r"\d{1,5}", str(cell)) for cell in table.columns[0][:2])


def value_column(table: Table, taken: list[int], notes: list[str]) -> int:
    """The only column of numbers, or else the obvious one."""
    free = [c for c in range(len(table.names)) if c not in taken and not _counts(table, c)]
    numeric = [column for column in free if column_kind(table, column) == "number"]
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
        f"{hint('column', table.label(numeric[0]))}."
    )
